"""Zeros in y of a switch g(x, y), for many x at once."""

from functools import lru_cache

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.graph import ON_Y, Expr, ordered, variable
from fe2kind_cli.formula.program import Program


class Switch:
    def __init__(self, node: Expr, innermost: bool) -> None:
        self.node, self.innermost = node, innermost  # innermost: no other switch is a part of it
        self.linear = degree(node, ON_Y) == 1
        self._value, self._slope = Program([node]), Program(derivatives(node, [variable("y", 0)]))

    def value(self, x: Floats, y: Floats) -> Floats:
        return np.asarray(self._value.stacked([x], [y])[0])

    def slope(self, x: Floats, y: Floats) -> Floats:
        return np.asarray(self._slope.stacked([x], [y])[0])

    def roots(self, x: Floats, edges: Floats) -> tuple[Ints, Floats]:
        """Indices into x, and the zeros between the outer edges that belong to them."""
        if self.linear:
            found = np.zeros_like(x)
            with np.errstate(all="ignore"):
                for _ in range(2):
                    found = found - self.value(x, found) / self.slope(x, found)
            rows = np.flatnonzero((found >= edges[0]) & (found <= edges[-1]))
            return rows, found[rows]
        steps = max(6, 200 // len(edges))
        grid = np.interp(np.arange((len(edges) - 1) * steps + 1) / steps, np.arange(len(edges)), edges)
        signs = np.sign(self.value(x[:, None], grid[None, :]))
        rows, cells = np.nonzero(np.abs(np.diff(signs, axis=1)) > 0)
        left, right, left_sign = grid[cells], grid[cells + 1], signs[rows, cells]
        for _ in range(60 if len(rows) else 0):
            middle = (left + right) / 2
            beyond = np.sign(self.value(x[rows], middle)) == left_sign
            left, right = np.where(beyond, middle, left), np.where(beyond, right, middle)
        nearer = np.abs(self.value(x[rows], left)) <= np.abs(self.value(x[rows], right))
        return rows, np.where(nearer, left, right)


@lru_cache(maxsize=32)
def switches_in_y(kernel: Kernel) -> list[Switch]:
    nodes = [node for node in kernel.switches if node.depends & ON_Y]
    return [Switch(node, set(ordered(node.args)).isdisjoint(nodes)) for node in nodes]
