"""Crucinio and Johansen's particle method: a Wasserstein gradient flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Self

from fe2kind_cli import limits as limits
from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.equation.distributions import Distribution as Distribution
from fe2kind_cli.settings import Count as Count
from fe2kind_cli.settings import Natural as Natural
from fe2kind_cli.settings import NonNegative as NonNegative
from fe2kind_cli.settings import Positive as Positive
from fe2kind_cli.settings import fold as fold
from fe2kind_cli.settings import invalid as invalid
from fe2kind_cli.settings import to_number as to_number
from fe2kind_cli.solvers.base import Context
from fe2kind_cli.solvers.base import Solver as Solver
from fe2kind_cli.solvers.smc import Smc
from fe2kind_cli.solvers.wgf.settings import WgfSettings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.questions.inquiry import Inquiry
    from fe2kind_cli.solvers.solution import Solution


class Wgf(WgfSettings):
    """Crucinio and Johansen's gradient flow, with `scheme: balanced` or `paper`. With no scheme it runs smc."""

    domains: ClassVar[tuple[str, ...]] = ("box", "integers", "region")

    def as_begun(self, stored: dict[str, Any]) -> dict[str, Any]:
        """Release 0.1's default was the fixed-point scheme with renewal."""
        is_earlier = self.scheme == "auto" and self._is_linear and stored.get("scheme") == "fixed-point"
        return {"scheme": "fixed-point", "renew": True} if is_earlier else {}

    @property
    def _smc(self) -> Smc:
        """What the linear scheme runs."""
        return Smc.model_construct(**{name: getattr(self, name) for name in Smc.model_fields})

    def for_comparison(self) -> dict[str, Any] | None:
        """A true flow, of a fixed size so that its time is known."""
        return None if self.scheme == "balanced" else {"scheme": "balanced", "particles": 500, "steps": 2500}

    def caveat(self) -> str | None:
        if self.scheme in ("paper", "balanced"):
            return None
        if self._is_linear:
            what = "runs sequential Monte Carlo here, as the solver smc does, and no gradient flow"
        elif self._renews:
            what = "runs sequential Monte Carlo here, with steps along a drift that is no gradient flow"
        else:
            what = "follows the fixed-point drift here, which is no gradient flow"
        return f"wgf {what}. For the paper's flow set 'scheme: balanced', or 'scheme: paper' for its Algorithm 1."

    def forecast_seconds(self, equation: Equation) -> float | None:
        from fe2kind_cli.solvers.wgf.averaged import flow_seconds

        return flow_seconds(equation.on_box, self.particles, self.steps) if self.particles and self.steps else None

    def objection(self, equation: Equation, inquiry: Inquiry | None) -> str | None:
        return self._smc.objection(equation, inquiry) if self._is_linear else super().objection(equation, inquiry)

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.equation.probing.traits import jumps, traits

        equation, instead = equation.on_box, use_nystrom(equation.dimension)
        if self._is_linear or not equation.continuous_dimension:
            return self._smc.decline(equation)
        if equation.is_system:
            return "a flow's gradient cannot change a whole number. smc, the default scheme, can."
        if traits(equation).negative is None and jumps(equation.kernel, equation):
            return (
                f"the kernel jumps, and the flow's gradient cannot see a jump. smc, the default scheme, can.{instead}"
            )
        if not self._renews and equation.forcing is not None and jumps(equation.forcing, equation):
            return f"the forcing jumps, and without renewal the flow's gradient cannot see that.{instead}"
        return self._smc.decline(equation)

    def resolve(self, equation: Equation) -> Self:
        from fe2kind_cli.summation.choice import check

        if self.reference.name != "flat":
            self.reference.parameters(equation.dimension)
        chosen: dict[str, Any] = {
            "renew": self._renews,
            "scheme": "linear" if self._is_linear else "fixed-point" if self.scheme == "auto" else self.scheme,
        }
        if self.scheme == "paper":
            chosen |= {
                "particles": self.particles or 500,
                "steps": self.steps or 200,
                "step_size": self.step_size or 0.01,
            }
        resolved = self.model_copy(update=chosen)
        resolved.check_against(equation)
        check(self.summation, equation.on_box)
        return resolved

    def solve(self, equation: Equation, context: Context) -> Solution:
        from fe2kind_cli.solvers.wgf import averaged, paper, penalty

        if self._is_linear:
            return self._smc.sample(equation, context)
        if self.alpha == "auto":
            return penalty.solve(equation.on_box, self, context)
        method = paper.solve if self.scheme == "paper" else averaged.solve
        return method(equation.on_box, self, context)
