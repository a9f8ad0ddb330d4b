"""What a solver is: its settings, a reason when it does not apply, and a way to solve."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.context import Context as Context
from fe2kind_cli.settings import Settings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.questions.inquiry import Inquiry
    from fe2kind_cli.solvers.solution import Solution


_KINDS = {
    "box": "a box",
    "integers": "an axis of whole numbers",
    "states": "a system of named states",
    "mesh": "a mesh",
    "points": "a point set",
    "region": "a region",
}


class Solver(Settings):
    """Subclasses declare their settings as fields. The first line of their docstring is shown by `fe2kind list`."""

    random: ClassVar[bool] = True
    """False if the result does not depend on the seed, so that replicates can share one solve."""

    domains: ClassVar[tuple[str, ...]] = ("box",)
    """The kinds of domain that it knows. It declines the others."""

    spectra: ClassVar[tuple[str, ...]] = ("largest",)
    """The values of the problem's `spectrum` that it knows."""

    nonlinear: ClassVar[bool] = False
    """Whether it knows `Equation.nonlinear`."""

    def decline(self, equation: Equation) -> str | None:
        """Why this solver cannot solve the equation, or None if it can try."""
        return None

    def decline_questions(self, inquiry: Inquiry) -> str | None:
        """Why this solver cannot answer what is asked, or None if it can."""
        if inquiry.sensitivity:
            return "it gives no 'sensitivity'." + use_nystrom(inquiry.equation.dimension)
        if inquiry.quantities.uses_left:
            return "it does not find the left eigenfunction." + use_nystrom(inquiry.equation.dimension)
        return None

    def objection(self, equation: Equation, inquiry: Inquiry | None) -> str | None:
        if not self.nonlinear and (equation.nonlinear is not None or (inquiry and inquiry.asked.follow)):
            cause = (
                "follows no branch" if equation.nonlinear is None else "rests on a linear equation, and this one is not"
            )
            return f"it {cause}." + use_nystrom(equation.continuous_dimension)
        if equation.domain.kind not in self.domains:
            return f"it does not take {_KINDS[equation.domain.kind]}." + use_nystrom(equation.continuous_dimension)
        if equation.spectrum not in self.spectra:
            return f"it does not find the spectrum '{equation.spectrum}'." + use_nystrom(equation.continuous_dimension)
        return self.decline(equation) or (self.decline_questions(inquiry) if inquiry else None)

    def caveat(self) -> str | None:
        """What a user who knows only the solver's name would not expect of these settings."""
        return None

    def for_comparison(self) -> dict[str, Any] | None:
        """Other settings that `compare` should try, if these do not show the method. It drops them if they fail."""
        return None

    def forecast_seconds(self, equation: Equation) -> float | None:
        """Of counted work, if that is known beforehand."""
        return None

    @classmethod
    def identified_as(cls, block: dict[str, Any]) -> dict[str, Any]:
        """What seeds and stored runs are known by, from its name and the settings that are not at their defaults."""
        return block

    def as_begun(self, stored: dict[str, Any]) -> dict[str, Any]:
        """The settings to add, so that new runs match a stored one that was made when these had other defaults."""
        return {}

    def resolve(self, equation: Equation) -> Solver:
        """These settings with the choices that depend on the equation alone filled in. Checks them against it."""
        return self

    def solve(self, equation: Equation, context: Context) -> Solution:
        """Called on resolved settings. Raises SolveError when no solution comes out."""
        raise NotImplementedError
