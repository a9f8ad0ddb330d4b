"""Where an equation lives. A domain integrates over itself, says what it contains, and scatters points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.domains.points import Rule, composite_gauss, halton, tensor_rule
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import ONE, Expr

_ON_THE_WALL = 1e-12  # a point this near to the domain is the rounding of one on its wall


@dataclass(frozen=True, eq=False)
class Domain(ABC):
    """`low` and `high`, of shape (d,), are the corners of the smallest box around the domain."""

    kind: ClassVar[str]  # as `Solver.domains` lists it
    low: Floats
    high: Floats

    @staticmethod
    def from_sides(sides: list[tuple[float, float]]) -> "Box":
        for low, high in sides:
            if not low < high:
                raise InputError(f"a domain is [low, high] with low < high, not [{low:g}, {high:g}].", ("domain",))
        return Box(*np.array(sides, dtype=float).T.copy())

    @staticmethod
    def whole_space(dimension: int) -> "Box":
        return Domain.from_sides([(-np.inf, np.inf)] * dimension)

    @property
    def dimension(self) -> int:
        return len(self.low)

    @property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.high - self.low).all())

    @property
    def has_walls(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def clip(self, points: Floats) -> Floats:
        """The nearest points in the box around the domain. The first axis of `points` holds the coordinates."""
        shape = (-1,) + (1,) * (points.ndim - 1)
        return np.asarray(np.clip(points, self.low.reshape(shape), self.high.reshape(shape)))

    @property
    def whole(self) -> Mask:
        """The axes that hold whole numbers only."""
        return np.zeros(self.dimension, bool)

    def rounded(self, points: Floats) -> Floats:
        """Points (d, n), with whole numbers on those axes."""
        return points

    def nearest(self, points: Floats) -> Floats:
        """The nearest points (d, n) at which a solution has a value of its own."""
        return self.rounded(self.clip(points))

    @property
    def inside(self) -> Expr:
        """A formula in x that is 1 in the domain, and 0 in the rest of its box or its cells."""
        return ONE

    @property
    def cell_corners(self) -> Floats | None:
        """Of a mesh: (d, cells, 2^k), each cell as the image of a cube."""
        return None

    @property
    def unresolved(self) -> float:
        """The share of an integral that its rules may miss at the boundary, however fine they are."""
        return 0.0

    @property
    def own_dimension(self) -> int:
        """2 for a surface in space."""
        return self.dimension

    def admits(self, points: Floats) -> Mask:
        """Whether a solution has a value of its own at each point: it lies inside, or misses a wall by rounding."""
        return np.asarray((np.abs(self.nearest(points) - points) <= _ON_THE_WALL * np.abs(points)).all(axis=0))

    @abstractmethod
    def contains(self, points: Floats) -> Mask:
        """For points (d, n): (n,)."""

    @abstractmethod
    def scatter(self, count: int) -> Floats:
        """Evenly spread points (d, count) of a bounded domain, the same at every call."""

    @abstractmethod
    def rule(self, per_axis: int) -> Rule:
        """A quadrature of smooth functions over a bounded domain, with about this many nodes across it."""

    @abstractmethod
    def reflect(self, points: Floats) -> tuple[Floats, Floats]:
        """Fold points back at the walls. Also gives -1 for each coordinate whose direction was reversed, else 1."""


@dataclass(frozen=True, eq=False)
class Box(Domain):
    """A product of intervals, whose ends may be infinite."""

    kind: ClassVar[str] = "box"

    def contains(self, points: Floats) -> Mask:
        return np.asarray(((points >= self.low[:, None]) & (points <= self.high[:, None])).all(axis=0))

    def from_unit(self, unit: Floats) -> Floats:
        """Points of the unit cube, carried into this box, which must be bounded."""
        return np.asarray(self.low[:, None] + (self.high - self.low)[:, None] * unit)

    def scatter(self, count: int) -> Floats:
        return self.from_unit(halton(self.dimension, count))

    def rule(self, per_axis: int) -> Rule:
        return tensor_rule([composite_gauss(side, per_axis) for side in np.column_stack([self.low, self.high])])

    def reflect(self, points: Floats) -> tuple[Floats, Floats]:
        folded, direction = points.copy(), np.ones_like(points)
        for axis, (low, high) in enumerate(zip(self.low, self.high, strict=True)):
            out = np.flatnonzero((points[axis] < low) | (points[axis] > high))
            values = points[axis, out]
            if np.isfinite(high - low):
                phase = (values - low) / (high - low) % 2
                folded[axis, out] = low + (high - low) * np.minimum(phase, 2 - phase)
                direction[axis, out] = np.where(phase > 1, -1, 1)
            else:
                folded[axis, out] = 2 * (low if np.isfinite(low) else high) - values
                direction[axis, out] = -1
        return folded, direction

    def __str__(self) -> str:
        sides = [f"[{low:.10g}, {high:.10g}]" for low, high in zip(self.low, self.high, strict=True)]
        is_cube = len(sides) > 1 and len(set(sides)) == 1
        return f"{sides[0]}^{len(sides)}" if is_cube else " × ".join(sides)
