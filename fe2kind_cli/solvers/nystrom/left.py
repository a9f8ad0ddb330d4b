"""The left eigenfunction: the first eigenfunction of the transposed kernel, which gets nodes of its own."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.advice import NYSTROM_DIMENSIONS
from fe2kind_cli.context import Context
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.solvers.masses import masses_of
from fe2kind_cli.solvers.nystrom import adaptive
from fe2kind_cli.solvers.solution import Solution

_ORTHOGONAL = 1e-12  # of ∫|v u|: the eigenvalue is then not simple


def left_solution(solution: Solution, tolerance: float | None = None, effort: float = 1.0) -> Solution:
    """v with ∫v(x)k(x, y)dx = μ v(y) and ∫v u = 1, for any solver's u. Its own moments are left out."""
    equation = solution.equation
    if equation.forcing is not None:
        raise InputError("the left eigenfunction belongs to an eigenproblem, and this equation has a forcing.")
    if equation.continuous_dimension > NYSTROM_DIMENSIONS and equation.domain.kind != "points":
        raise InputError(f"the left eigenfunction is found on a grid, so in at most {NYSTROM_DIMENSIONS} dimensions.")
    tolerance = tolerance or adaptive.default_tolerance(equation)
    with np.errstate(all="ignore"):
        left = adaptive.run(
            equation.transposed, tolerance, Context(np.random.default_rng(0)), effort, pursue=False
        ).solution
        adaptive.refuse_repeated(left, "one left eigenfunction")
        points, masses = masses_of(solution, left)
        terms = masses * left.values(points)[:, 0]
    if not abs(terms.sum()) > _ORTHOGONAL * np.abs(terms).sum():
        raise SolveError("the first eigenvalue is repeated, so it has no one left eigenfunction.")
    assert isinstance(left.function, Function)
    function = left.function.combined(np.array([[1 / terms.sum()]]))
    warnings = [] if left.converged else left.warnings[:1]
    return replace(
        left, function=function, mass=None, mean=None, variance=None, covariance=None, states=None, warnings=warnings
    )
