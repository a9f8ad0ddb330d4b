"""The left eigenfunction: the first eigenfunction of the transposed kernel, which gets nodes of its own."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.advice import NYSTROM_DIMENSIONS
from fe2kind_cli.context import Context
from fe2kind_cli.equation.points import Rule, composite_gauss
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.operators.functions import KernelSum, PanelSeries
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom import adaptive
from fe2kind_cli.solvers.solution import Solution

_ORTHOGONAL = 1e-12  # of ∫|v u|: the eigenvalue is then not simple


def _masses(solution: Solution, left: Solution) -> Rule:
    """Points, and the parts of ∫u that they stand for."""
    function = solution.function
    if isinstance(function, KernelSum):
        return function.nodes, function.weights[:, 0] / solution.factor
    assert isinstance(function, PanelSeries)
    edges = function.edges
    if isinstance(left.function, PanelSeries):
        edges = np.union1d(edges, left.function.edges.clip(edges[0], edges[-1]))
    x, weights = composite_gauss(edges, ORDER)
    return x[None], weights * replace(function, rough=np.zeros_like(function.rough)).values(solution.equation, x[None])[
        :, 0
    ]


def left_solution(solution: Solution, tolerance: float | None = None, effort: float = 1.0) -> Solution:
    """v with ∫v(x)k(x, y)dx = μ v(y) and ∫v u = 1, for any solver's u. Its own moments are left out."""
    equation = solution.equation
    if equation.forcing is not None:
        raise InputError("the left eigenfunction belongs to an eigenproblem, and this equation has a forcing.")
    if equation.dimension > NYSTROM_DIMENSIONS:
        raise InputError(f"the left eigenfunction is found on a grid, so in at most {NYSTROM_DIMENSIONS} dimensions.")
    tolerance = tolerance or adaptive.default_tolerance(equation)
    with np.errstate(all="ignore"):
        left = adaptive.run(
            equation.transposed, tolerance, Context(np.random.default_rng(0)), effort, pursue=False
        ).solution
        points, masses = _masses(solution, left)
        terms = masses * left.values(points)[:, 0]
    if not abs(terms.sum()) > _ORTHOGONAL * np.abs(terms).sum():
        raise SolveError("the first eigenvalue is repeated, so it has no one left eigenfunction.")
    assert isinstance(left.function, KernelSum | PanelSeries)
    function = left.function.combined(np.array([[1 / terms.sum()]]))
    warnings = [] if left.converged else left.warnings[:1]
    return replace(left, function=function, mass=None, mean=None, variance=None, covariance=None, warnings=warnings)
