"""Grids in several dimensions: a rule for each axis, in coordinates that may be sheared, less the far corners."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.points import gauss

_GAUSS_NODES = 1.5  # for each step: Gauss nodes are π/2 times sparser in the middle than evenly spaced ones
_RIPPLE = 0.88 * math.pi  # at π itself a wave has one phase only, and misses whatever is symmetric
_LEAST_COMPONENT = 0.15  # of a point's distance: an axis that it is less far out along is not stretched for it
_LEEWAY = 1.05  # on the stretch of the other axes, which makes up for that
_FEWEST = 2  # Gauss nodes between two cuts


class AxisRule(NamedTuple):
    nodes: Floats
    weights: Floats
    ripple: Floats  # a complex wave near the highest frequency: its weighted sum is zero for a resolved function
    outness: Floats  # from -1 to 1: how far a node is towards an end that is cut off; 0 towards a wall


@dataclass(frozen=True)
class Axis:
    """Nodes are evenly spaced in t, where z = centre + step·sinh(growth·t)/growth.

    An axis with no walls or breaks has the trapezoid rule in t. Any other has a Gauss rule between each two of them.
    """

    centre: float
    step: float
    growth: float
    ends: tuple[float, float]
    walls: tuple[bool, bool]  # which ends are the domain's own
    breaks: tuple[float, ...] = ()
    fewest: tuple[int, ...] = ()  # Gauss nodes in each segment, so that none keeps its nodes when the axis is refined

    def to_t(self, z: Floats) -> Floats:
        steps = (z - self.centre) / self.step
        return np.arcsinh(self.growth * steps) / self.growth if self.growth else steps

    def to_z(self, t: Floats) -> Floats:
        return self.centre + self.step * (np.sinh(self.growth * t) / self.growth if self.growth else t)

    def spacing(self, z: Floats) -> Floats:
        return np.asarray(np.hypot(self.step, self.growth * (z - self.centre)))

    def outness(self, z: Floats) -> Floats:
        """How far each point is towards an end that is cut off: -1 or 1 at the cut, and 0 towards a wall."""
        offset, (low, high) = z - self.centre, self.reaches
        return np.where(offset < 0, 0 if self.walls[0] else offset / low, 0 if self.walls[1] else offset / high)

    @property
    def reaches(self) -> Floats:
        """(2,): the distance from the centre to each end."""
        return np.asarray(np.abs(np.array(self.ends) - self.centre))

    def stretched(self, factors: Floats) -> Floats:
        """The ends, with each open one's distance from the centre multiplied."""
        ends = np.array(self.ends)
        return np.where(np.array(self.walls) | (factors == 1), ends, self.centre + factors * (ends - self.centre))

    @cached_property
    def _cuts(self) -> Floats:
        inner = [place for place in self.breaks if self.ends[0] < place < self.ends[1]]
        return self.to_t(np.array([self.ends[0], *inner, self.ends[1]]))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        """The Gauss nodes in each segment; empty for the trapezoid rule."""
        if len(self._cuts) == 2 and not any(self.walls):
            return ()
        needed = np.maximum(_FEWEST, np.round(_GAUSS_NODES * np.diff(self._cuts)))
        return tuple(map(int, np.maximum(needed, self.fewest) if len(self.fewest) == len(needed) else needed))

    @property
    def size(self) -> int:
        return sum(self.counts) or math.ceil(self._cuts[1] - self._cuts[0])

    @cached_property
    def rule(self) -> AxisRule:
        """The nodes and weights in z.

        Between Gauss nodes the highest frequency is the last two Legendre polynomials, which the barycentric weights
        give.
        """
        parts = []
        for low, high, count in zip(self._cuts, self._cuts[1:], self.counts, strict=False):
            nodes, weights = gauss(count)
            barycentric = (-1.0) ** np.arange(count) * np.sqrt((1 - nodes**2) / weights)
            half = (high - low) / 2
            ripple = (1 + 1j * nodes) * barycentric / np.abs(barycentric).max()
            parts.append((low + half * (nodes + 1), half * weights, ripple))
        if not parts:  # no node sits at the centre, where a narrow peak would be counted many times over
            whole = np.arange(math.ceil(self._cuts[0] - 0.5), math.floor(self._cuts[1] - 0.5) + 1)
            parts.append((whole + 0.5, np.ones(len(whole)), np.exp(1j * _RIPPLE * whole)))
        t, weights, ripple = (np.concatenate(column) for column in zip(*parts, strict=True))
        nodes = self.to_z(t)
        return AxisRule(nodes, weights * self.spacing(nodes), ripple, self.outness(nodes))


@dataclass(frozen=True, eq=False)
class Grid:
    """The product of the axes' rules in the coordinates z, where x = frame·z.

    A density is negligible in the corners of an unbounded grid long before it is on the axes. So only the nodes inside
    the ellipsoid that touches the cut-off ends are kept.
    """

    axes: tuple[Axis, ...]
    frame: Floats  # (d, d)

    @classmethod
    def over(cls, low: Floats, high: Floats, spacing: Floats) -> "Grid":
        """On a bounded box."""
        sides = zip(low, high, spacing, strict=True)
        return cls(tuple(Axis((a + b) / 2, step, 0.0, (a, b), (True, True)) for a, b, step in sides), np.eye(len(low)))

    @property
    def least_ratios(self) -> Floats:
        """(d,): what each axis's spacing must be divided by, for its nodes to change."""
        return np.zeros(len(self.axes))

    @property
    def neglected(self) -> float:
        """The share of an integral that its rule may miss, however fine it is."""
        return 0.0

    @property
    def rough_size(self) -> float:
        """The number of nodes, near enough, without making them."""
        # An axis that spreads has few of its nodes far out, where the corners are.
        opened = sum(not all(axis.walls) and axis.growth * axis.reaches.max() < 2 * axis.step for axis in self.axes)
        ball = math.pi ** (opened / 2) / math.gamma(opened / 2 + 1) / 2**opened
        return float(ball * math.prod(float(axis.size) for axis in self.axes))

    @cached_property
    def indices(self) -> Ints:
        """(d, n): each node's place along each axis."""
        squares = reduce(np.add.outer, [axis.rule.outness**2 for axis in self.axes])
        return np.array(np.nonzero(squares <= 1))

    def along_axes(self, name: str) -> Floats:
        """(d, n): one field of the axes' rules at each node."""
        return np.array([getattr(axis.rule, name)[index] for axis, index in zip(self.axes, self.indices, strict=True)])

    @cached_property
    def coordinates(self) -> Floats:
        return self.along_axes("nodes")

    @cached_property
    def nodes(self) -> Floats:
        return np.asarray(self.frame @ self.coordinates)

    @cached_property
    def weights(self) -> Floats:
        return np.asarray(self.along_axes("weights").prod(axis=0) * abs(np.linalg.det(self.frame)))

    def between(self, low: Floats, high: Floats) -> "Grid":
        """With its walls at these places, (d,) each. They lie on axes along which x is its own coordinate."""
        axes = [
            replace(axis, ends=tuple(np.where(axis.walls, walls, axis.ends)))
            for axis, walls in zip(self.axes, np.transpose([low, high]), strict=True)
        ]
        return Grid(tuple(axes), self.frame)

    def finer(self, ratio: float, more: int) -> "Grid":
        """With its spacing divided by a ratio, and at least so many more Gauss nodes between each two cuts."""
        axes = [
            replace(axis, step=axis.step / own, growth=axis.growth / own, fewest=tuple(n + more for n in axis.counts))
            for axis, own in zip(self.axes, np.maximum(ratio, self.least_ratios), strict=True)
        ]
        return Grid(tuple(axes), self.frame)

    @cached_property
    def radii(self) -> Floats:
        """(n,): each node's distance from the centre, as a share of the way to where the grid is cut off."""
        return np.asarray(np.linalg.norm(self.along_axes("outness"), axis=0))

    def to_coordinates(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.frame, points))

    def outness(self, coordinates: Floats) -> Floats:
        return np.array([axis.outness(z) for axis, z in zip(self.axes, coordinates, strict=True)])

    def holds(self, coordinates: Floats) -> Mask:
        return np.asarray((self.outness(coordinates) ** 2).sum(axis=0) <= 1)

    def covering(self, coordinates: Floats) -> "Grid":
        """The grid with its open ends moved out until it holds these points."""
        outness = self.outness(coordinates)
        radii = np.linalg.norm(outness, axis=0)
        # An axis that a point is hardly out along need not grow for it, if the others grow a little more.
        stretches = np.where(np.abs(outness) > _LEAST_COMPONENT * radii, _LEEWAY * radii, 0) * (radii > 1)
        axes = []
        for axis, out, stretch in zip(self.axes, outness, stretches, strict=True):
            factors = np.array([stretch[out < 0].max(initial=1), stretch[out > 0].max(initial=1)])
            low, high = axis.stretched(factors)
            axes.append(replace(axis, ends=(float(low), float(high))))
        return Grid(tuple(axes), self.frame)

    def spacing(self, coordinates: Floats) -> Floats:
        """(d, n): the distance between the nodes around each point, along each axis."""
        rules = [axis.rule for axis in self.axes]
        return np.array([np.interp(z, rule.nodes, rule.weights) for rule, z in zip(rules, coordinates, strict=True)])
