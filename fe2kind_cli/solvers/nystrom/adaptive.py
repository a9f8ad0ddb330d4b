"""Refine to a tolerance, with the scheme that suits the equation."""

from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.traits import traits
from fe2kind_cli.solvers.nystrom.grid import scheme as grid
from fe2kind_cli.solvers.nystrom.line import scheme as line
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.work import Work

# Of counted work. The clock shows up to half as much again.
_LINE_SECONDS, _GRID_SECONDS = 18.0, 24.0


def default_tolerance(equation: Equation) -> float:
    """What nodes of an affordable number can be expected to reach."""
    if equation.dimension == 1:
        return 1e-9
    if traits(equation).rough:
        return 1e-3
    if equation.dimension == 2:
        return 1e-8
    return 1e-6 if equation.dimension == 3 and equation.domain.bounded else 1e-3


def solve(equation: Equation, tolerance: float, context: Context, effort: float = 1.0) -> Solution:
    """`effort` is the share of the usual budget of work that may be spent."""
    scheme, seconds = (line, _LINE_SECONDS) if equation.dimension == 1 else (grid, _GRID_SECONDS)
    solution: Solution = scheme.solve(equation, tolerance, context, Work(effort * seconds))
    return solution
