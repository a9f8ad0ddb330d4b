"""What a solver is: its settings, a reason when it does not apply, and a way to solve."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from fe2kind_cli.context import Context as Context
from fe2kind_cli.settings import Settings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.solvers.solution import Solution


class Solver(Settings):
    """Subclasses declare their settings as fields. The first line of their docstring is shown by `fe2kind list`."""

    random: ClassVar[bool] = True
    """False if the result does not depend on the seed, so that replicates can share one solve."""

    def decline(self, equation: Equation) -> str | None:
        """Why this solver cannot solve the equation, or None if it can try."""
        return None

    def resolve(self, equation: Equation) -> Solver:
        """These settings with the choices that depend on the equation alone filled in. Checks them against it."""
        return self

    def solve(self, equation: Equation, context: Context) -> Solution:
        """Called on resolved settings. Raises SolveError when no solution comes out."""
        raise NotImplementedError
