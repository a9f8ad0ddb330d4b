"""From a file's points and cells to the arrays of a shape: its cells of the highest dimension, each once."""

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes.pieces import Piece, damaged, require_vertices, unsupported

# The kinds of cell, each with its dimension and its corners. A curved cell lists its corners first.
_KINDS = {
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, None),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
_STRAIGHT = 1e-9  # of a cell's size: a node this near to the middle of two corners bends nothing


def _is_curved(points: Floats, cells: Ints, corners: int) -> bool:
    """Whether a further node lies off every mean of two corners. One in a face's middle counts too, to be safe."""
    own, others = points[cells[:, :corners]], points[cells[:, corners:]]
    first, second = np.triu_indices(corners, 1)
    middles, sizes = (own[:, first] + own[:, second]) / 2, np.ptp(own, axis=1).max(axis=1)
    return any(
        (np.abs(middles - node[:, None]).max(axis=2).min(axis=1) > _STRAIGHT * sizes).any()
        for node in others.swapaxes(0, 1)
    )


def _without_repeats(cells: Ints) -> Ints:
    """Gmsh writes a cell once for each physical group that it is in."""
    keys = np.sort(cells, axis=1)
    order = np.lexsort(keys.T)
    is_new = np.append(True, np.diff(keys[order], axis=0).any(axis=1))
    return cells if is_new.all() else cells[np.sort(order[is_new])]


def _corners_by_kind(piece: Piece) -> tuple[dict[str, Ints], bool]:
    """Of the cells of the highest dimension; and whether any of them is curved."""
    blocks = [(kind, cells) for kind, cells in piece.blocks if cells.size and kind != "vertex"]
    if not blocks:
        raise InputError("it has no cells, and so no shape. For bare points, use {points: FILE.csv}.")
    for kind in {kind for kind, _ in blocks} - _KINDS.keys():
        raise unsupported(f"cells of the kind '{kind}'")
    highest, is_curved = max(_KINDS[kind][0] for kind, _ in blocks), False
    by_kind: dict[str, list[Ints]] = {}
    for kind, cells in (block for block in blocks if _KINDS[block[0]][0] == highest):
        corners = _KINDS[kind][1] or cells.shape[1]
        if cells.shape[1] < max(corners, highest + 1):
            raise damaged(f"a {kind} has only {cells.shape[1]} vertices")
        require_vertices(cells, len(piece.points))
        is_curved |= cells.shape[1] > corners and _is_curved(piece.points, cells, corners)
        name = f"polygon{corners}" if kind == "polygon" else kind
        by_kind.setdefault(name, []).append(cells[:, :corners].astype(np.int32))
    return {kind: _without_repeats(np.vstack(parts)) for kind, parts in by_kind.items()}, is_curved


def shape_arrays(piece: Piece) -> dict[str, Floats]:
    """`points`, `cells_KIND`, `curved`, and the points' `numbers` if any were unused."""
    points = piece.points
    if not (is_finite := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"vertex {is_finite.argmin() + 1} has a coordinate that is NaN or infinite.")
    found, is_curved = _corners_by_kind(piece)
    if (count := sum(map(len, found.values()))) > limits.MESH_CELLS:
        raise InputError(f"it has {count:,} cells; the limit is {limits.MESH_CELLS:,}.")
    is_used = np.zeros(len(points), bool)
    for cells in found.values():
        is_used[cells] = True
    numbers, points = (np.cumsum(is_used) - 1).astype(np.int32), points[is_used]
    is_plane = not points[:, 2].any()
    arrays = {f"cells_{kind}": numbers[cells] for kind, cells in found.items()} | {"points": points[:, : 3 - is_plane]}
    return arrays | ({} if is_used.all() else {"numbers": np.flatnonzero(is_used)}) | {"curved": np.array(is_curved)}
