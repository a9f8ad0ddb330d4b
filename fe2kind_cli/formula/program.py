"""Evaluate expression graphs with NumPy."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fe2kind_cli.formula.graph import MIXED, Expr, Mended, ordered
from fe2kind_cli.formula.operations import OPERATIONS

Coordinates = Sequence[Any] | np.ndarray[Any, Any]
ByAxis = Mapping[int, Any]  # the coordinates that are used, where most are not
_SIDES = ("x", "y", "p")


def _work(node: Expr) -> int:
    if node.op == "call":
        return node.value.work if isinstance(node.value, Mended) else 1
    return OPERATIONS[node.op].work


class Program:
    """Several expressions as one list of NumPy calls, which share common parts and free what they no longer need.

    `x[k]` and `y[k]` broadcast against each other, so whatever depends on one alone is computed once per point.
    An output has only the shape that it needs: a constant stays a scalar.
    """

    def __init__(self, outputs: Iterable[Expr]) -> None:
        outputs = list(outputs)
        nodes = ordered(outputs)
        slot = {node: index for index, node in enumerate(nodes)}
        self._outputs = [slot[node] for node in outputs]
        self._initial = [np.float64(node.value) if node.op == "const" else None for node in nodes]
        self._inputs = [(slot[node], _SIDES.index(node.op), node.value) for node in nodes if node.op in _SIDES]
        last_use = {arg: node for node in nodes for arg in node.args}
        self.dtype = complex if any(node.op == "complex" for node in outputs) else float
        kept = set(outputs)
        self._steps = [
            (
                node,
                slot[node],
                node.value if node.op == "call" else OPERATIONS[node.op].evaluate,
                [slot[arg] for arg in node.args],
                [slot[arg] for arg in node.args if last_use[arg] is node and arg not in kept],
            )
            for node in nodes
            if node.args
        ]

    @cached_property
    def cost(self) -> int:
        """Operations for each pair of points, when all that depends on one side alone is shared."""
        return 1 + sum(_work(step[0]) for step in self._steps if step[0].depends == MIXED)

    @cached_property
    def length(self) -> int:
        """Operations for each pair of points, when none is shared."""
        return 1 + sum(_work(step[0]) for step in self._steps)

    @np.errstate(all="ignore")
    def __call__(
        self,
        x: Coordinates | ByAxis = (),
        y: Coordinates | ByAxis = (),
        amend: Mapping[Expr, Callable[[Any], Any]] | None = None,
        p: Coordinates = (),
    ) -> list[Any]:
        """The outputs. `amend` maps inner nodes to functions that may replace their values.

        `p` holds the values of a template's open parameters.
        """
        values: list[Any] = self._initial.copy()
        sides = x, y, p
        for index, side, axis in self._inputs:
            values[index] = sides[side][axis]
        for node, index, function, args, finished in self._steps:
            if len(args) == 2:  # the usual case, without the cost of unpacking
                values[index] = function(values[args[0]], values[args[1]])
            else:
                values[index] = function(*[values[arg] for arg in args])
            if amend and node in amend:
                values[index] = amend[node](values[index])
            for arg in finished:
                values[arg] = None
        return [values[index] for index in self._outputs]

    def stacked(self, x: Coordinates = (), y: Coordinates = ()) -> np.ndarray[Any, Any]:
        """The outputs along a new first axis, each broadcast to the points' shape."""
        shapes = {np.shape(side[0]) for side in (x, y) if len(side)}
        shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        result = np.empty((len(self._outputs), *shape), self.dtype)
        for row, value in enumerate(self(x, y)):
            result[row] = value
        return result


@lru_cache(maxsize=256)
def program_of(expression: Expr) -> Program:
    return Program([expression])
