"""Immutable expression graphs. Equal expressions are one object, so shared work is found by identity."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from threading import Lock
from typing import Any, Protocol
from weakref import WeakValueDictionary

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.formula.operations import OPERATIONS

ON_X, ON_Y, MIXED = 1, 2, 3
ON_PARAMETERS = 4  # only in a template, whose varied parameters are left open
_DEPENDS = {"x": ON_X, "y": ON_Y, "p": ON_PARAMETERS}


class Opaque(Protocol):
    """A NumPy function that the graph cannot see into."""

    def __call__(self, *values: Floats) -> Floats: ...

    def partial(self, index: int) -> Opaque:
        """The derivative with respect to one argument."""


class Mended(ABC):
    """A part of a formula that is evaluated in a better way than it is written. Unlike a user's, it hides nothing."""

    work: int  # the operations that one value takes

    @abstractmethod
    def __call__(self, *values: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, index: int, *args: Expr) -> Expr:
        """The derivative with respect to one argument."""

    @abstractmethod
    def switches(self, *args: Expr) -> dict[Expr, Any]:
        """As `find_switches` gives them."""

    @abstractmethod
    def rounding(self, *args: Expr) -> Expr:
        """A bound on the value's rounding error."""


class Expr:
    """A node. `op` is "const", "x", "y", "p" (an open parameter), "call" or a key of OPERATIONS.

    `value` holds the constant, the variable's axis, the Opaque function or a complex value's Arithmetic.
    `depends` is 0, ON_X, ON_Y or MIXED, to which an open parameter adds ON_PARAMETERS.
    """

    __slots__ = ("__weakref__", "args", "depends", "op", "value")

    def __init__(self, op: str, args: tuple[Expr, ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.depends: int = _DEPENDS.get(op, 0)
        for arg in args:
            self.depends |= arg.depends

    def __add__(self, other: Operand) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("mul", -1.0, self)


Operand = Expr | float
Arithmetic = Callable[[str, tuple[Expr, ...]], Expr]  # applies an operation to arguments of which some are complex
_interned: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_interning = Lock()  # a cluster's worker builds graphs in several threads


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    # A live node keeps its arguments alive, so their ids cannot be reused while its key is present.
    key = (op, value, *map(id, args))
    with _interning:
        found = _interned.get(key)
        if found is None:
            found = _interned[key] = Expr(op, args, value)
    return found


def constant(value: float) -> Expr:
    return _node("const", value=float(value) + 0.0)


def variable(side: str, axis: int) -> Expr:
    """One coordinate of "x" or "y", or with "p" an open parameter."""
    return _node(side, value=axis)


def call(function: Opaque | Mended, *args: Expr) -> Expr:
    return _node("call", args, function)


ZERO, ONE = constant(0), constant(1)


def pair(arithmetic: Arithmetic, real: Expr, imaginary: Expr) -> Expr:
    """A complex value. It carries its own rules, so that this module knows real operations only."""
    return real if imaginary is ZERO else _node("complex", (real, imaginary), arithmetic)


def apply(op: str, *operands: Operand) -> Expr:
    """The node for an operation, with constants folded and identities removed."""
    args = tuple(operand if isinstance(operand, Expr) else constant(operand) for operand in operands)
    for arg in args:
        if arg.op == "complex":
            arithmetic: Arithmetic = arg.value
            return arithmetic(op, args)
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return constant(OPERATIONS[op].evaluate(*(arg.value for arg in args)))
    simpler = _SIMPLIFY[op](*args) if op in _SIMPLIFY else None
    return simpler or _node(op, args)


def split_coefficient(node: Expr) -> tuple[float, Expr]:
    """Write a node as a number times the rest. Products keep their number outermost, on the left."""
    if node.op == "const":
        return node.value, ONE
    if node.op == "mul" and node.args[0].op == "const":
        return node.args[0].value, node.args[1]
    return 1.0, node


def _product(left: Expr, right: Expr) -> Expr:
    (a, left), (b, right) = split_coefficient(left), split_coefficient(right)
    if a == 0 or b == 0:
        return ZERO
    if left is ONE or right is ONE:
        rest = right if left is ONE else left
    else:
        rest = _node("square", (left,)) if left is right else _node("mul", (left, right))
    return rest if a * b == 1 else _node("mul", (constant(a * b), rest))


def _quotient(top: Expr, bottom: Expr) -> Expr | None:
    if bottom.op == "const" and bottom is not ZERO:
        return top * float(1 / bottom.value)
    factor, rest = split_coefficient(top)
    return None if factor == 1 else factor * _node("div", (rest, bottom))


def _power(base: Expr, exponent: Expr) -> Expr | None:
    if exponent.op != "const":
        return apply("exp", exponent * apply("log", base)) if base.op == "const" and base.value > 0 else None
    power: float = exponent.value
    if power in (0, 1):
        return base if power else ONE
    if abs(power) > 8 or power * 2 % 1:
        return None
    if power < 0:
        return 1 / base**-power
    if power % 1:
        return apply("sqrt", base) * base ** (power - 0.5)
    return base * base ** (power - 1) if power % 2 else apply("square", base ** (power / 2))


def _difference(left: Expr, right: Expr) -> Expr | None:
    if left is ZERO or right is ZERO:
        return left if right is ZERO else -right
    return ZERO if left is right else None


def _choice(condition: Expr, yes: Expr, no: Expr) -> Expr | None:
    if condition.op == "const":
        return yes if condition.value else no
    return yes if yes is no else None


_SIMPLIFY: dict[str, Callable[..., Expr | None]] = {
    "add": lambda a, b: b if a is ZERO else a if b is ZERO else None,
    "sub": _difference,
    "mul": _product,
    "div": _quotient,
    "pow": _power,
    "where": _choice,
}


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def ordered(roots: Iterable[Expr], descend: Callable[[Expr], bool] = lambda _: True) -> list[Expr]:
    """Every node under the roots, arguments first. Iterative, since long sums make deep graphs."""
    seen: set[Expr] = set()
    order: list[Expr] = []
    path: list[Expr] = []  # from a root down to the node whose arguments are being visited
    waiting = [iter(roots)]  # the roots, and then what is left of the arguments of each node on the path
    while waiting:
        for node in waiting[-1]:
            if node not in seen:
                seen.add(node)
                path.append(node)
                waiting.append(iter(node.args if descend(node) else ()))
                break
        else:
            waiting.pop()
            if path:
                order.append(path.pop())
    return order


def rebuild(node: Expr, args: Sequence[Expr]) -> Expr:
    """The same operation on other arguments."""
    if tuple(args) == node.args:
        return node
    if node.op == "complex":
        return pair(node.value, *args)
    return call(node.value, *args) if node.op == "call" else apply(node.op, *args)


def substitute(root: Expr, replacements: dict[Expr, Expr]) -> Expr:
    done: dict[Expr, Expr] = {}
    for node in ordered([root], lambda node: node not in replacements):
        done[node] = replacements.get(node) or rebuild(node, [done[arg] for arg in node.args])
    return done[root]
