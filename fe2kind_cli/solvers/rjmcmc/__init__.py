"""Doucet, Johansen and Tadić's reversible-jump sampler of the Neumann series."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.equation.distributions import Distribution as Distribution
from fe2kind_cli.settings import Count as Count
from fe2kind_cli.settings import Natural as Natural
from fe2kind_cli.settings import Positive as Positive
from fe2kind_cli.settings import invalid as invalid
from fe2kind_cli.solvers.base import Context
from fe2kind_cli.solvers.base import Solver as Solver
from fe2kind_cli.solvers.rjmcmc.settings import RjmcmcSettings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.solvers.solution import Solution


class Rjmcmc(RjmcmcSettings):
    """Reversible-jump MCMC over the paths of the Neumann series, for a positive equation with a forcing."""

    domains: ClassVar[tuple[str, ...]] = ("box", "region")

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.sampling.pilot import why_not_positive

        if equation.forcing is None:
            return (
                "it sums the Neumann series, which needs a forcing, and this is an eigenproblem. Use smc"
                + or_nystrom(equation.dimension)
            )
        if self.mass == "given" and equation.stated_mass is None:
            return "this problem does not state its mass, so 'mass' cannot be 'given'."
        return why_not_positive(equation.on_box)

    def resolve(self, equation: Equation) -> Self:
        if self.proposal is not None:
            self.proposal.parameters(equation.dimension)
        mass = self.mass if self.mass != "auto" else "estimated" if equation.stated_mass is None else "given"
        burn_in = self.burn_in if self.burn_in is not None else self.paths // 10 if self.paths else 50_000
        return self.model_copy(update={"mass": mass, "burn_in": burn_in})

    def solve(self, equation: Equation, context: Context) -> Solution:
        from fe2kind_cli.solvers.rjmcmc import sampler

        return sampler.solve(equation.on_box, self, context)
