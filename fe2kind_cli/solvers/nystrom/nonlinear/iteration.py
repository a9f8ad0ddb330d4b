"""Two ways from a guess to a solution: Newton's method, which finds a near one, and the flow, which finds a
stable one.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.nonlinear.iterate import Collocation, Iterate
from fe2kind_cli.operators.nonlinear.stability import Steps

NEAR, SOLVED = 1e-7, 1e-10  # relative residuals: of an iterate that is near a solution, and of one that counts as one
_ROUNDING = 4e-16  # a residual that no step improves
_QUICK = 1e-3  # a Jacobian is kept while its steps shrink by this much
_NEWTON_DT = 1e12  # Newton's step is the flow's over so long a time, which keeps a singular Jacobian regular
_NEWTON_STEPS, _HALVINGS = 50, 12  # at a fold each step only halves the error
# In the flow's time, in which a disturbance fades at a rate near 1. The longest step is nearly Newton's, and at the
# shortest the flow has blown up.
_FIRST_DT, _LONGEST_DT, _SHORTEST_DT = 0.5, 1e7, 1e-14
_FLOW_STEPS = 400  # a flow that has not settled by then cycles or drifts
_LINEAR, _NONLINEAR = 0.1, 0.5  # a step's miss of its forecast, over the residual: below it grows, and above is refused
_MOST_GROWTH = 4.0  # of the residual in one step, or the step is too long for an unstable mode
_REVERSED = -0.5  # the cosine at which a step is taken to go against the flow
_RANGE = 1e30  # a solution that has shrunk by this factor is 0, and one that has grown by it is unbounded
_KEPT = 0.1  # of a value whose sign may not change


class Reached(NamedTuple):
    iterate: Iterate | None  # near a solution
    is_unbounded: bool = False


def evaluated(nodes: Collocation, u: Floats, strength: float = 1.0) -> Iterate | None:
    """None where a formula has no value."""
    try:
        found = nodes.at(u, strength)
    except InputError:
        return None
    return found if np.isfinite(found.residual).all() else None


def _moved(iterate: Iterate, change: Floats) -> Iterate | None:
    """If a formula has no value there, as the root of a negative number has none, the values keep their signs."""
    u = iterate.u + change
    found = evaluated(iterate.nodes, u, iterate.strength)
    if found is None and (has_turned := u * iterate.u < 0).any():
        return evaluated(iterate.nodes, np.where(has_turned, _KEPT * iterate.u, u), iterate.strength)
    return found


def _size(iterate: Iterate) -> float:
    return float(np.abs(iterate.u[iterate.nodes.is_central]).max())


def _as_zero(iterate: Iterate, first: Iterate) -> Iterate | None:
    """0, if the iterates are plainly falling to it and it solves the equation. Their relative residual never falls."""
    if _size(iterate) > _size(first) / _RANGE:
        return None
    zero = evaluated(iterate.nodes, 0 * iterate.u, iterate.strength)
    return zero if zero is not None and not zero.residual.any() else None


def _damped(iterate: Iterate, steps: Steps, halvings: int) -> tuple[Iterate, float] | None:
    """The next iterate, and the share of this step that the next would have.

    A step is accepted if the same Jacobian would make the next one shorter, a test that no scaling of the equations
    changes (Deuflhard's).
    """
    change = steps.against(iterate.residual)
    length = np.linalg.norm(change / iterate.scale)
    for share in 0.5 ** np.arange(halvings):
        found = _moved(iterate, share * change)
        ratio = np.inf if found is None else np.linalg.norm(steps.against(found.residual) / iterate.scale) / length
        if found is not None and ratio < 1 - share / 4:
            return found, float(ratio)
    return None


def newton(first: Iterate, held: Floats | None = None) -> Iterate:
    """Damped steps, for as long as they shrink. The result's `miss` tells whether it is a solution.

    held: (n, k), directions that are not moved in.
    """
    iterate, steps, sizes = first, None, first.row_sizes
    for _ in range(_NEWTON_STEPS):
        miss = np.abs(iterate.residual / sizes).max()
        if miss < _ROUNDING and _size(iterate) > _size(first) * _KEPT:
            break
        is_fresh, steps = steps is None, steps or Steps(iterate, _NEWTON_DT, held)
        found = _damped(iterate, steps, _HALVINGS if miss > SOLVED and is_fresh else 1)
        if found is None and (is_fresh or miss < SOLVED):
            break
        iterate, ratio = found or (iterate, 1.0)
        if (zero := _as_zero(iterate, first)) is not None:
            return zero
        if ratio > _QUICK:
            steps, sizes = None, iterate.row_sizes
    return iterate


def _next_dt(iterate: Iterate, change: Floats, found: Iterate | None, dt: float) -> tuple[bool, float]:
    """Whether a step of the flow is accepted, and the next one's time."""
    if found is None:
        return False, dt / 8
    old, new = iterate.residual / iterate.row_sizes, found.residual / iterate.row_sizes
    forecast, size = old + iterate.jacobian @ change / iterate.row_sizes, np.linalg.norm(old) + TINY
    miss, growth = np.linalg.norm(new - forecast) / size, np.linalg.norm(new) / size
    is_reversed = forecast @ old < _REVERSED * size * np.linalg.norm(forecast)
    if not (miss < _NONLINEAR and growth < _MOST_GROWTH) or is_reversed:
        return False, dt / 4
    return True, min(_LONGEST_DT, dt * (1 if growth > 1.5 else 3 if miss < _LINEAR else 1.3))


def flow(first: Iterate, dt: float = _FIRST_DT) -> Reached:
    """Follow the flow by implicit Euler steps, each as long as its linear forecast holds (pseudo-transient
    continuation).

    Unlike plain iteration this copes with strong feedback and with slow modes. Unlike Newton's method it moves away
    from an unstable solution.
    """
    iterate, sizes = first, [_size(first)]
    for _ in range(_FLOW_STEPS):
        if iterate.miss < NEAR and (iterate is not first or iterate.miss < SOLVED):
            return Reached(iterate)
        change = Steps(iterate, dt).solve(-iterate.residual)
        found = _moved(iterate, change)
        is_accepted, dt = _next_dt(iterate, change, found, dt)
        if is_accepted and found is not None:
            iterate = _as_zero(found, first) or found
            sizes.append(_size(iterate))
        if dt < _SHORTEST_DT or sizes[-1] > _RANGE * (sizes[0] or 1):
            break
    return Reached(None, is_unbounded=sizes[-1] == max(sizes) > 2 * sizes[0])
