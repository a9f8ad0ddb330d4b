"""Solve Fredholm integral equations of the second kind. These names are the public API; see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fe2kind_cli.errors import DeclinedError, Fe2kindError, InputError, SolveError, StoreError
from fe2kind_cli.version import __version__

if TYPE_CHECKING:
    from fe2kind_cli.api import load, load_runs, prepare, solve, solve_problem
    from fe2kind_cli.equation.equation import Equation
    from fe2kind_cli.model import Model
    from fe2kind_cli.notebook import Solution
    from fe2kind_cli.operators.functions import KernelSum
    from fe2kind_cli.problems.base import Exact, Problem
    from fe2kind_cli.problems.formula import FormulaProblem
    from fe2kind_cli.solvers.base import Context, Solver
    from fe2kind_cli.solvers.solution import Estimates

__all__ = [
    "Context",
    "DeclinedError",
    "Equation",
    "Estimates",
    "Exact",
    "Fe2kindError",
    "FormulaProblem",
    "InputError",
    "KernelSum",
    "Model",
    "Problem",
    "Solution",
    "SolveError",
    "Solver",
    "StoreError",
    "__version__",
    "load",
    "load_runs",
    "prepare",
    "solve",
    "solve_problem",
]

# Imported on first use, so that the command line starts without NumPy.
_HOMES = {
    "api": ("load", "load_runs", "prepare", "solve", "solve_problem"),
    "equation.equation": ("Equation",),
    "model": ("Model",),
    "notebook": ("Solution",),
    "operators.functions": ("KernelSum",),
    "problems.base": ("Exact", "Problem"),
    "problems.formula": ("FormulaProblem",),
    "solvers.base": ("Context", "Solver"),
    "solvers.solution": ("Estimates",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
