"""`explained`: find how many modes hold a share of the variance."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.equation.domains.shapes import Sites
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

_FIRST_MODES, _GROWTH = 12, 3
_ROUGH = 3e-3  # the tolerance at which the modes are counted
_RECOUNTS = 4  # at the true tolerance, which seldom moves the count


def _needed(solution: Solution, share: float) -> int | None:
    """None if its modes do not hold that much."""
    if solution.explained is None:
        raise SolveError(
            "'explained' is a share of the variance ∫k(x, x) dx, but the kernel is no covariance with a finite one: it "
            "has negative eigenvalues, or is infinite at x = y. Ask for 'modes'."
        )
    reached = np.flatnonzero(np.cumsum(solution.explained) >= share)
    return int(reached[0]) + 1 if len(reached) else None


def solve_for_share(
    equation: Equation,
    tolerance: float,
    roughly: Callable[[Equation, float], Solution],
    fully: Callable[[Equation], Solution],
) -> Solution:
    """The solution with the fewest modes that hold the share of the variance that the equation asks for.

    The modes are counted by rough solves, with three times as many each time, and the count is confirmed by a full one.
    """
    share, most = equation.explained, limits.MODES
    assert share is not None
    if isinstance(equation.domain, Sites):
        most = min(most, int(np.count_nonzero(equation.domain.weights)))

    def with_modes(count: int) -> Equation:
        return replace(equation, modes=count, explained=None)

    count = min(most, _FIRST_MODES)
    while count < most and (needed := _needed(roughly(with_modes(count), max(tolerance, _ROUGH)), share)) is None:
        count = min(most, _GROWTH * count)
    count = count if count == most else needed or count
    too_few = 0  # the most that are known to be
    for _ in range(_RECOUNTS):
        solution = fully(with_modes(count))
        needed = _needed(solution, share)
        if needed == count or (needed is None and count == most):
            break
        too_few = count if needed is None else too_few
        count = max(too_few + 1, needed or min(most, count + 1 + count // 10))
    if needed is not None:
        return solution
    held = sum(solution.explained or ())
    sentence = (
        f"{solution.modes} modes hold {held:.1%} of the variance, not {share:.1%}; the limit is {limits.MODES} modes."
    )
    return judge(solution, [Finding(Code.SHARE_MISSED, sentence)])
