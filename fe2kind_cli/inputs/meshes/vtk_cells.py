"""VTK's types of cell, which its two file formats share."""

from collections.abc import Iterator

import numpy as np

from fe2kind_cli.arrays import Ints
from fe2kind_cli.inputs.meshes.pieces import Block, damaged, require_count, strip_triangles, unsupported

EMPTY, POLY_VERTEX, POLY_LINE, STRIP, POLYGON, PIXEL, VOXEL, WEDGE = 0, 2, 4, 6, 7, 8, 11, 13
_KINDS = {
    "vertex": (EMPTY, 1, POLY_VERTEX),
    "line": (3, POLY_LINE, 21, 35, 68, 75),
    "triangle": (5, STRIP, 22, 34, 69, 76),
    "polygon": (POLYGON,),
    "quad": (PIXEL, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (VOXEL, 12, 25, 29, 33, 72, 79),
    "wedge": (WEDGE, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37, 74, 81),
}
_ORDERS = {PIXEL: [0, 1, 3, 2], VOXEL: [0, 1, 3, 2, 4, 5, 7, 6], WEDGE: [0, 2, 1, 3, 5, 4]}
_NAMES = {15: "pentagonal prisms", 16: "hexagonal prisms", 36: "quadratic polygons", 42: "polyhedra"}


def block_of(cell_type: int, cells: Ints) -> Block:
    kind = next((kind for kind, types in _KINDS.items() if cell_type in types), None)
    if kind is None:
        raise unsupported(f"{_NAMES.get(cell_type, 'cells')} of VTK's type {cell_type}")
    if cell_type == POLY_LINE:
        return kind, np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    if cell_type == STRIP:
        return kind, strip_triangles(cells)
    return kind, cells[:, _ORDERS.get(cell_type, slice(None))]


def blocks_of(types: Ints, ends: Ints, connectivity: Ints) -> Iterator[Block]:
    """`ends` says where each cell's points end in `connectivity`."""
    require_count("cells", len(types), len(ends))
    ends = ends.astype(np.int64)
    sizes = np.diff(ends, prepend=0)
    if sizes.min(initial=0) < 0 or sizes.sum() > len(connectivity):
        raise damaged("its cells' offsets do not fit their points")
    keys = types.astype(np.int64) << 32 | sizes
    for first in np.sort(np.unique(keys, return_index=True)[1]):
        alike = ends[keys == keys[first], None]
        yield block_of(int(types[first]), connectivity[alike + np.arange(-sizes[first], 0)])
