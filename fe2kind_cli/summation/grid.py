"""A uniform grid with local Lagrange weights: spreading points onto it, and reading values back."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.quadrature.boxes import grid_points

STENCIL = 8
_OFFSETS = np.arange(STENCIL)
_FROM_POWERS = np.linalg.inv(np.vander(_OFFSETS - (STENCIL - 1) / 2, increasing=True)).T
_CHUNK = 1 << 16  # weights at a time, which stay in cache


@dataclass(frozen=True, eq=False)
class Grid:
    """`count` nodes per axis. They reach half a stencil past the box [low, high] that the grid serves."""

    low: Floats
    high: Floats
    count: int

    @cached_property
    def _step(self) -> Floats:
        return np.asarray((self.high - self.low) / (self.count - STENCIL))

    @cached_property
    def nodes(self) -> Floats:
        first = self.low - (STENCIL // 2 - 1) * self._step
        return grid_points(
            [start + step * np.arange(self.count) for start, step in zip(first, self._step, strict=True)]
        )

    def _stencils(self, points: Floats) -> Iterator[tuple[slice, Ints, Floats]]:
        """For each chunk of points, the indices and weights of their nodes, both of shape (STENCIL^d, chunk)."""
        size = _CHUNK // STENCIL ** len(points)
        for start in range(0, points.shape[1], size):
            chunk = slice(start, start + size)
            for axis, values in enumerate(points[:, chunk]):
                place = (values - self.low[axis]) / self._step[axis]
                cell = place.astype(np.intp)
                powers = np.empty((STENCIL, len(cell)))
                powers[0], powers[1] = 1, place - cell - 0.5
                for power in range(2, STENCIL):
                    np.multiply(powers[power - 1], powers[1], out=powers[power])
                along, local = cell + _OFFSETS[:, None], _FROM_POWERS @ powers
                if axis == 0:
                    indices, weights = along, local
                else:
                    indices = (indices[:, None] * self.count + along).reshape(-1, len(cell))
                    weights = (weights[:, None] * local).reshape(-1, len(cell))
            yield chunk, indices, weights

    def spread(self, points: Floats, masses: Floats | None = None) -> Floats:
        result = np.zeros(self.nodes.shape[1])
        for chunk, indices, weights in self._stencils(points):
            result += np.bincount(
                indices.ravel(), (weights if masses is None else weights * masses[chunk]).ravel(), len(result)
            )
        return result

    def read(self, values: Floats, points: Floats) -> Floats:
        """Interpolate each row of `values`, given at the nodes, to the points."""
        result = np.empty((len(values), points.shape[1]))
        for chunk, indices, weights in self._stencils(points):
            for row, on_nodes in enumerate(values):
                result[row, chunk] = np.einsum("sn,sn->n", on_nodes.take(indices), weights)
        return result
