"""Nonlinear equations, beside Gauss nodes with SciPy's newton_krylov: its time to 8 digits, or what it reaches."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

import fe2kind_cli as fe
from benchmarks.timing import best_time, print_row
from fe2kind_cli.arrays import Floats

_NODES = (10, 20, 50, 100, 200, 500, 1000, 2000)
_WANTED = 8  # digits
RightHandSide = Callable[[Floats, Floats, Floats], Callable[[Floats], Floats]]  # x, y and weights → (u at y → F at x)


class Case(NamedTuple):
    name: str
    problem: dict[str, Any]
    interval: tuple[float, float]  # where the script puts its nodes
    script: RightHandSide
    point: float
    truth: float  # u there


def _urysohn(x: Floats, y: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    return lambda u: (1 / (x[:, None] + y + u)) @ weights


def _exit(x: Floats, y: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    matrix = stats.norm.pdf(y, 0.9 * x[:, None], 0.3) * weights
    return lambda u: x + 0.95 * np.maximum(0, matrix @ u)


def _strip(x: Floats, y: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    """Product integration with u constant on each node's cell, since the kernel is infinite at the node itself."""
    gaps = np.concatenate([[0], np.cumsum(weights)]) - x[:, None]
    matrix = np.diff(2 * np.sign(gaps) * np.sqrt(np.abs(gaps)))
    return lambda u: 1 - matrix @ u**4


_EXIT = "u(x) = x + 0.95*max(0, integral(normal_pdf(y, 0.9*x, 0.3)*u(y)))"
_STRIP = "u(x) = 1 - integral(u(y)^4/sqrt(abs(x - y)))"
_URYSOHN = "u(x) = integral(1/(x + y + u(y)))"
CASES = (
    Case("smooth", {"equation": _URYSOHN, "domain": [0, 1]}, (0, 1), _urysohn, 0, 0.8982238376741),
    Case("kinked", {"equation": _EXIT, "domain": ["-inf", "inf"]}, (-6, 6), _exit, 0, 2.051288213927),
    Case("singular", {"equation": _STRIP, "domain": [0, 1]}, (0, 1), _strip, 0.5, 0.6042783538483),
)


def _by_script(case: Case, count: int) -> float:
    nodes, weights = special.roots_legendre(count)
    low, high = case.interval
    nodes, weights = low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2
    right_hand_side = case.script(nodes, nodes, weights)
    try:
        u = optimize.newton_krylov(lambda u: u - right_hand_side(u), np.ones(count), f_tol=1e-12, maxiter=100)
    except (optimize.NoConvergence, ValueError):
        return np.nan
    return float(case.script(np.array([case.point]), nodes, weights)(u)[0])


def _digits(value: float, truth: float) -> float:
    """The truths have 13."""
    return float(-np.log10(max(abs(value / truth - 1), 1e-13))) if np.isfinite(value) else 0.0


def main() -> None:
    print_row(["Equation", "fe2kind, s", "digits", "Script, s", "digits", "nodes", "Time ratio"], header=True)
    for case in CASES:
        ours = best_time(partial(fe.solve, **case.problem), repeats=2)
        our_digits = _digits(float(fe.solve(**case.problem)(case.point)), case.truth)
        count = next((one for one in _NODES if _digits(_by_script(case, one), case.truth) >= _WANTED), _NODES[-1])
        theirs = best_time(partial(_by_script, case, count), repeats=2)
        their_digits = _digits(_by_script(case, count), case.truth)
        print_row([case.name, ours, our_digits, theirs, their_digits, count, ours / theirs])
