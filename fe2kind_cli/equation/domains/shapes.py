"""Domains that are no boxes. Each gives a fine quadrature of itself, from which a solver makes its own nodes."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.domains.points import Rule

BATCH = 1 << 16  # points of a fine rule at a time
_GOLDEN = (5**0.5 - 1) / 2
_ON_A_SITE = 1e-9  # of the set's extent


def spread_levels(count: int) -> Floats:
    """Of [0, 1), evenly spread however many of the first are taken. Unlike a stride they follow no row of a grid."""
    return ((np.arange(count) + 0.5) * _GOLDEN) % 1


def joined(batches: Iterator[Rule]) -> Rule:
    nodes, weights = zip(*batches, strict=True)
    return np.hstack(nodes), np.concatenate(weights)


@dataclass(frozen=True, eq=False)
class Shape(Domain):
    @property
    @abstractmethod
    def measure(self) -> float:
        """Its length, area, volume or total weight."""

    @abstractmethod
    def batches(self, spacing: Floats, more: int = 0) -> Iterator[Rule]:
        """A rule with positive weights, whose points are at most about this far apart along each axis, in parts.

        With `more` it is another such rule, however fine the shape's own cells are.
        """

    @property
    def vertices(self) -> Floats | None:
        """(d, n): the places at which results are written, if it has any of its own."""
        return None

    def rule(self, per_axis: int) -> Rule:
        return joined(self.batches(np.full(self.dimension, np.max(self.high - self.low) / per_axis)))

    def nearest(self, points: Floats) -> Floats:
        return points

    def admits(self, points: Floats) -> Mask:
        return self.contains(points)

    def reflect(self, points: Floats) -> tuple[Floats, Floats]:
        """At the walls of the box around it; a point that is then outside it takes the place of one inside."""
        folded, direction = Box(self.low, self.high).reflect(points)
        outside = ~self.contains(folded)
        folded[:, outside] = self.scatter(int(outside.sum()))
        return folded, direction


@dataclass(frozen=True, eq=False)
class Sites(Shape):
    """Points with weights. An integral over them is a sum."""

    kind: ClassVar[str] = "points"
    points: Floats  # (d, n)
    weights: Floats

    @classmethod
    def of(cls, arrays: dict[str, Floats]) -> "Sites":
        points = np.ascontiguousarray(arrays["points"].T)
        weights = arrays.get("weights", np.full(points.shape[1], 1 / points.shape[1]))
        return cls(points.min(axis=1), points.max(axis=1), points, weights)

    @property
    def measure(self) -> float:
        return float(self.weights.sum())

    @property
    def vertices(self) -> Floats:
        return self.points

    def batches(self, spacing: Floats, more: int = 0) -> Iterator[Rule]:
        counted = np.flatnonzero(self.weights)
        for part in np.array_split(counted, 1 + len(counted) // BATCH):
            yield self.points[:, part], self.weights[part]

    def scatter(self, count: int) -> Floats:
        return self.points[:, np.searchsorted(np.cumsum(self.weights), spread_levels(count) * self.measure)]

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points.T)

    def contains(self, points: Floats) -> Mask:
        return np.asarray(self._tree.query(points.T)[0] <= _ON_A_SITE * np.max(self.high - self.low))

    def admits(self, points: Floats) -> Mask:
        """Between the sites the equation gives u, as kriging would."""
        return Box(self.low, self.high).admits(points)

    def __str__(self) -> str:
        return f"{self.points.shape[1]:,} points in {Box(self.low, self.high)}"
