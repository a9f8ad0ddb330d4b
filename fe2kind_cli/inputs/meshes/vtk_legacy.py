"""VTK's older format, .vtk, with any kind of data set. Reading stops where the fields on it begin."""

from pathlib import Path

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes import vtk_cells
from fe2kind_cli.inputs.meshes.pieces import Block, Piece, damaged, require_count, unsupported
from fe2kind_cli.inputs.meshes.stream import Array, Stream

_TYPES = {"char": "i1", "short": "i2", "int": "i4", "long": "i8", "float": "f4", "double": "f8", "vtkidtype": "i4"}
_POLYDATA = {
    "VERTICES": vtk_cells.POLY_VERTEX,
    "LINES": vtk_cells.POLY_LINE,
    "POLYGONS": vtk_cells.POLYGON,
    "TRIANGLE_STRIPS": vtk_cells.STRIP,
}


def _array(stream: Stream, type_name: str, count: int) -> Array:
    name = type_name.lower().removeprefix("unsigned_").removeprefix("signed_")
    if name == "string":
        raise unsupported("a FIELD of strings before its geometry")
    return stream.numbers(_TYPES.get(name) or np.dtype(name.removeprefix("vtktype")).str[1:], count)


def _words(stream: Stream) -> list[str]:
    """Of the next line that is no part of an array's METADATA, which ends with a blank line."""
    while (words := stream.line().upper().split()) == ["METADATA"]:
        stream.skip_past(rb"\n[ \t\r]*\n")
    return words


def _cell_list(stream: Stream, count: int, size: int, has_offsets: bool) -> tuple[Ints, Ints]:
    """Where each cell ends, and all their points. Before version 5, each cell began with its number of points."""
    if has_offsets:
        offsets = _array(stream, _words(stream)[1], count)
        return offsets[1:], _array(stream, _words(stream)[1], size)
    numbers = stream.numbers("i4", size).astype(np.int32)
    heads, position, items = [], 0, numbers.data  # which is quicker to index than an array
    while position < size:
        heads.append(position)
        position += max(0, items[position]) + 1
    require_count("cells", count, len(heads))
    return np.cumsum(numbers[heads]), np.delete(numbers, heads)


def _grid_cells(counts: list[int]) -> Block:
    """Of a structured grid, whose first axis varies fastest."""
    numbers = np.arange(np.prod(counts)).reshape(counts[::-1]).squeeze()
    corners = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * numbers.ndim).reshape(-1, 2**numbers.ndim)
    return vtk_cells.block_of([1, vtk_cells.POLY_LINE, vtk_cells.PIXEL, vtk_cells.VOXEL][numbers.ndim], corners)


def _grid_points(counts: list[int], given: dict[str, Floats]) -> Floats:
    """From each axis's coordinates, or from an origin and a spacing."""
    origin, spacing = given.get("ORIGIN", np.zeros(3)), given.get("SPACING", given.get("ASPECT_RATIO", np.ones(3)))
    axes = []
    for axis, name in enumerate("XYZ"):
        axes.append(given.get(f"{name}_COORDINATES", origin[axis] + spacing[axis] * np.arange(counts[axis])))
    return np.column_stack([grid.ravel("F") for grid in np.meshgrid(*axes, indexing="ij")]).astype(float)


def read_vtk(path: Path) -> Piece:
    """The geometry of any kind of dataset. Reading ends where the data on its points or cells begin."""
    stream = Stream(path.read_bytes())
    first = stream.line().lower()
    if not first.startswith("# vtk datafile"):
        raise InputError("it is no VTK file, which would begin with '# vtk DataFile'.")
    has_offsets = first.split()[-1] >= "5"
    stream.skip_past(rb"\n[^\n]*\n")  # the title, which may be blank
    stream.byte_order = ">" if _words(stream) == ["BINARY"] else None
    points, counts, cells = None, None, None
    given: dict[str, Floats] = {}
    blocks: list[Block] = []
    while (words := _words(stream)) and words[0] not in ("POINT_DATA", "CELL_DATA"):
        match words:
            case ["POINTS", count, type_name]:
                points = _array(stream, type_name, 3 * int(count)).reshape(-1, 3).astype(float)
            case ["CELLS", count, size]:
                cells = _cell_list(stream, int(count), int(size), has_offsets)
            case ["CELL_TYPES", count] if cells is not None:
                blocks += vtk_cells.blocks_of(stream.numbers("i4", int(count)), *cells)
            case [name, count, size] if name in _POLYDATA:
                ends, connectivity = _cell_list(stream, int(count), int(size), has_offsets)
                blocks += vtk_cells.blocks_of(np.full(len(ends), _POLYDATA[name]), ends, connectivity)
            case ["DIMENSIONS", *sides]:
                counts = list(map(int, sides))
            case ["ORIGIN" | "SPACING" | "ASPECT_RATIO" as name, *numbers]:
                given[name] = np.array(numbers, float)
            case [name, count, type_name] if name.endswith("_COORDINATES"):
                given[name] = _array(stream, type_name, int(count))
            case ["FIELD", _, arrays]:
                for _ in range(int(arrays)):
                    _, components, count, type_name = _words(stream)
                    _array(stream, type_name, int(components) * int(count))
            case [name, *_] if name != "DATASET":
                raise unsupported(f"a section {' '.join(words)[:30]!r}")
    if counts is not None:
        points = _grid_points(counts, given) if points is None else points
        require_count("points", int(np.prod(counts)), len(points))
        blocks.append(_grid_cells(counts))
    if points is None or (cells is not None and not blocks and len(cells[0])):
        raise damaged("it lacks its POINTS or its CELL_TYPES, as though it were cut short")
    return Piece(points, blocks)
