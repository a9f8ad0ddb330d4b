"""The two kinds of cell that a mesh is integrated as: simplices, and bricks, whose eight corners may coincide."""

import itertools
from abc import ABC, abstractmethod
from functools import cache, cached_property

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.points import Rule, tensor_rule
from fe2kind_cli.errors import InputError

_CUBE = np.array(list(itertools.product((0, 1), repeat=3)))
# Each solid's corners, in VTK's order, at those of the cube.
_AS_BRICK = {
    "hexahedron": [0, 4, 3, 7, 1, 5, 2, 6],
    "wedge": [0, 3, 2, 5, 1, 4, 2, 5],
    "pyramid": [0, 4, 3, 4, 1, 4, 2, 4],
}
_NO_OVERLAP = 1.05  # the triangles of a polygon that is not quite plane may have this much more area than its outline
_DENTED = 100  # times the least cut's excess over the outline: a cut that adds more runs outside the cell
_CHUNK = 1 << 17  # cells at a time


@cache
def _jacobi(count: int, power: int) -> Rule:
    """For the weight s^power on [0, 1], scaled to a total of 1."""
    from scipy.special import roots_jacobi

    nodes, weights = roots_jacobi(count, 0, power)
    return (nodes + 1) / 2, weights / weights.sum()


def volumes(sides: Floats) -> Floats:
    """Of the parallelotopes whose sides are the columns of (d, ..., k)."""
    vectors = np.moveaxis(sides, -1, 0)
    if len(vectors) == 1:
        return np.asarray(np.linalg.norm(vectors[0], axis=0))
    if len(sides) == 2:
        return np.asarray(np.abs(vectors[0, 0] * vectors[1, 1] - vectors[0, 1] * vectors[1, 0]))
    normals = np.cross(vectors[0], vectors[1], axis=0)
    if len(vectors) == 2:
        return np.asarray(np.linalg.norm(normals, axis=0))
    return np.asarray(np.abs((normals * vectors[2]).sum(axis=0)))


class Cells(ABC):
    """Each is the image of a unit cube. `edges` lists, for each of the cube's axes, the pairs of corners along it."""

    edges: list[list[tuple[int, int]]]

    def __init__(self, points: Floats, corners: Ints) -> None:
        self.points, self.corners = points, corners

    @abstractmethod
    def blend(self, unit: Floats) -> Floats:
        """(corners, n): each corner's share in points (k, n) of the cube."""

    @abstractmethod
    def rule(self, chosen: Ints, counts: tuple[int, ...]) -> Rule:
        """On these cells, with so many Gauss nodes along each of the cube's axes."""

    @abstractmethod
    def simplices(self) -> Ints: ...

    def _placed(self, chosen: Ints, shares: Floats) -> Floats:
        """(d, cells, n). Offsets from the first corner keep their digits at map coordinates."""
        corners = self.points[:, self.corners[chosen]]
        offsets = (corners - corners[:, :, :1]).reshape(-1, corners.shape[2]) @ shares
        return np.asarray(corners[:, :, :1] + offsets.reshape(*corners.shape[:2], -1))

    def chunks(self) -> list[Ints]:
        return np.array_split(np.arange(len(self.corners)), 1 + len(self.corners) // _CHUNK)

    @cached_property
    def sizes(self) -> Floats:
        counts = (2,) * len(self.edges)
        return np.concatenate([self.rule(part, counts)[1].reshape(len(part), -1).sum(axis=1) for part in self.chunks()])

    @cached_property
    def widest(self) -> Floats:
        """(d,): the most that any cell spans along each axis."""
        return np.asarray(
            np.max([np.ptp(self.points[:, self.corners[part]], axis=2).max(axis=1) for part in self.chunks()], axis=0)
        )

    def lengths(self, chosen: Ints, unit: Floats) -> Floats:
        """(k, cells): the longest edge along each of the cube's axes, in a unit for each axis of space."""
        corners = self.points[:, self.corners[chosen]] / unit[:, None, None]
        by_edge = [
            [np.linalg.norm(corners[:, :, a] - corners[:, :, b], axis=0) for a, b in pairs] for pairs in self.edges
        ]
        return np.array([np.max(along, axis=0) for along in by_edge])

    def at(self, chosen: Ints, unit: Floats) -> Floats:
        """One point (d, n) in each of the cells, from points of the cube that are evenly spread."""
        return np.asarray(np.einsum("dnk,kn->dn", self.points[:, self.corners[chosen]], self.blend(unit)))


class Simplices(Cells):
    """The cube is collapsed onto the first corner, then onto the second, and so on."""

    def __init__(self, points: Floats, corners: Ints) -> None:
        count = corners.shape[1]
        if count == 3:  # the corner opposite the shortest side first, so that a sliver needs few nodes across it
            sides = [
                np.abs(points[:, corners[:, a]] - points[:, corners[:, b]]).sum(axis=0)
                for a, b in ((1, 2), (2, 0), (0, 1))
            ]
            corners = np.take_along_axis(corners, (np.argmin(sides, axis=0)[:, None] + np.arange(3)) % 3, axis=1)
        super().__init__(points, corners)
        self.edges = [[(first, other) for other in range(first + 1, count)] for first in range(count - 1)]

    def blend(self, unit: Floats) -> Floats:
        reached = np.cumprod(np.vstack([np.ones(unit.shape[1]), unit, np.zeros(unit.shape[1])]), axis=0)
        return -np.diff(reached, axis=0)

    def _sizes_of(self, chosen: Ints) -> Floats:
        corners = self.points[:, self.corners[chosen]]
        return np.asarray(volumes(corners[:, :, 1:] - corners[:, :, :1]) / np.prod(np.arange(1, corners.shape[2])))

    @cached_property
    def sizes(self) -> Floats:
        return np.concatenate([self._sizes_of(part) for part in self.chunks()])

    def rule(self, chosen: Ints, counts: tuple[int, ...]) -> Rule:
        unit, weights = tensor_rule([_jacobi(count, len(counts) - 1 - axis) for axis, count in enumerate(counts)])
        nodes = self._placed(chosen, self.blend(unit)).reshape(len(self.points), -1)
        return nodes, np.outer(self.sizes[chosen], weights).ravel()

    def at(self, chosen: Ints, unit: Floats) -> Floats:
        return super().at(chosen, unit ** (1 / np.arange(len(unit), 0, -1))[:, None])

    def simplices(self) -> Ints:
        return self.corners


class Bricks(Cells):
    """Trilinear images of the cube."""

    def __init__(self, points: Floats, corners: Ints) -> None:
        super().__init__(points, corners)
        self.edges = [[(low, low + step) for low in range(8) if not low & step] for step in (4, 2, 1)]

    def blend(self, unit: Floats, along: int | None = None) -> Floats:
        """With `along`, the shares' slopes along one of the cube's axes."""
        factors = np.where(_CUBE[:, :, None], unit, 1 - unit)
        if along is not None:
            factors[:, along] = 2 * _CUBE[:, along, None] - 1
        return np.asarray(factors.prod(axis=1))

    def rule(self, chosen: Ints, counts: tuple[int, ...]) -> Rule:
        unit, weights = tensor_rule([_jacobi(count, 0) for count in counts])
        corners = self.points[:, self.corners[chosen]]
        sides = np.stack([(corners - corners[:, :, :1]) @ self.blend(unit, axis) for axis in range(3)], axis=-1)
        return self._placed(chosen, self.blend(unit)).reshape(3, -1), (volumes(sides) * weights).ravel()

    def simplices(self) -> Ints:
        paths = [np.cumsum([0, *steps]) for steps in itertools.permutations((4, 2, 1))]
        return np.vstack([self.corners[:, path] for path in paths])


def _fans(points: Floats, polygons: Ints) -> tuple[Ints, Floats, Floats]:
    """The fan of triangles from each corner (corners, triangles, 3); their areas (corners, cells); and each outline's.

    An outline's area is that of its shadow on the plane that fits it best.
    """
    count = polygons.shape[1]
    fans = (np.arange(count)[:, None, None] + [[0, k, k + 1] for k in range(1, count - 1)]) % count
    corners = np.pad(points[:, polygons], ((0, 3 - len(points)), (0, 0), (0, 0)))
    areas, outline = [], np.zeros(len(polygons))
    for fan in fans:
        first, second = (corners[:, :, fan[:, k]] - corners[:, :, fan[:, 0]] for k in (1, 2))
        normals = np.cross(first, second, axis=0)
        areas.append(np.linalg.norm(normals, axis=0).sum(axis=1) / 2)
        outline = np.linalg.norm(normals.sum(axis=2), axis=0) / 2
    return fans, np.array(areas), outline


def _dented_triangles(points: Floats, polygon: Ints) -> Ints:
    """Of one polygon that no fan covers, from its shadow on the plane that fits it best."""
    import shapely

    centred = points[:, polygon].T - points[:, polygon].mean(axis=1)
    flat = centred @ np.linalg.svd(centred, full_matrices=False)[2][:2].T
    if not (shadow := shapely.Polygon(flat)).is_valid:
        raise InputError("a cell of the mesh crosses itself. Save the mesh as triangles.")
    numbers = dict(zip(map(tuple, flat), polygon, strict=True))
    rings = shapely.get_coordinates(shapely.constrained_delaunay_triangles(shadow))
    return np.reshape([numbers[tuple(point)] for point in rings], (-1, 4))[:, :3]


def _triangles(points: Floats, polygons: Ints) -> Ints:
    """A fan from the corner that gives the least area. Any other would overlap itself, if the polygon has a dent."""
    fans, areas, outline = _fans(points, polygons)
    allowed = _NO_OVERLAP if len(points) == 3 else 1 + 1e-9
    overlaps = areas.min(axis=0) > allowed * outline + 1e-12 * areas.max()
    overlaps &= polygons.shape[1] > 4 or len(points) == 2  # a quadrilateral in space may be warped that much
    best_fans = fans[areas.argmin(axis=0)].reshape(len(polygons), -1)
    fanned = np.take_along_axis(polygons, best_fans, axis=1)[~overlaps].reshape(-1, 3)
    return np.vstack([fanned, *(_dented_triangles(points, polygon) for polygon in polygons[overlaps])])


def warped_area(points: Floats, polygons: Ints) -> float:
    """How much more area polygons in space would have if they were cut along their other diagonals.

    One whose least cut is no larger than its outline is flat, and has one area even if it is dented.
    """
    _, areas, outline = _fans(points, polygons)
    is_dented = areas.max(axis=0) - areas.min(axis=0) > _DENTED * (areas.min(axis=0) - outline)
    return float(np.ptp(areas, axis=0)[~is_dented].sum())


def cells_of(points: Floats, kind: str, corners: Ints) -> Cells:
    if kind in ("tetra", *_AS_BRICK) and len(points) < 3:
        raise InputError("the mesh has solid cells, but every z is 0.")
    if kind in _AS_BRICK:
        return Bricks(points, corners[:, _AS_BRICK[kind]])
    return Simplices(points, corners if kind in ("line", "triangle", "tetra") else _triangles(points, corners))
