"""The left eigenfunction: the first eigenfunction of the transposed kernel, which gets nodes of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from fe2kind_cli.advice import NYSTROM_DIMENSIONS
from fe2kind_cli.arrays import Floats
from fe2kind_cli.context import Context
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.operators.singular import SingularSeries
from fe2kind_cli.solvers.nystrom import adaptive, trust
from fe2kind_cli.solvers.nystrom.questions.mode import Asking
from fe2kind_cli.solvers.solution import Solution

_ORTHOGONAL = 1e-12  # of ∫|v u|: the eigenvalue is then not simple


def _corners(equation: Equation, points: Floats) -> Floats:
    """Those of the box around the points (d, n) in each state. Nodes that serve them serve all that lies between."""
    found = [points[:, :0]]
    for state, _, own in equation.system.domain.split(points):
        if len(own):
            corners = grid_points([np.unique([along.min(), along.max()]) for along in own])
            found.append(equation.system.domain.joined(state, corners))
    return equation.domain.nearest(np.hstack(found))


def _trusted_up_to(found: adaptive.Solved, corners: Floats) -> dict[str, Any]:
    """The solution's details, with its trusted boxes widened to hold the points that it was refined for."""
    operator = found.best.discrete.operator
    boxes = trust.trusted_boxes(found.best.discrete, found.node_errors, found.best.error)
    for state, _, _, x in operator.system.located(corners):
        if state in boxes and found.solution.converged:
            own = np.array([x.min(axis=1), x.max(axis=1)])
            is_inside = (boxes[state][0] <= own[0]).all() and (boxes[state][1] >= own[1]).all()
            boxes[state] = boxes[state] if is_inside else own
    return found.solution.details | trust.as_details(operator, boxes)


def left_solution(
    solution: Solution, tolerance: float | None = None, effort: float = 1.0, points: Floats | None = None
) -> Solution:
    """v with ∫v(x)k(x, y)dx = μ v(y) and ∫v u = 1, for any solver's u. Its own moments are left out.

    Singular functions of y were found with those of x, and have unit norm.

    points: (d, n), at which it must be right too, however far they lie from the bulk of u.
    """
    equation = solution.equation
    if equation.forcing is not None:
        raise InputError("the left eigenfunction belongs to an eigenproblem, and this equation has a forcing.")
    if isinstance(solution.function, SingularSeries):
        return replace(solution, function=solution.function.left)
    if equation.continuous_dimension > NYSTROM_DIMENSIONS and equation.domain.kind != "points":
        raise InputError(f"the left eigenfunction is found on a grid, so in at most {NYSTROM_DIMENSIONS} dimensions.")
    tolerance = tolerance or adaptive.default_tolerance(equation)
    corners = None if points is None else _corners(equation, points)
    with np.errstate(all="ignore"):
        context = Context(np.random.default_rng(0))
        found = adaptive.run(equation.transposed, tolerance, context, effort, Asking(corners), improve=False)
        left = found.solution
        adaptive.refuse_repeated(left, "one left eigenfunction")
        nodes, masses = solution.masses(left)
        terms = masses * left.values(nodes)[:, 0]
        details = left.details if corners is None else _trusted_up_to(found, corners)
    if not abs(terms.sum()) > _ORTHOGONAL * np.abs(terms).sum():
        raise SolveError("the first eigenvalue is repeated, so it has no one left eigenfunction.")
    assert isinstance(left.function, Function)
    return replace(
        left,
        function=left.function.combined(np.array([[1 / terms.sum()]])),
        mass=None,
        mean=None,
        variance=None,
        covariance=None,
        states=None,
        warnings=[] if left.converged else left.warnings[:1],
        details={"trusted": None} | details,
    )
