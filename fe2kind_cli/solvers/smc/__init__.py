"""Sequential Monte Carlo: each cloud is drawn from the right-hand side that the last one gives. It is no flow."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from fe2kind_cli.solvers.base import Context
from fe2kind_cli.solvers.smc.settings import SmcSettings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.questions.inquiry import Inquiry
    from fe2kind_cli.solvers.solution import Solution


class Smc(SmcSettings):
    """Sequential Monte Carlo for a positive equation, with standard errors: the choice in many dimensions."""

    domains: ClassVar[tuple[str, ...]] = ("box", "integers", "region")

    @classmethod
    def identified_as(cls, block: dict[str, Any]) -> dict[str, Any]:
        """It is the linear scheme of `wgf`, and keeps the seeds and the stored runs that it has under that name."""
        return block | {"name": "wgf"} | ({"scheme": "linear"} if "init" in block else {})

    def _walks(self, equation: Equation, inquiry: Inquiry | None) -> bool:
        from fe2kind_cli.solvers.smc import pointwise

        has_cloud_settings = self.steps or self.init or self.snapshots
        return not has_cloud_settings and pointwise.suits(equation.on_box, inquiry)

    def objection(self, equation: Equation, inquiry: Inquiry | None) -> str | None:
        if inquiry is not None and equation.domain.kind in self.domains and self._walks(equation, inquiry):
            return self.decline_questions(inquiry)
        return super().objection(equation, inquiry)

    def decline(self, equation: Equation) -> str | None:
        from fe2kind_cli.sampling.pilot import why_not_positive

        if equation.is_system and not equation.continuous_dimension:
            return "with whole numbers alone the equation is a matrix. Use nystrom, which solves it exactly."
        return why_not_positive(equation.on_box)

    def resolve(self, equation: Equation) -> Self:
        self.check_against(equation)
        return self

    def sample(self, equation: Equation, context: Context) -> Solution:
        """By walks if only values at points are asked, and else by a cloud."""
        from fe2kind_cli.solvers.smc import pointwise, population

        method = pointwise.solve if self._walks(equation, context.inquiry) else population.solve
        return method(equation.on_box, self, context)

    def solve(self, equation: Equation, context: Context) -> Solution:
        solution = self.sample(equation, context)
        return replace(solution, details=solution.details | {"scheme": "linear"})
