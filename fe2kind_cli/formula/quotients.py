"""Fill the hole of a quotient f(c)/(c - a) with f(a) = 0, where c is any part of a formula.

Such are the reproducing kernels of band-limited functions. They are smooth, but their form shows a pole along c = a,
and at x = y they are rounding over rounding. A grid would treat them as rough. Near a the quotient is the mean of f′
between a and c, in which nothing cancels.
"""

import math
from functools import lru_cache

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.diagonal import remainder_rule
from fe2kind_cli.formula.graph import (
    MIXED,
    ONE,
    Expr,
    Mended,
    apply,
    call,
    ordered,
    rebuild,
    substitute,
    variable,
)
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.rounding import rounding_error
from fe2kind_cli.formula.switches import Kind, find_switches

_C = variable("x", 0)  # the argument of f
_AGREES = 32.0  # times the running bound on f's rounding, which is seldom passed by this much
_NEAR = 1e-2  # from a: further out the quotient as written keeps fourteen digits
_NODES = 6  # of the rule for the mean, which is then exact to rounding for degrees up to about 50
_ROUNDING = 1e-14  # of the quotient, which bounds the error of either form


class _Quotient(Mended):
    def __init__(self, top: Expr, zero: float) -> None:
        self._written, self._zero = top / (_C - zero), zero
        self._top, self._slope = Program([top]), Program(derivatives(top, [_C]))
        self._bound = Program([rounding_error(top)])
        self.work = self._top.length + 2

    def __call__(self, *values: Floats) -> Floats:
        c = np.atleast_1d(values[0])
        offsets, tops = c - self._zero, self._top.stacked([c])[0]
        found, is_near = tops / offsets, np.abs(offsets) < _NEAR
        shares, weights = remainder_rule(1, _NODES)
        means = self._slope.stacked([self._zero + offsets[is_near, None] * shares])[0] @ weights
        gaps = np.abs(means * offsets[is_near] - tops[is_near])
        agrees = gaps <= _AGREES * self._bound.stacked([c[is_near]])[0]
        found[is_near] = np.where(agrees, means, found[is_near])
        return np.asarray(found.reshape(np.shape(values[0])))

    def rounding(self, *args: Expr) -> Expr:
        return _ROUNDING * apply("abs", call(self, *args))

    def slope(self, index: int, *args: Expr) -> Expr:
        return substitute(derivatives(self._written, [_C])[0], {_C: args[0]})

    def switches(self, *args: Expr) -> dict[Expr, Kind]:
        return {}


@lru_cache(maxsize=64)  # so that equal formulas stay one graph
def _quotient(top: Expr, zero: float) -> _Quotient | None:
    """None unless f is smooth and vanishes there."""
    value, error = Program([top, rounding_error(top)]).stacked([np.array([zero])])[:, 0]
    is_smooth = all(kind == Kind.RIDGE for kind in find_switches(top).values())
    return _Quotient(top, zero) if is_smooth and abs(value) <= _AGREES * error else None


def _factors(node: Expr) -> list[Expr]:
    return [factor for arg in node.args for factor in _factors(arg)] if node.op == "mul" else [node]


def _product_without(node: Expr, factor: Expr) -> Expr:
    rest = _factors(node)
    rest.remove(factor)
    return math.prod(rest, start=ONE)


def _as_offset(node: Expr) -> tuple[Expr, float, float]:
    """c, a and the sign, such that the node is ±(c - a)."""
    if node.op in ("add", "sub"):
        (first, second), sign = node.args, 1.0 if node.op == "add" else -1.0
        if second.op == "const":
            return first, -sign * second.value, 1.0
        if first.op == "const":
            return second, -sign * first.value, sign
    return node, 0.0, 1.0


def _filled(top: Expr, bottom: Expr) -> Expr | None:
    stand_in = variable("x", -1)
    for below in (factor for factor in _factors(bottom) if factor.depends == MIXED):
        c, zero, sign = _as_offset(below)
        for above in _factors(top):
            f = substitute(above, {c: stand_in})
            is_of_c_alone = {node for node in ordered([f]) if node.op in ("x", "y", "call")} == {stand_in}
            if is_of_c_alone and (quotient := _quotient(substitute(f, {stand_in: _C}), zero)):
                return sign * call(quotient, c) * _product_without(top, above) / _product_without(bottom, below)
    return None


def without_holes(kernel: Expr) -> Expr:
    done: dict[Expr, Expr] = {}
    for node in ordered([kernel]):
        args = [done[arg] for arg in node.args]
        done[node] = (node.op in ("div", "ratio") and _filled(*args)) or rebuild(node, args)
    return done[kernel]
