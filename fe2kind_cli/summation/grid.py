"""A uniform grid with local Lagrange weights: spreading points onto it, and reading values back."""

import inspect
from dataclasses import dataclass
from functools import cache, cached_property
from types import ModuleType

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.compiler.cache import load
from fe2kind_cli.equation.domains.points import grid_points

STENCIL = 8


def _weigh(place: float, weights: Floats, axis: int) -> int:
    """The first node of a point's stencil, with the stencil's weights written to weights[axis]."""
    cell = int(place)
    t = place - cell + 3
    w01, w23, w45, w67 = t * (t - 1), (t - 2) * (t - 3), (t - 4) * (t - 5), (t - 6) * (t - 7)
    low, high = w01 * w23, w45 * w67
    weights[axis, 0], weights[axis, 1] = (t - 1) * w23 * high / -5040, t * w23 * high / 720
    weights[axis, 2], weights[axis, 3] = (t - 3) * w01 * high / -240, (t - 2) * w01 * high / 144
    weights[axis, 4], weights[axis, 5] = (t - 5) * w67 * low / -144, (t - 4) * w67 * low / 240
    weights[axis, 6], weights[axis, 7] = (t - 7) * w45 * low / -720, (t - 6) * w45 * low / 5040
    return cell


def _transfer(places: Floats, count: int, at_points: Floats, at_nodes: Floats, reading: bool) -> None:
    """Add each row of one array to the other, through the weights. `places` are in units of the grid's step."""
    weights, lines = np.ones((2, 8)), 1 if len(places) == 1 else 8
    for i in range(places.shape[1]):
        first = _weigh(places[-1, i], weights, 1)
        if lines > 1:
            first += count * _weigh(places[0, i], weights, 0)
        for row in range(len(at_points)):
            for line in range(lines):
                start = np.uint64(first + count * line)
                if reading:
                    total = 0.0
                    for k in range(8):
                        total += weights[1, k] * at_nodes[row, start + np.uint64(k)]
                    at_points[row, i] += weights[0, line] * total
                else:
                    mass = weights[0, line] * at_points[row, i]
                    for k in range(8):
                        at_nodes[row, start + np.uint64(k)] += mass * weights[1, k]


@cache
def compiled_transfer() -> ModuleType:
    options = 'fastmath=True, error_model="numpy"'
    return load(
        "from __future__ import annotations\nimport numpy as np\nfrom numba import njit\n"
        f'@njit(inline="always", {options})\n{inspect.getsource(_weigh)}'
        f'@njit("void(f8[:, ::1], i8, f8[:, ::1], f8[:, ::1], b1)", {options}, nogil=True, cache=CACHE)\n'
        + inspect.getsource(_transfer)
    )


@dataclass(frozen=True, eq=False)
class Grid:
    """`count` nodes per axis. They reach half a stencil past the box [low, high], in which all points must lie."""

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

    def _places(self, points: Floats) -> Floats:
        places = np.ascontiguousarray((points - self.low[:, None]) / self._step[:, None])
        if not 0 <= places.min() <= places.max() < self.count - STENCIL + 1:  # the compiled loop checks no bounds
            raise FloatingPointError("a point lies outside the grid")
        return places

    def spread(self, points: Floats, masses: Floats | None = None) -> Floats:
        result, at_points = np.zeros((1, self.nodes.shape[1])), np.ones(points.shape[1]) if masses is None else masses
        compiled_transfer()._transfer(self._places(points), self.count, at_points[None], result, False)
        return np.asarray(result[0])

    def read(self, values: Floats, points: Floats) -> Floats:
        """Interpolate each row of `values`, given at the nodes, to the points."""
        result = np.zeros((len(values), points.shape[1]))
        compiled_transfer()._transfer(self._places(points), self.count, result, np.ascontiguousarray(values), True)
        return result
