"""A fixed number of nodes, as in the paper. The error is estimated from a second solve on other nodes."""

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.equation.domain import Box, Domain
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.points import Rule, composite_gauss, tensor_rule
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.solvers.base import Context
from fe2kind_cli.solvers.nystrom import Nystrom, adaptive
from fe2kind_cli.solvers.nystrom.plain import disagreement, fades, kernel_matrix, solve_on_rule
from fe2kind_cli.solvers.nystrom.report import Discrete, record_error, report
from fe2kind_cli.solvers.solution import Solution

_USABLE = 0.02  # the tolerance when none is given: past it, the nodes are plainly too few


def check_size(equation: Equation, nodes: int) -> None:
    limits.require_memory(5 * 8 * float(min(nodes ** (2 * equation.dimension), 10**24)), "nodes")
    if nodes**equation.dimension < equation.modes:
        raise InputError(f"{equation.modes} modes need at least as many nodes.", ("solver", "nodes"))


def _axes(name: str, box: Domain, count: int) -> list[Rule]:
    axes = []
    for low, high in zip(box.low, box.high, strict=True):
        if name == "gauss":
            axes.append(composite_gauss(np.array([low, high]), count))
        else:
            weights = np.full(count, (high - low) / (count - 1))
            weights[[0, -1]] /= 2
            axes.append((np.linspace(low, high, count), weights))
    return axes


def _least_squares(equation: Equation, rule: Rule) -> Discrete:
    """Minimise |u - Ku| subject to ∫u = 1 and u ≥ 0."""
    from scipy.linalg import null_space
    from scipy.optimize import nnls

    nodes, weights = rule
    defect = np.eye(len(weights)) - kernel_matrix(equation, rule)
    start, free = weights / (weights @ weights), null_space(weights[None])
    values = start - free @ np.linalg.lstsq(defect @ free, defect @ start)[0]
    if values.min() < -1e-9 * values.max():
        heavy = 1e4 / np.linalg.norm(weights)
        values = nnls(np.vstack([defect, heavy * weights]), np.append(0 * weights, heavy), maxiter=50 * len(weights))[0]
    eigenvalue = 1 - weights @ (defect @ values) / (weights @ values)
    masses = (weights * values)[:, None]
    return Discrete(nodes, weights, values[:, None], np.array([eigenvalue]), KernelSum(nodes, masses / eigenvalue))


def _solve(equation: Equation, settings: Nystrom, box: Domain, count: int) -> tuple[Discrete, float]:
    rule = tensor_rule(_axes(settings.rule, box, count))
    least_squares = settings.least_squares
    if least_squares is None and settings.rule == "trapezoid" and equation.forcing is None and equation.modes == 1:
        masses = equation.kernel.transposed.apply(rule[0], rule[0], rule[1])
        least_squares = bool(abs(np.median(masses) - 1) < 1e-3 and masses.max() < 1.01)
    return (_least_squares(equation, rule), 1e-12) if least_squares else solve_on_rule(equation, rule)


@per_equation
def _faded_box(equation: Equation) -> Domain:
    """The domain, with infinite ends cut. In one dimension a rough adaptive solve shows where."""
    domain = equation.domain
    if domain.bounded or equation.dimension > 1:
        return equation.region(8)
    low, high = adaptive.solve(equation, 1e-3, Context(np.random.default_rng(0))).window
    return Box(np.maximum(domain.low, low - 0.4 * (high - low)), np.minimum(domain.high, high + 0.4 * (high - low)))


def _box(equation: Equation, settings: Nystrom) -> Domain:
    domain = equation.domain
    if settings.interval is None:
        return _faded_box(equation)
    low, high = np.maximum(domain.low, settings.interval[0]), np.minimum(domain.high, settings.interval[1])
    if (low >= high).any():
        raise InputError("the interval lies outside the domain.", ("solver", "interval"))
    return Box(low, high)


def solve(equation: Equation, settings: Nystrom) -> Solution:
    assert settings.nodes is not None
    box, domain = _box(equation, settings), equation.domain
    found, floor = _solve(equation, settings, box, settings.nodes)
    # The second solve also moves any cut of the domain, so that the gap shows what the cut costs.
    margin = 0.1 * (box.high - box.low)
    wider = Box(np.maximum(domain.low, box.low - margin), np.minimum(domain.high, box.high + margin))
    fewer = settings.nodes * 2 // 3 if settings.nodes > 12 else settings.nodes + 3
    try:
        gap = disagreement(equation, found, _solve(equation, settings, wider, fewer)[0])
    except SolveError:
        gap = np.inf
    solution = report(equation, found, 3 if fades(equation, found) else 0)
    solution.arrays["axis_weights"] = np.array([weights for _, weights in _axes(settings.rule, box, settings.nodes)])
    history = [(len(found.weights), (2 if fewer < settings.nodes else 5) * gap + floor)]
    record_error(
        solution, history, settings.tolerance or _USABLE, "raise 'nodes', or leave it out to refine automatically."
    )
    return solution
