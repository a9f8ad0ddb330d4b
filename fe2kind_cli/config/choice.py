"""Which solver suits an equation. The order follows the measurements in docs/performance.md."""

from collections.abc import Iterable

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import DeclinedError
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.registry import SOLVERS
from fe2kind_cli.settings import fold

GRID_DIMENSIONS = 3  # up to here nystrom is the best solver, and so the others' reference


def choose_solver(equation: Equation, keys: Iterable[str] = (), inquiry: Inquiry | None = None) -> str:
    """The first solver that has all the given settings and does not decline the equation."""
    is_for_grids = equation.continuous_dimension + equation.is_system <= GRID_DIMENSIONS  # labels multiply a grid
    order = ["nystrom", "wgf", "rjmcmc"] if is_for_grids else ["wgf", "rjmcmc", "nystrom"]
    missing = {name: sum(fold(key) not in SOLVERS[name].spellings() for key in keys) for name in order}
    candidates, reasons = [name for name in order if missing[name] == min(missing.values())], []
    if len(candidates) == 1:  # the settings name it; if it declines, it will say so itself
        return candidates[0]
    for name in candidates:
        if (reason := SOLVERS[name]().objection(equation, inquiry)) is None:
            return name
        reasons.append(f"{name}: {reason}")
    raise DeclinedError("no solver applies to this equation.\n  " + "\n  ".join(reasons))
