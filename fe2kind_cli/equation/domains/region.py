"""The part of a box in which a formula holds, with a quadrature that follows its boundary.

Along the last axis the boundary is found as the zeros of the formula's switches. Each axis before it has panels that
are halved until the integral over the later axes is a polynomial on each, so they crowd at corners and tangents.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import Rule, gauss, halton, lobatto
from fe2kind_cli.equation.domains.shapes import BATCH, Shape
from fe2kind_cli.equation.roots import Switch
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import ON_Y, Expr, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind, find_switches

_NODES = 8  # in a panel
_UNRESOLVED = {1: 0.0, 2: 1e-10, 3: 1e-6}  # of the measure, that one panel may miss, by the dimension
_ROUGH_PANELS = 5  # that miss so much with one sign, at the most
_HALVINGS = 40
_MOST_PANELS = 200  # for each line, on average: a boundary that needs more is rough everywhere
_LINES = 4096  # at a time
_TRIED = 1 << 16  # points of the box, in search of the region
_SCANS, _SCAN_PANELS = 256, 64  # lines along an axis on which thin parts are sought, and the panels of each
_THIN, _MOST_MARKS = 0.03, 32  # of the box's side; and how many such parts are marked along an axis
_NEARLY = 1e-12  # of the box: a point this near to the region is the rounding of one on its boundary


class _Pieces(NamedTuple):
    """Intervals along the last axis. `owners` are the points of the earlier axes whose slices they belong to."""

    owners: Ints
    places: Floats  # (d - 1, n)
    weights: Floats
    starts: Floats
    ends: Floats

    def take(self, chosen: Mask) -> "_Pieces":
        return _Pieces(*(part[..., chosen] for part in self))


def _together(parts: list[_Pieces]) -> _Pieces:
    return _Pieces(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Region(Shape):
    kind: ClassVar[str] = "region"
    condition: Expr  # in x: 1 inside, and 0 outside
    text: str

    @property
    def box(self) -> Box:
        return Box(self.low, self.high)

    @property
    def inside(self) -> Expr:
        return self.condition

    @property
    def unresolved(self) -> float:
        return _ROUGH_PANELS * _UNRESOLVED[self.dimension]

    @cached_property
    def _program(self) -> Program:
        return Program([self.condition])

    def contains(self, points: Floats) -> Mask:
        return np.asarray(self.box.contains(points) & (self._program.stacked(points)[0] > 0))

    def admits(self, points: Floats) -> Mask:
        reach = _NEARLY * (
            np.abs(points) + np.where(np.isfinite(self.high - self.low), self.high - self.low, 0)[:, None]
        )
        corners = np.random.default_rng(0).choice([-1, 1], (2 ** min(self.dimension + 2, 6), self.dimension, 1))
        return np.asarray(np.any([self.contains(points + corner * reach) for corner in corners], axis=0))

    @cached_property
    def _switches(self) -> list[Switch]:
        last = {variable("x", self.dimension - 1): variable("y", 0)}
        condition = substitute(self.condition, last)
        found = [node for node, kind in find_switches(condition).items() if kind >= Kind.BREAK]
        return [Switch(node, innermost=False) for node in found if node.depends & ON_Y]

    def _intervals(self, places: Floats, panels: int) -> _Pieces:
        """The parts inside the region of the lines along the last axis through points (d - 1, n).

        Each line is cut at the zeros of the condition's switches, and a part is kept if its middle lies inside.
        """
        count, search = places.shape[1], np.linspace(self.low[-1], self.high[-1], panels + 1)
        cuts = [(np.arange(count), np.full(count, end)) for end in search[[0, -1]]]
        cuts += [switch.roots(places if len(places) else np.zeros((1, count)), search) for switch in self._switches]
        lines, at = (np.concatenate(column) for column in zip(*cuts, strict=True))
        order = np.lexsort((at, lines))
        lines, at = lines[order], at[order]
        found = _Pieces(lines[1:], places[:, lines[1:]], np.ones(len(at) - 1), at[:-1], at[1:])
        found = found.take((lines[1:] == lines[:-1]) & (at[1:] > at[:-1]))
        return found.take(self.contains(np.vstack([found.places, (found.starts + found.ends) / 2])))

    def _thin_parts(self, axis: int) -> Floats:
        """A place in each slit or strip that is thin along an axis, since the slices could pass on both sides."""
        order = list(range(self.dimension))
        order[axis], order[-1] = order[-1], order[axis]
        swap = {variable("x", a): variable("x", b) for a, b in enumerate(order)}
        turned = Region(self.low[order], self.high[order], substitute(self.condition, swap), self.text)
        found = turned._intervals(turned.box.from_unit(halton(self.dimension, _SCANS))[:-1], _SCAN_PANELS)
        follows = found.owners[1:] == found.owners[:-1]
        starts = np.concatenate([found.starts, found.ends[:-1][follows]])
        ends = np.concatenate([found.ends, found.starts[1:][follows]])
        is_open, marks = (ends > starts) & (ends - starts < _THIN * (self.high - self.low)[axis]), list[float]()
        while is_open.any() and len(marks) < _MOST_MARKS:
            first, last = np.sort(starts[is_open]), np.sort(ends[is_open])
            middles = (starts + ends)[is_open] / 2
            marks.append(middles[(np.searchsorted(first, middles) - np.searchsorted(last, middles)).argmax()])
            is_open &= (starts > marks[-1]) | (ends < marks[-1])
        return np.array(marks)

    @cached_property
    def _marks(self) -> list[Floats]:
        return [self._thin_parts(axis) for axis in range(self.dimension - 1)]

    def _slices(self, places: Floats, counts: Ints) -> _Pieces:
        """A rule over the slices through points (k, n) of the first k axes, as weighted intervals along the last axis.

        It recurses on the next axis. Each of that axis's panels has Lobatto's nodes, and is halved while the measures
        of the slices through them are not a polynomial.

        counts: (d,), the panels that each axis starts with.
        """
        axis, count = places.shape
        if axis == self.dimension - 1:
            firsts = range(0, count, _LINES)
            parts = [self._intervals(places[:, start : start + _LINES], int(counts[axis])) for start in firsts]
            return _together(
                [part._replace(owners=part.owners + start) for part, start in zip(parts, firsts, strict=True)]
            )
        nodes, weights, to_tail = lobatto(_NODES)
        edges = np.union1d(np.linspace(self.low[axis], self.high[axis], counts[axis] + 1), self._marks[axis])
        owners = np.repeat(np.arange(count), len(edges) - 1)
        starts, widths, allowed, done = np.tile(edges[:-1], count), np.tile(np.diff(edges), count), None, []
        for halving in range(_HALVINGS):
            along = (starts[:, None] + widths[:, None] * nodes).clip(max=edges[-1]).ravel()
            found = self._slices(np.vstack([np.repeat(places[:, owners], _NODES, axis=1), along]), counts)
            sizes = widths[:, None] * np.bincount(found.owners, self._sizes(found), len(along)).reshape(-1, _NODES)
            allowed = allowed or _UNRESOLVED[self.dimension] * np.bincount(owners, sizes @ weights).max()
            is_rough = np.abs(sizes @ to_tail.T).sum(axis=1) > allowed
            is_rough &= halving + 1 < _HALVINGS and len(owners) < (_MOST_PANELS + len(edges)) * count
            panel, node = np.divmod(found.owners, _NODES)
            found = found._replace(owners=owners[panel], weights=found.weights * widths[panel] * weights[node])
            done.append(found.take(~is_rough[panel]))
            if not is_rough.any():
                break
            starts, widths = starts[is_rough], widths[is_rough] / 2
            owners = np.tile(owners[is_rough], 2)
            starts, widths = np.append(starts, starts + widths), np.tile(widths, 2)
        return _together(done)

    def _sizes(self, pieces: _Pieces) -> Floats:
        """Their measures, weighted unevenly so that two boundaries that move together are noticed too."""
        middles = np.vstack([pieces.places, (pieces.starts + pieces.ends) / 2])
        unit = (middles - self.low[:, None]) / (self.high - self.low)[:, None]
        return np.asarray(pieces.weights * (pieces.ends - pieces.starts) * (1 + unit[1:].sum(axis=0)))

    def batches(self, spacing: Floats, more: int = 0) -> Iterator[Rule]:
        counts = np.ceil((self.high - self.low) / spacing / _NODES).astype(int) + 1 + more
        with np.errstate(all="ignore"):
            pieces = self._slices(np.empty((0, 1)), counts)
        if not len(pieces.starts):
            raise InputError(
                f"no part of the box was found in which {self.text}. Check it, or narrow the box.", ("domain",)
            )
        lengths, (nodes, weights) = pieces.ends - pieces.starts, gauss(_NODES)
        parts = np.ceil(lengths / (self.high - self.low)[-1] * counts[-1]).astype(int)
        piece = np.repeat(np.arange(len(parts)), parts)
        rank = np.arange(len(piece)) - np.searchsorted(piece, piece)
        for start in range(0, len(piece), BATCH // _NODES):
            own, at = (one[start : start + BATCH // _NODES] for one in (piece, rank))
            width = (lengths / parts)[own, None]
            last = pieces.starts[own, None] + width * (at[:, None] + (nodes + 1) / 2)
            places = np.repeat(pieces.places[:, own], _NODES, axis=1)
            yield np.vstack([places, last.ravel()]), (pieces.weights[own, None] * width * weights / 2).ravel()

    @cached_property
    def measure(self) -> float:
        return float(self.rule(16)[1].sum())

    def scatter(self, count: int) -> Floats:
        """Those of the box's that lie inside, repeated if the region is a tiny part of it."""
        for tried in (4 * count + 64, max(_TRIED, 8 * count)):
            points = self.box.from_unit(halton(self.dimension, tried))
            points = points[:, self.contains(points)]
            if points.shape[1] >= count:
                break
        if not points.shape[1]:
            raise InputError(
                f"none of {tried:,} points of the box has {self.text}. Check it, or narrow the box.", ("domain",)
            )
        return points[:, np.arange(count) % points.shape[1]]

    def __str__(self) -> str:
        return f"{self.box} where {self.text}"
