"""What every reader of a mesh gives, and the two ways in which it refuses a file."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.errors import InputError

# A kind of cell, and the points (cells, nodes) of some such cells, from 0. Corners come first, in VTK's order.
Block = tuple[str, Ints]


class Piece(NamedTuple):
    points: Floats  # (n, 3)
    blocks: list[Block]


def damaged(cause: str) -> InputError:
    """For a file that contradicts itself or its format."""
    return InputError(f"the file is damaged: {cause}.")


def unsupported(feature: str) -> InputError:
    """For a file that may well be sound."""
    return InputError(f"it has {feature}, which fe2kind cannot place. Export it as a plain mesh, such as a .vtu.")


def require_count(what: str, declared: int, found: int) -> None:
    if declared != found:
        raise damaged(f"it declares {declared:,} {what}, but holds {found:,}")


def require_vertices(cells: Ints, count: int) -> None:
    if cells.size and not 0 <= cells.min() <= cells.max() < count:
        raise damaged("a cell has a vertex that does not exist")


def in_space(points: Floats) -> Floats:
    """(n, 3), from points with fewer coordinates or more."""
    points = np.asarray(points, float)[:, :3]
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def face_kind(corners: int) -> str:
    return {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}.get(corners, "polygon")


def face_blocks(faces: Iterable[Sequence[int]]) -> list[Block]:
    by_size = defaultdict(list)
    for face in faces:
        by_size[len(face)].append(face)
    return [(face_kind(size), np.array(alike)) for size, alike in by_size.items() if size]


def strip_triangles(strips: Ints) -> Ints:
    return np.lib.stride_tricks.sliding_window_view(strips, 3, axis=1).reshape(-1, 3)


def labelled_piece(labels: Ints, points: Floats, blocks: list[Block]) -> Piece:
    """From cells that name their points by labels, which may be in any order and have gaps."""
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    repeated = np.flatnonzero(np.diff(ordered) == 0)
    if len(moved := repeated[(points[order[repeated]] != points[order[repeated + 1]]).any(axis=1)]):
        raise unsupported(f"two nodes with the number {ordered[moved[0]]}")
    placed = []
    for kind, cells in blocks:
        places = np.searchsorted(ordered, cells)
        require_vertices(places, len(labels))
        if (is_absent := ordered[places] != cells).any():
            raise damaged(f"a cell has the node {cells[is_absent][0]}, which does not exist")
        placed.append((kind, order[places]))
    return Piece(points, placed)


def welded(piece: Piece) -> Piece:
    """With each cell on the first of any points that coincide."""
    _, first, group = np.unique(piece.points, axis=0, return_index=True, return_inverse=True)
    return Piece(piece.points, [(kind, first[group.ravel()[cells]]) for kind, cells in piece.blocks])


def joined(pieces: list[Piece]) -> Piece:
    """One piece. Seams are welded, so that a cell which two pieces both hold is seen to be one."""
    if len(pieces) == 1:
        return pieces[0]
    blocks, start = [], 0
    for piece in pieces:
        for kind, cells in piece.blocks:
            require_vertices(cells, len(piece.points))
            blocks.append((kind, cells.astype(np.int64) + start))
        start += len(piece.points)
    return welded(Piece(np.vstack([np.empty((0, 3)), *(piece.points for piece in pieces)]), blocks))


def require_ended(text: str, piece: Piece) -> None:
    """For formats with no counts and no closing line, in which only this betrays a file that was cut."""
    if text.endswith(("\n", "\r")) or not piece.blocks:
        return
    if len(np.unique(np.concatenate([cells.ravel() for _, cells in piece.blocks]))) < len(piece.points):
        raise InputError(
            "it seems cut short: it stops within a line, and some vertices are in no cell. If it is whole, end its "
            "last line."
        )
