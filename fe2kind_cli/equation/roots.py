"""Zeros in y of a switch g(x, y), for many x at once. The first axis of x holds its coordinates."""

from functools import lru_cache

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.graph import ON_X, ON_Y, Expr, ordered, variable
from fe2kind_cli.formula.operations import STEPS
from fe2kind_cli.formula.program import ByAxis, Program
from fe2kind_cli.formula.switches import Kind, levels_of
from fe2kind_cli.work import Work

_SEARCH_POINTS, _PER_PANEL = 200, 6  # where a curved switch is sampled: so many in all, and at least so many a panel
_HALVINGS = 60  # of a bracket, down to neighbouring floats
_SAME_FLOAT = 4  # spacings
_LEVEL_AXIS = -1  # of x, which holds the level that is sought
_CALL = 2000  # what one NumPy call costs, in operations on one number


def _bisect(function: Program, x: Floats | ByAxis, left: Floats, right: Floats) -> Floats:
    """Where the function changes its sign between left and right."""
    if not len(left):
        return left

    def at(y: Floats) -> Floats:
        return np.asarray(function(x, [y])[0])

    left_sign = np.sign(at(left))
    for _ in range(_HALVINGS):
        middle = (left + right) / 2
        beyond = np.sign(at(middle)) == left_sign
        left, right = np.where(beyond, middle, left), np.where(beyond, right, middle)
    return np.where(np.abs(at(left)) <= np.abs(at(right)), left, right)


def within(roots: Floats, edges: Floats) -> tuple[Ints, Floats]:
    """The indices of the roots that lie between the outer edges, and those roots."""
    rows = np.flatnonzero((roots >= edges[0]) & (roots <= edges[-1]))
    return rows, roots[rows]


class Switch:
    """An expression whose zeros in y are a formula's kinks, jumps, singularities or ridges.

    A linear one is solved exactly. Any other is sampled, and its sign changes are bisected.
    """

    def __init__(self, node: Expr, innermost: bool) -> None:
        self.node, self.innermost = node, innermost  # innermost: no part of it has a kink of its own
        self.linear = degree(node, ON_Y) == 1
        self.jumps = node.op == "knots" or any(part.op in STEPS and part.depends & ON_Y for part in ordered([node]))
        self._value, self._slope = Program([node]), Program(derivatives(node, [variable("y", 0)]))
        self._argument = self._less_level = None
        if node.op == "knots" or (node.op == "sin" and degree(node.args[0], ON_Y) == 1):
            self._argument = Program([node.args[0]])
            self._less_level = Program([node.args[0] - variable("x", _LEVEL_AXIS)])
        self._fixed_roots: tuple[bytes, Floats] | None = None

    def value(self, x: Floats, y: Floats) -> Floats:
        return np.asarray(self._value.stacked(x, [y])[0])

    def slope(self, x: Floats, y: Floats) -> Floats:
        return np.asarray(self._slope.stacked(x, [y])[0])

    def only_root(self, x: Floats) -> Floats:
        """Of a linear switch, for each x; not finite where it has none."""
        found = np.zeros(x.shape[1])
        with np.errstate(all="ignore"):
            for _ in range(2):  # the second step removes the first one's rounding
                found = found - self.value(x, found) / self.slope(x, found)
        return found

    def roots(self, x: Floats, edges: Floats, work: Work | None = None) -> tuple[Ints, Floats]:
        """Indices into x, and the zeros between the outer edges that belong to them. x may be (n,)."""
        x = np.atleast_2d(x)
        count = x.shape[1]
        if self.linear:
            return within(self.only_root(x), edges)
        if self.node.depends & ON_X:
            rows, places = self._search(x, edges)
            if work is not None:
                samples = count * max(_SEARCH_POINTS, _PER_PANEL * len(edges))
                work.operations(4 * samples * self._value.cost + _HALVINGS * (len(rows) + _CALL) * self._value.length)
            return rows, places
        known = self._fixed_roots  # every row has the same ones
        if known is None or known[0] != edges.tobytes():
            known = self._fixed_roots = edges.tobytes(), self._search(np.zeros((1, 1)), edges)[1]
        return np.repeat(np.arange(count), len(known[1])), np.tile(known[1], count)

    def _search(self, x: Floats, edges: Floats) -> tuple[Ints, Floats]:
        steps = max(_PER_PANEL, _SEARCH_POINTS // len(edges))
        grid = np.interp(np.arange((len(edges) - 1) * steps + 1) / steps, np.arange(len(edges)), edges)
        if (found := self._at_levels(x, grid)) is not None:
            return found
        values = self.value(x[:, :, None], grid[None, :])
        signs = np.sign(values)
        rows, cells = np.nonzero(np.abs(np.diff(signs, axis=1)) > 0)
        brackets = [(rows, grid[cells], grid[cells + 1]), *self._hidden_pairs(x, grid, values)]
        rows, left, right = (np.concatenate(column) for column in zip(*brackets, strict=True))
        return rows, _bisect(self._value, x[:, rows], left, right)

    def _at_levels(self, x: Floats, grid: Floats) -> tuple[Ints, Floats] | None:
        """The zeros of a table's knots or of a floor, which may lie far closer together than any samples do.

        The switch's argument is sampled instead, and each level that it passes between two samples is bisected for.
        """
        if self._argument is None:
            return None
        values = self._argument.stacked(x[:, :, None], [grid[None, :]])[0]
        finite = values[np.isfinite(values)]
        levels = levels_of(self.node, finite.min(), finite.max()) if len(finite) else None
        if levels is None:
            return None
        passed = np.searchsorted(levels, values, side="right")
        counts = np.abs(np.diff(passed, axis=1)) * np.isfinite(values[:, 1:] + values[:, :-1])
        rows, cells = (np.repeat(index, counts[counts > 0]) for index in np.nonzero(counts))
        rank = np.arange(len(rows)) - np.repeat(np.cumsum(counts[counts > 0]) - counts[counts > 0], counts[counts > 0])
        wanted = levels[np.minimum(passed[rows, cells], passed[rows, cells + 1]) + rank]
        assert self._less_level is not None
        at = {**dict(enumerate(x[:, rows])), _LEVEL_AXIS: wanted}
        return rows, _bisect(self._less_level, at, grid[cells], grid[cells + 1])

    def _hidden_pairs(self, x: Floats, grid: Floats, values: Floats) -> list[tuple[Ints, Floats, Floats]]:
        """Brackets of two zeros that lie between neighbouring samples, on either side of a dip."""
        before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
        # A dip can reach zero only if its lowest sample is small beside its neighbours.
        dips = (before * here > 0) & (after * here > 0) & (np.abs(here) <= np.minimum(np.abs(before), np.abs(after)))
        rows, cells = np.nonzero(dips & (4 * np.abs(here) < np.abs(before + after)))
        if not len(rows):
            return []
        bottom = _bisect(self._slope, x[:, rows], grid[cells], grid[cells + 2])
        crosses = self.value(x[:, rows], bottom) * here[rows, cells] < 0
        rows, cells, bottom = rows[crosses], cells[crosses], bottom[crosses]
        return [(rows, grid[cells], bottom), (rows, bottom, grid[cells + 2])]


@lru_cache(maxsize=32)
def switches_in_y(kernel: Kernel) -> list[Switch]:
    nodes = [node for node in kernel.switches if node.depends & ON_Y]
    breaks = {node for node in nodes if kernel.switches[node] >= Kind.BREAK}
    return [Switch(node, breaks.isdisjoint(ordered(node.args))) for node in nodes]


def linear_roots(kernel: Kernel, x: Floats, edges: Floats) -> dict[int, Floats]:
    """The zero of each linear switch for each x, by the switch's index.

    Zeros that differ only by rounding become one float, as does a fixed zero and the edge that was put there. Beside
    a singularity even a gap of one float holds a noticeable part of the integral.
    """
    found: dict[int, Floats] = {}
    for index, switch in enumerate(switches_in_y(kernel)):
        if switch.linear:
            root = switch.only_root(x)
            candidates = list(found.values())
            if not switch.node.depends & ON_X:
                candidates.append(edges[np.abs(edges - root[:1, None]).argmin(axis=1)])
            for other in reversed(candidates):
                root = np.where(np.abs(root - other) <= _SAME_FLOAT * np.spacing(np.abs(root)), other, root)
            found[index] = root
    return found
