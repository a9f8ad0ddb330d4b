"""Charts: a domain as the image of unit cubes, so that one integrator serves boxes, regions and meshes."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.cells import volumes
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.quadrature.grids import Grid

_EPSILON = float(np.finfo(float).eps)


class Boxes(NamedTuple):
    """Boxes inside the unit cubes of a chart with k dimensions."""

    cube: Ints  # (n,): the cube that each lies in
    low: Floats  # (k, n)
    high: Floats
    origin: Ints  # (n,): the first box that each was cut from
    axes: Ints  # (k, n): the order of integration in each, the outermost axis first

    @classmethod
    def tiling(cls, counts: Ints) -> "Boxes":
        """Cut each cube into equal boxes. counts: (k, cubes), along each of its axes."""
        totals = counts.prod(axis=0)
        cube = np.repeat(np.arange(len(totals)), totals)
        rank = np.arange(len(cube)) - np.searchsorted(cube, cube)
        own = counts[:, cube]
        strides = np.cumprod(own, axis=0) // own
        position = rank // strides % own
        axes = np.tile(np.arange(len(counts))[:, None], len(cube))
        return cls(cube, position / own, (position + 1) / own, np.arange(len(cube)), axes)

    @classmethod
    def joined(cls, parts: list["Boxes"]) -> "Boxes":
        return cls(*(np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)))

    @property
    def size(self) -> int:
        return len(self.cube)

    @property
    def widths(self) -> Floats:
        return np.asarray(self.high - self.low)

    def take(self, chosen: Any) -> "Boxes":
        return Boxes(*(column[..., chosen] for column in self))

    def split(self, places: Floats) -> "Boxes":
        """Cut each box at a point. places: (k, n), with NaN on each axis that is to stay whole."""
        boxes = self
        for axis in range(len(places)):
            cut = np.flatnonzero(np.isfinite(places[axis]))
            upper, high = boxes.take(cut), boxes.high.copy()
            upper.low[axis] = high[axis, cut] = places[axis, cut]
            boxes = Boxes.joined([boxes._replace(high=high), upper])
            places = np.hstack([places, places[:, cut]])
        return boxes


class Chart(ABC):
    """Maps from unit cubes of k dimensions into a domain of d. On a surface k is less than d."""

    dimension: int  # k
    cubes: int
    rounding: float  # of x, in the cubes' coordinates: points that are nearer than this cannot be told apart

    @abstractmethod
    def place(self, cube: Ints, unit: Floats) -> Floats:
        """The points (d, n) of the domain, from each one's cube (n,) and its coordinates (k, n) in that."""

    @abstractmethod
    def density(self, cube: Ints, unit: Floats) -> Floats:
        """(n,): the domain's measure over the cube's, at the same points."""

    @abstractmethod
    def boxes(self, spacings: float, most: float = np.inf) -> Boxes:
        """Boxes that cover the domain and are so many of the solver's spacings wide, with `most` across it."""


class GridChart(Chart):
    """One cube over a grid, in whose coordinates the grid's nodes are about evenly spaced."""

    cubes = 1

    def __init__(self, grid: Grid) -> None:
        self._grid, self.dimension = grid, len(grid.axes)
        ends = np.array([axis.ends for axis in grid.axes])
        self._first, self._last = np.transpose([axis.to_t(own) for axis, own in zip(grid.axes, ends, strict=True)])
        self.rounding = _EPSILON * float((np.abs(ends).max(axis=1) / np.ptp(ends, axis=1)).max() + 1)

    def _coordinates(self, unit: Floats) -> Floats:
        steps = self._first[:, None] + (self._last - self._first)[:, None] * unit
        return np.array([axis.to_z(along) for axis, along in zip(self._grid.axes, steps, strict=True)])

    def place(self, cube: Ints, unit: Floats) -> Floats:
        return np.asarray(self._grid.frame @ self._coordinates(unit))

    def density(self, cube: Ints, unit: Floats) -> Floats:
        spacings = [axis.spacing(z) for axis, z in zip(self._grid.axes, self._coordinates(unit), strict=True)]
        volume = np.prod(self._last - self._first) * abs(np.linalg.det(self._grid.frame))
        return np.asarray(volume * np.prod(spacings, axis=0))

    def boxes(self, spacings: float, most: float = np.inf) -> Boxes:
        """Without the far corners that the grid leaves out too."""
        counts = np.ceil(np.minimum((self._last - self._first) / spacings, most)).astype(int)
        boxes = Boxes.tiling(counts[:, None])
        centre = np.array([[axis.centre] for axis in self._grid.axes])
        nearest = centre.clip(self._coordinates(boxes.low), self._coordinates(boxes.high))
        return boxes.take(self._grid.holds(nearest))


class MeshChart(Chart):
    """A cube for each cell of a mesh, mapped multilinearly. A simplex is a cube of which some corners coincide.

    corners: (d, cells, 2^k). spacing: (d,), that of the solver's nodes.
    """

    def __init__(self, corners: Floats, spacing: Floats) -> None:
        self._corners, self._spacing = corners, spacing
        self.cubes, self.dimension = corners.shape[1], corners.shape[2].bit_length() - 1
        self._vertices = grid_points([np.arange(2)] * self.dimension)[:, :, None]
        usual_width = np.median(np.ptp(corners, axis=2).max(axis=0))
        self.rounding = _EPSILON * float(np.abs(corners).max() / usual_width + 1)

    def _blend(self, cube: Ints, factors: Floats) -> Floats:
        """Offsets from each cell's first corner, which keep their digits at map coordinates."""
        corners = self._corners[:, cube]
        return np.asarray(np.einsum("dnc,cn->dn", corners - corners[:, :, :1], factors.prod(axis=0)))

    def _factors(self, unit: Floats) -> Floats:
        """(k, corners, n): their product over the first axis is each corner's share in each point."""
        return np.where(self._vertices, unit[:, None], 1 - unit[:, None])

    def _tangents(self, cube: Ints, unit: Floats) -> Floats:
        """(k, d, n): the map's derivatives."""
        tangents = []
        for axis in range(self.dimension):
            factors = self._factors(unit)
            factors[axis] = 2 * self._vertices[axis] - 1
            tangents.append(self._blend(cube, factors))
        return np.array(tangents)

    def place(self, cube: Ints, unit: Floats) -> Floats:
        return np.asarray(self._corners[:, cube, 0] + self._blend(cube, self._factors(unit)))

    def density(self, cube: Ints, unit: Floats) -> Floats:
        return volumes(np.moveaxis(self._tangents(cube, unit), 0, -1))

    def boxes(self, spacings: float, most: float = np.inf) -> Boxes:
        extent = np.ptp(self._corners, axis=(1, 2))
        width = np.maximum(spacings * self._spacing, extent.max() / most)
        tangents = self._tangents(np.arange(self.cubes), np.ones((self.dimension, self.cubes)))
        lengths = np.linalg.norm(tangents / width[:, None], axis=1)
        return Boxes.tiling(np.ceil(lengths).clip(1).astype(int))
