"""A uniform grid over a shape: Lagrange interpolation from it, and its transpose, which spreads weights onto it."""

import math
from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.points import Rule

_POINTS = 1 << 14  # at a time


def _lagrange(local: Floats, order: int) -> Floats:
    """(order, n): each node's share in points that lie `local` spacings past the first."""
    gaps = local - np.arange(order)[:, None]
    before, after = np.ones_like(gaps), np.ones_like(gaps)
    for node in range(1, order):
        before[node], after[-1 - node] = before[node - 1] * gaps[node - 1], after[-node] * gaps[-node]
    scales = [(-1) ** (order - 1 - k) / math.factorial(k) / math.factorial(order - 1 - k) for k in range(order)]
    return np.asarray(before * after * np.array(scales)[:, None])


class UniformGrid(NamedTuple):
    origin: Floats  # (d,)
    spacing: Floats
    counts: Ints
    order: int  # nodes along each axis that a point's value comes from

    @classmethod
    def over(cls, low: Floats, high: Floats, spacing: Floats, order: int) -> "UniformGrid":
        """Centred, so that it keeps a shape's symmetries, and with room for every point's nodes.

        A shape that is flat along an axis lies in one layer of nodes.
        """
        cells = np.maximum(1, np.ceil((high - low) / spacing - 1e-9)).astype(int)
        counts = cells + order - 1
        middle = np.where(high > low, (counts - 1) / 2, order // 2 - 1)
        return cls((low + high) / 2 - spacing * middle, spacing, counts, order)

    @property
    def size(self) -> int:
        return math.prod(self.counts.tolist())

    def points(self, indices: Ints) -> Floats:
        return np.asarray(self.origin[:, None] + self.spacing[:, None] * np.unravel_index(indices, self.counts))

    def holds(self, points: Floats) -> Mask:
        steps = (points - self.origin[:, None]) / self.spacing[:, None]
        return np.asarray(((steps >= 0) & (steps <= self.counts[:, None] - 1)).all(axis=0))

    def _stencils(self, points: Floats) -> tuple[Ints, Floats]:
        """The nodes around each point and their shares, each (order^d, n)."""
        steps = (points - self.origin[:, None]) / self.spacing[:, None]
        first = (np.floor(steps).astype(int) + 1 - self.order // 2).clip(0, self.counts[:, None] - self.order)
        by_axis = [_lagrange(local, self.order) for local in steps - first]
        shares = reduce(lambda a, b: (a[:, None] * b).reshape(-1, a.shape[1]), by_axis)
        offsets = np.ravel_multi_index(tuple(np.indices((self.order,) * len(steps))), self.counts).ravel()
        return np.ravel_multi_index(tuple(first), self.counts) + offsets[:, None], shares

    def spread(self, batches: Iterator[Rule]) -> Floats:
        """(size,): weights on the grid that integrate its interpolants as the rule does. Some are negative."""
        found = np.zeros(self.size)
        for points, weights in batches:
            for start in range(0, len(weights), _POINTS):
                nodes, shares = self._stencils(points[:, start : start + _POINTS])
                np.add.at(found, nodes.ravel(), (shares * weights[start : start + _POINTS]).ravel())
        return found

    def _interpolator(self, points: Floats) -> Any:
        from scipy.sparse import csr_array

        nodes, shares = self._stencils(points)
        return csr_array(
            (shares.T.ravel(), nodes.T.ravel(), len(nodes) * np.arange(points.shape[1] + 1)),
            (points.shape[1], self.size),
        )

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """(n, k) from values (size, k)."""
        found = np.empty((points.shape[1], values.shape[1]), values.dtype)
        values = np.ascontiguousarray(values)
        for start in range(0, len(found), _POINTS):
            found[start : start + _POINTS] = self._interpolator(points[:, start : start + _POINTS]) @ values
        return found
