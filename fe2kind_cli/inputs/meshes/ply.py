"""PLY: tables of named properties, of which only the vertices' places and the faces' corners are kept."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes.pieces import Block, Piece, damaged, face_kind, in_space, unsupported
from fe2kind_cli.inputs.meshes.stream import Array, Stream

_BYTE_ORDERS = {"ascii": None, "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}


class _Element(NamedTuple):
    name: str
    rows: int
    properties: dict[str, list[str]]  # each one's type, after the type of its length if it is a list


def _type(name: str) -> str:
    return _TYPES.get(name) or np.dtype(name).str[1:]


def _header(stream: Stream) -> list[_Element]:
    if stream.line() != "ply":
        raise InputError("it is no PLY file, which would begin with ply.")
    elements: list[_Element] = []
    while (words := stream.line().split()) != ["end_header"]:
        match words:
            case []:
                raise damaged("its header does not end")
            case ["format", name, _]:
                stream.byte_order = _BYTE_ORDERS[name]
            case ["element", name, rows]:
                elements.append(_Element(name, int(rows), {}))
            case ["property", *types, name]:
                elements[-1].properties[name] = [_type(one) for one in types if one != "list"]
    return elements


def _runs(stream: Stream, element: _Element) -> Iterator[dict[str, Array]]:
    """Each property's values (rows, length), for each run of rows whose lists are equally long."""
    left = element.rows
    while left > 0:
        fields: list[tuple[str, int]] = []
        lengths, places = [], {}
        for name, types in element.properties.items():
            length = 1
            if len(types) == 2:
                lengths.append(len(fields))
                fields.append((types[0], 1))
                length = int(stream.peek(fields)[-1][0, 0])
            places[name] = len(fields)
            fields.append((types[-1], length))
        columns = stream.run(fields, lengths, left)
        left -= len(columns[0])
        yield {name: columns[place] for name, place in places.items()}


def read_ply(path: Path) -> Piece:
    stream = Stream(path.read_bytes())
    points = [np.empty((0, 3))]
    blocks: list[Block] = []
    for element in _header(stream):
        if element.name in ("tristrips", "range_grid") and element.rows:
            raise unsupported(f"faces as '{element.name}'")
        for run in _runs(stream, element):
            if element.name == "vertex":
                points.append(in_space(np.hstack([run[axis] for axis in "xyz" if axis in run])))
            elif element.name == "face":
                corners = run["vertex_indices" if "vertex_indices" in run else "vertex_index"]
                blocks.append((face_kind(corners.shape[1]), corners))
            elif element.name == "edge" and "vertex1" in run:
                blocks.append(("line", np.hstack([run["vertex1"], run["vertex2"]])))
    stream.line()  # which refuses numbers that are left over
    return Piece(np.vstack(points), blocks)
