"""Doucet, Johansen and Tadić's reversible-jump sampler of the Neumann series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.settings import Count, Natural, Positive, invalid
from fe2kind_cli.solvers.base import Context, Solver

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.solvers.solution import Solution

Probability = Annotated[Positive, Field(lt=1)]


class Rjmcmc(Solver):
    """Reversible-jump MCMC over the paths of the Neumann series, for a positive equation with a forcing."""

    domains: ClassVar[tuple[str, ...]] = ("box", "region")

    paths: Count | None = None
    """Paths kept. Left out, the run stops when the standard errors are small."""
    burn_in: Natural | None = None
    """Paths dropped first. Left out: a tenth of `paths`, or 50,000."""
    birth: Probability = 1 / 3
    death: Probability = 1 / 3
    """The rest of the probability goes to the update move."""
    proposal: Distribution | None = None
    """q, for births. Left out, it is fitted to a pilot run, and half of the jumps follow the kernel."""
    update_sd: Positive | None = None
    """The random walk's standard deviation. Left out, it is fitted to a pilot run."""
    mass: Literal["auto", "estimated", "given"] = "auto"
    """Whether ∫u is ∫φ/P(n = 1) or the value that the problem states. `auto` takes the stated one if there is one."""
    precision: Positive = 0.005
    """The relative standard error at which a run without `paths` stops."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.birth + self.death > 1:
            raise invalid("'birth' and 'death' add up to more than 1.", "birth")
        if self.proposal is not None and self.proposal.name == "flat":
            raise invalid("births cannot be drawn from 'flat': use normal or uniform.", "proposal")
        return self

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.sampling.pilot import why_not_positive

        if equation.forcing is None:
            return (
                "it sums the Neumann series, which needs a forcing, and this is an eigenproblem. Use wgf"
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
