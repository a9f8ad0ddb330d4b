"""Keep the digits of sums that vanish at x = y, such as those of a double layer on a curve.

With d = z(y) - z(x), a double layer is n·d/|d|². Both parts fall as (y - x)², while their terms' rounding does not
fall at all, so near the diagonal the quotient is noise that looks like a pole. Taylor's theorem gives a sum S that
vanishes to the order m without any subtraction: with t = y - x,

    S(x, y) = t^m/(m - 1)! ∫ (1 - θ)^(m-1) ∂^m S/∂y^m (x, x + θt) dθ,    θ from 0 to 1.

A short Gauss rule takes the integral. Its value is used only where it agrees with the sum as written to within that
sum's rounding. So it is never the worse of the two, whatever corners the curve has. On a closed curve the same
happens between the interval's two ends, and there t is taken the short way round.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.graph import MIXED, ON_X, ON_Y, Expr, Mended, Opaque, call, ordered, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.rounding import rounding_error
from fe2kind_cli.formula.switches import Kind, find_switches, singular_switches

_HIGHEST_ORDER = 4  # of a zero on the diagonal: layer potentials have the second, which leaves room to spare
# The Gauss nodes that are exact to rounding on a curve with several lobes, by the distance as a share of the interval.
_NODES_BY_DISTANCE = {(1e-9, 1e-5): 2, (1e-5, 1e-3): 4, (1e-3, 1.0): 6}
_ROUGHLY = 0.1  # one node is this near to the sum on a smooth stretch, and across a corner it is not
_RULE_ROUNDING = 7e-16  # of a rule's sum
_NEAR = 0.01  # of the interval: further from the diagonal the sum as written keeps thirteen digits
_AGREES = 32.0  # times the running bound, which counts mean roundings and is seldom passed by this much
_CLEAN = 2e-15  # of the sum as written: with a smaller error it has lost no digit
_UNIT = 2.0**-53
_TRIED_AT = (np.arange(1, 24) * (5**0.5 - 1) / 2) % 1  # shares of the interval that no symmetry singles out
_X, _Y = variable("x", 0), variable("y", 0)

Interval = tuple[float, float]


def _with_rounding(expression: Expr) -> Program:
    return Program([expression, rounding_error(expression)])


@cache
def remainder_rule(order: int, nodes: int) -> tuple[Floats, Floats]:
    """The nodes θ and the weights of the integral in Taylor's form: Gauss's rule for the weight (1 - θ)^(m - 1)."""
    from scipy.special import roots_jacobi

    places, weights = roots_jacobi(nodes, order - 1, 0)
    return (places + 1) / 2, weights / weights.sum() / math.factorial(order)


def _vanishing_order(expression: Expr, x: Floats) -> int:
    """How many of its derivatives in y, from the 0th on, are no more than rounding at every (x, x)."""
    for order in range(_HIGHEST_ORDER):
        value, error = _with_rounding(expression).stacked([x], [x])
        if not (np.abs(value) <= _AGREES * error).all():
            return order
        (expression,) = derivatives(expression, [_Y])
    return _HIGHEST_ORDER


class _Noisy(NamedTuple):
    """A sum as it is written, and the pairs near the diagonal at which it has lost digits."""

    values: Floats
    errors: Floats
    where: Mask
    x: Floats  # at those pairs
    t: Floats


class _Remainder(Mended):
    """A sum that vanishes on the diagonal. Its arguments are x, y and y - x, which may be known to more digits."""

    def __init__(self, written: Expr, order: int, interval: Interval) -> None:
        self._written, self._order, self._interval = written, order, interval
        derivative = written
        for _ in range(order):
            (derivative,) = derivatives(derivative, [_Y])
        self._direct, self._derivative = Program([written]), Program([derivative])
        self._derivative_and_error = _with_rounding(derivative)
        self._bound = Program([rounding_error(written), *derivatives(written, [_X])])
        self.work = self._bound.cost + self._derivative.length

    def _direct_error(self, x: Floats, y: Floats) -> Floats:
        """With the rounding of x too, since an interval's end is the period only to that accuracy."""
        error, slope = self._bound.stacked([x], [y])
        return np.asarray(error + _UNIT * np.abs(x * slope))

    def _taylor(self, program: Program, x: Floats, t: Floats, nodes: int) -> Floats:
        """Taylor's form of each output of a program, for pairs (n,), by a rule of so many nodes."""
        (low, high), (shares, weights) = self._interval, remainder_rule(self._order, nodes)
        between = x[:, None] + t[:, None] * shares
        between -= (high - low) * np.floor((between - low) / (high - low))
        return np.asarray(t**self._order * (program.stacked([x[:, None]], [between]) @ weights))

    def _noisy(self, x: Floats, y: Floats, t: Floats) -> _Noisy:
        values, errors = (np.atleast_1d(one) for one in (self._direct.stacked([x], [y])[0], self._direct_error(x, y)))
        length = self._interval[1] - self._interval[0]
        t = np.broadcast_to(t - length * np.rint(t / length), values.shape)
        where = (np.abs(t) < _NEAR * length) & ~(errors < _CLEAN * np.abs(values))
        return _Noisy(values, errors, where, np.broadcast_to(x, values.shape)[where], t[where])

    def __call__(self, *arguments: Floats) -> Floats:
        """One node shows which pairs have no corner between them, and is all that the nearest of them need."""
        values, errors, where, x, t = self._noisy(*arguments)
        written, allowed = values[where], _AGREES * errors[where]
        found = self._taylor(self._derivative, x, t, 1)[0]
        is_smooth = np.abs(found - written) <= allowed + _ROUGHLY * np.abs(found)
        shares = np.abs(t) / (self._interval[1] - self._interval[0])
        for (least, most), nodes in _NODES_BY_DISTANCE.items():
            chosen = is_smooth & (shares >= least) & (shares < most)
            found[chosen] = self._taylor(self._derivative, x[chosen], t[chosen], nodes)[0]
        values[where] = np.where(np.abs(found - written) <= allowed, found, written)
        return values.reshape(np.broadcast_shapes(*map(np.shape, arguments[:2])))

    def errors(self, *arguments: Floats) -> Floats:
        values, errors, where, x, t = self._noisy(*arguments)
        found, own = self._taylor(self._derivative_and_error, x, t, 1)
        is_smooth = np.abs(found - values[where]) <= _AGREES * errors[where] + _ROUGHLY * np.abs(found)
        errors[where] = np.where(is_smooth, np.abs(own) + _RULE_ROUNDING * np.abs(found), errors[where])
        return errors.reshape(np.broadcast_shapes(*map(np.shape, arguments[:2])))

    def rounding(self, *args: Expr) -> Expr:
        return call(cast("Opaque", self.errors), *args)

    def slope(self, index: int, *args: Expr) -> Expr:
        by_argument = [*derivatives(self._written, [_X, _Y]), 0 * _X]
        return substitute(by_argument[index], {_X: args[0], _Y: args[1]})

    def switches(self, *args: Expr) -> dict[Expr, Any]:
        """The diagonal, and the curve's corners."""
        own = {node: kind for node, kind in find_switches(self._written).items() if node.depends != MIXED}
        return {substitute(node, {_X: args[0], _Y: args[1]}): kind for node, kind in own.items()} | {
            args[2]: Kind.BREAK
        }


@lru_cache(maxsize=64)  # so that equal formulas stay one graph
def _remainder(written: Expr, order: int, interval: Interval) -> Expr:
    return call(_Remainder(written, order, interval), _X, _Y, _Y - _X)


def _is_smooth_sum(node: Expr) -> bool:
    """A sum in both x and y that is smooth across the diagonal, and is not x - y itself."""
    if node.op not in ("add", "sub") or node.depends != MIXED or max(degree(node, ON_X), degree(node, ON_Y)) <= 1:
        return False
    is_rough = any(kind >= Kind.BREAK and switch.depends == MIXED for switch, kind in find_switches(node).items())
    return not is_rough and all(part.op != "call" for part in ordered([node]))


def without_diagonal_noise(kernel: Expr, interval: Interval) -> Expr:
    """A kernel on a finite interval, with each largest sum that vanishes on the diagonal in Taylor's form.

    A kernel is left alone unless a sum vanishes twice over. A simple zero, as of x² - y², costs too few digits to
    matter.
    """
    if not any(switch.depends == MIXED for switch in singular_switches(kernel)):
        return kernel
    x, orders = interval[0] + (interval[1] - interval[0]) * _TRIED_AT, dict[Expr, int]()

    def is_searched(node: Expr) -> bool:
        if _is_smooth_sum(node) and (order := _vanishing_order(node, x)):
            orders[node] = order
        return node.depends == MIXED and node not in orders

    ordered([kernel], is_searched)
    if max(orders.values(), default=0) < 2:
        return kernel
    return substitute(kernel, {node: _remainder(node, order, interval) for node, order in orders.items()})
