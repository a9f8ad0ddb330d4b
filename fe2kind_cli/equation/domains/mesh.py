"""A mesh as a domain. It gives the shape, and the places for output; its cells do not limit the accuracy."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.cells import Cells, cells_of, warped_area
from fe2kind_cli.equation.domains.points import Rule, grid_points, halton
from fe2kind_cli.equation.domains.shapes import BATCH, Shape, spread_levels
from fe2kind_cli.errors import InputError

_FEWEST = 2  # Gauss nodes along a cell, which integrate a cubic
_DENSER = 1.25  # nodes for each spacing, since Gauss's are sparser in the middle
_COUNTS = np.unique(np.ceil(1.3 ** np.arange(60))).astype(int)  # counts are rounded up to these, so that groups are few
_ON_A_WALL = 1e-9  # in barycentric coordinates
_OFF_A_SURFACE = 0.15  # of a cell's size: the true surface that flat cells stand for is no further from them
_QUERIES = 1 << 14


class _Finder:
    """Says which points lie in some simplices of about one size."""

    def __init__(self, corners: Floats) -> None:
        from scipy.spatial import KDTree

        self._corners, centres = corners, corners.mean(axis=2)
        self._radius = float(np.linalg.norm(corners - centres[:, :, None], axis=0).max())
        self._tree = KDTree(centres.T, balanced_tree=False, compact_nodes=False)

    def holds(self, points: Floats) -> Mask:
        """Whether each point (d, n) lies in one of the simplices.

        A tree gives the nearby ones, and least squares the barycentric coordinates in each. A point may lie a little
        off a surface, whose flat cells stand for a curved one.
        """
        from scipy.spatial import KDTree

        pairs = KDTree(points.T).sparse_distance_matrix(
            self._tree, (1 + _OFF_A_SURFACE) * self._radius, output_type="ndarray"
        )
        corners = self._corners[:, pairs["j"]].transpose(1, 0, 2)
        sides, offsets = corners[:, :, 1:] - corners[:, :, :1], points.T[pairs["i"], :, None] - corners[:, :, :1]
        squares = sides.swapaxes(1, 2) @ sides
        squares += 1e-15 * self._radius**2 * np.eye(sides.shape[2])  # so that a flat cell is no error
        shares = np.linalg.solve(squares, sides.swapaxes(1, 2) @ offsets)
        is_thin = sides.shape[2] < sides.shape[1]
        slack = _OFF_A_SURFACE if is_thin else _ON_A_WALL + 1e-15 * np.abs(points).max() / self._radius
        is_near = np.linalg.norm(sides @ shares - offsets, axis=(1, 2)) <= slack * self._radius
        slack *= _OFF_A_SURFACE if is_thin else 1
        is_inside = is_near & (shares.min(axis=(1, 2)) >= -slack) & (shares.sum(axis=(1, 2)) <= 1 + slack)
        return np.isin(np.arange(points.shape[1]), pairs["i"][is_inside])


@dataclass(frozen=True, eq=False)
class Mesh(Shape):
    kind: ClassVar[str] = "mesh"
    points: Floats  # (d, n)
    by_kind: dict[str, Ints]  # the cells' corners, as the file had them
    numbers: Ints | None  # each point's in the file, if unused ones were dropped
    is_curved: bool

    @classmethod
    def of(cls, arrays: dict[str, Floats]) -> "Mesh":
        points = np.ascontiguousarray(arrays["points"].T)
        by_kind = {key.removeprefix("cells_"): value for key, value in arrays.items() if key.startswith("cells_")}
        mesh = cls(
            points.min(axis=1), points.max(axis=1), points, by_kind, arrays.get("numbers"), bool(arrays["curved"])
        )
        if not 0 < mesh.measure < np.inf:
            raise InputError("the mesh's cells have no size: all of them are flat, or their size overflows.")
        return mesh

    @cached_property
    def _cells(self) -> list[Cells]:
        return [cells_of(self.points, kind, corners) for kind, corners in self.by_kind.items()]

    @property
    def own_dimension(self) -> int:
        return len(self._cells[0].edges)

    @cached_property
    def measure(self) -> float:
        return float(sum(cells.sizes.sum() for cells in self._cells))

    @cached_property
    def warp(self) -> float:
        """The share of a surface's area that depends on how cells which are not flat are cut into triangles."""
        if self.dimension != 3 or self.own_dimension != 2:
            return 0.0
        polygons = [corners for corners in self.by_kind.values() if corners.shape[1] > 3]
        return sum(warped_area(self.points, corners) for corners in polygons) / self.measure

    @property
    def vertices(self) -> Floats:
        return self.points

    @cached_property
    def cell_corners(self) -> Floats:
        cube = grid_points([np.arange(2)] * self.own_dimension)
        parts = [self.points[:, cells.corners[cells.sizes > 0]] @ cells.blend(cube) for cells in self._cells]
        return np.concatenate(parts, axis=1)

    def _groups(self, cells: Cells, spacing: Floats) -> Iterator[tuple[Ints, tuple[int, ...]]]:
        """Cells that need the same numbers of nodes."""
        is_fine = _DENSER * np.linalg.norm(cells.widest / spacing) <= _FEWEST
        for part in cells.chunks():
            part = part[cells.sizes[part] > 0]
            if is_fine:
                yield part, (_FEWEST,) * len(cells.edges)
                continue
            ranks = np.searchsorted(_COUNTS, np.maximum(_FEWEST, _DENSER * cells.lengths(part, spacing)))
            keys = np.ravel_multi_index(tuple(ranks), (len(_COUNTS),) * len(ranks))
            for key, first in zip(*np.unique(keys, return_index=True), strict=True):
                yield part[keys == key], tuple(_COUNTS[ranks[:, first]].tolist())

    def batches(self, spacing: Floats, more: int = 0) -> Iterator[Rule]:
        for cells in self._cells:
            for chosen, counts in self._groups(cells, spacing):
                counts = tuple(count + more for count in counts)
                step = max(1, BATCH // int(np.prod(counts)))
                for start in range(0, len(chosen), step):
                    yield cells.rule(chosen[start : start + step], counts)

    def scatter(self, count: int) -> Floats:
        ends = np.cumsum(np.concatenate([cells.sizes for cells in self._cells]))
        chosen, unit = np.searchsorted(ends, spread_levels(count) * ends[-1]), halton(self.own_dimension, count)
        unit = unit[:, np.argsort(np.argsort(chosen, kind="stable"))]  # a cell gets a run of them, which is even
        points = np.empty((self.dimension, count))
        for cells in self._cells:
            here = (chosen >= 0) & (chosen < len(cells.corners))
            points[:, here] = cells.at(chosen[here], unit[:, here])
            chosen = chosen - len(cells.corners)
        return points

    @cached_property
    def _finders(self) -> list[Any]:
        corners = self.points[:, np.vstack([cells.simplices() for cells in self._cells])]
        sizes = np.ptp(corners, axis=2).max(axis=0)
        classes = np.floor(np.log2(sizes / sizes.max() + 1e-30)).astype(int)
        return [_Finder(corners[:, classes == one]) for one in np.unique(classes[sizes > 0])]

    def contains(self, points: Floats) -> Mask:
        inside = np.zeros(points.shape[1], bool)
        for start in range(0, len(inside), _QUERIES):
            for finder in self._finders:
                if len(open_ := start + np.flatnonzero(~inside[start : start + _QUERIES])):
                    inside[open_] = finder.holds(points[:, open_])
        return inside

    def __str__(self) -> str:
        cells = ", ".join(f"{len(corners):,} {kind}" for kind, corners in self.by_kind.items())
        return f"a mesh of {self.points.shape[1]:,} vertices ({cells}) in {Box(self.low, self.high)}"
