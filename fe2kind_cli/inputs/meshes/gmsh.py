"""Gmsh's MSH, versions 2, 4.0 and 4.1, written out or binary. Only $Nodes and $Elements are read."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes.pieces import Block, Piece, damaged, labelled_piece, require_count, unsupported
from fe2kind_cli.inputs.meshes.stream import Array, Stream

# For each kind, Gmsh's types of element and their numbers of nodes.
_NODES = {
    "vertex": {15: 1},
    "line": {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    "triangle": {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45, 45: 55, 46: 66},
    "quad": {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 47: 49, 48: 64, 49: 81, 50: 100, 51: 121},
    "tetra": {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 71: 84, 72: 120, 73: 165, 74: 220, 75: 286, 137: 16},
    "hexahedron": {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729, 98: 1000, 99: 32},
    "wedge": {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405, 110: 550},
    "pyramid": {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21},
}


def _element(number: int) -> tuple[str, int]:
    """Its kind, and how many nodes it has."""
    for kind, types in _NODES.items():
        if number in types:
            return kind, types[number]
    raise unsupported(f"elements of Gmsh's type {number}")


class _Sections:
    def __init__(self, stream: Stream) -> None:
        """Reads the body of $MeshFormat."""
        version, is_binary, size = stream.line().split()
        self._stream, self._version, self._size = stream, float(version), f"i{size}"
        if is_binary == "1":
            stream.byte_order = "<"
            if stream.numbers("i4", 1)[0] != 1:
                stream.byte_order = ">"

    def _entities(self, what: str) -> Iterator[tuple[int, int, int]]:
        """Version 4's blocks: each one's dimension, its elements' type or whether it is parametric, and its count."""
        is_latest = self._version > 4
        blocks, declared = self._stream.numbers(self._size, 4 if is_latest else 2)[:2]
        found = 0
        for _ in range(blocks):
            first, second, third = self._stream.numbers("i4", 3).tolist()
            count = int(self._stream.numbers(self._size, 1)[0])
            found += count
            yield first if is_latest else second, third, count
        require_count(what, declared, found)

    def nodes(self) -> Iterator[list[Array]]:
        """Labels (n, 1), and points (n, 3 or more)."""
        stream = self._stream
        if self._version < 4:
            yield stream.records([("i4", 1), ("f8", 3)], int(stream.line()))
            return
        for dimension, is_parametric, count in self._entities("nodes"):
            place = ("f8", 3 + dimension * is_parametric)
            if self._version > 4:
                yield stream.records([(self._size, 1)], count) + stream.records([place], count)
            else:
                yield stream.records([("i4", 1), place], count)

    def elements(self) -> Iterator[Block]:
        if self._version < 4:
            yield from self._listed_elements()
            return
        label = self._size if self._version > 4 else "i4"
        for _, number, count in self._entities("elements"):
            kind, nodes = _element(number)
            yield kind, self._stream.records([(label, 1), (label, nodes)], count)[1]

    def _listed_elements(self) -> Iterator[Block]:
        """Version 2. In text each element states its type and tags; in binary a header does, for one or many."""
        stream, found = self._stream, 0
        declared = int(stream.line())
        while found < declared:
            header = stream.peek([("i4", 3)])[0][0].tolist()
            if stream.byte_order is None:
                kind, nodes = _element(header[1])
                cells = stream.run([("i4", 1), ("i4", 2), ("i4", header[2] + nodes)], [1], declared - found)[2]
            else:
                (kind, nodes), count = _element(header[0]), max(1, header[1])
                width = 1 + header[2] + nodes
                groups = stream.run([("i4", 3), ("i4", count * width)], [0], max(1, (declared - found) // count))
                cells = groups[1].reshape(-1, width)
            found += len(cells)
            yield kind, cells[:, -nodes:]
        require_count("elements", declared, found)


def read_gmsh(path: Path) -> Piece:
    stream = Stream(path.read_bytes())
    if not stream.skip_past(rb"\$MeshFormat"):
        raise InputError("it is no gmsh file of version 2 or later, which would have $MeshFormat.")
    sections = _Sections(stream)
    stream.skip_past(rb"\$EndMeshFormat")
    nodes: list[list[Array]] = [[np.empty((0, 1), int), np.empty((0, 3))]]
    blocks: list[Block] = []
    while name := stream.line():
        end = f"$End{name[1:]}"
        if name == "$ParametricNodes":
            raise unsupported(name)
        if name == "$Nodes":
            nodes += sections.nodes()
        elif name == "$Elements":
            blocks += sections.elements()
        is_read = name in ("$Nodes", "$Elements")
        if not (stream.line() == end if is_read else stream.skip_past(re.escape(end.encode("latin-1")))):
            raise damaged(f"{name[:30]!r} is not closed where it should be")
    labels = np.concatenate([labels[:, 0] for labels, _ in nodes])
    return labelled_piece(labels, np.vstack([points[:, :3] for _, points in nodes]), blocks)
