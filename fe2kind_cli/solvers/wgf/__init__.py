"""Crucinio and Johansen's particle method: a Wasserstein gradient flow."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Self

from fe2kind_cli import limits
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
from fe2kind_cli.solvers.wgf.settings import WgfSettings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.questions.inquiry import Inquiry
    from fe2kind_cli.solvers.solution import Solution


class Wgf(WgfSettings):
    """Interacting particles for a positive equation, with standard errors: the choice in many dimensions."""

    domains: ClassVar[tuple[str, ...]] = ("box", "integers", "region")

    def as_begun(self, stored: dict[str, Any]) -> dict[str, Any]:
        """Release 0.1's default was the fixed-point scheme with renewal."""
        is_earlier = self.scheme == "auto" and self._is_linear and stored.get("scheme") == "fixed-point"
        return {"scheme": "fixed-point", "renew": True} if is_earlier else {}

    def _walks(self, equation: Equation, inquiry: Inquiry | None) -> bool:
        from fe2kind_cli.solvers.wgf import pointwise

        has_cloud_settings = self.steps or self.init or self.snapshots
        return self._is_linear and not has_cloud_settings and pointwise.suits(equation.on_box, inquiry)

    def objection(self, equation: Equation, inquiry: Inquiry | None) -> str | None:
        if inquiry is not None and equation.domain.kind in self.domains and self._walks(equation, inquiry):
            return self.decline_questions(inquiry)
        return super().objection(equation, inquiry)

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.equation.probing.traits import jumps, traits
        from fe2kind_cli.sampling.pilot import why_not_positive

        equation = equation.on_box
        if equation.is_system and not equation.continuous_dimension:
            return "with whole numbers alone the equation is a matrix. Use nystrom, which solves it exactly."
        if equation.is_system and not self._is_linear:
            return "a flow's gradient cannot change a whole number. The default scheme can."
        if not self._is_linear and traits(equation).negative is None and jumps(equation.kernel, equation):
            return "the kernel jumps, and the flow's gradient cannot see a jump. The default scheme can." + use_nystrom(
                equation.dimension
            )
        if not self._renews and equation.forcing is not None and jumps(equation.forcing, equation):
            return "the forcing jumps, and without renewal the flow's gradient cannot see that." + use_nystrom(
                equation.dimension
            )
        return why_not_positive(equation)

    def resolve(self, equation: Equation) -> Self:
        from fe2kind_cli.summation.choice import check

        d = equation.dimension
        for distribution in (self.reference, self.init):
            if distribution is not None and distribution.name != "flat":
                distribution.parameters(d)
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
        particles = chosen.get("particles") or self.particles or 0
        limits.require_memory(8.0 * particles * (30 + d * (16 + self.snapshots)), "particles")
        check(self.summation, equation.on_box)
        return self.model_copy(update=chosen)

    def solve(self, equation: Equation, context: Context) -> Solution:
        from fe2kind_cli.solvers.wgf import averaged, linear, paper, penalty, pointwise

        equation = equation.on_box
        if self.alpha == "auto":
            return penalty.solve(equation, self, context)
        if self._walks(equation, context.inquiry):
            return pointwise.solve(equation, self, context)
        method = {"paper": paper.solve, "linear": linear.solve}.get(self.scheme, averaged.solve)
        return method(equation, self, context)
