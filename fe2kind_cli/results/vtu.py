"""VTK's XML format for unstructured grids, which ParaView opens. It is written one array at a time."""

import base64
from collections.abc import Iterable, Iterator

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.mesh import Mesh
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.results.display import mode_names
from fe2kind_cli.solvers.solution import Solution

_CELL_TYPES = {
    "vertex": 1,
    "line": 3,
    "triangle": 5,
    "polygon": 7,
    "quad": 9,
    "tetra": 10,
    "hexahedron": 12,
    "wedge": 12,
    "pyramid": 14,
}
# VTK 9.4 and 9.7 give opposite signs to the volume of a wedge. They agree on a hexahedron with a collapsed side.
_WEDGE_AS_HEXAHEDRON = [0, 1, 2, 2, 3, 4, 5, 5]
# Of each solid: the corners of its base, and the order that mirrors it.
_SOLIDS = {"tetra": (3, [0, 2, 1, 3]), "pyramid": (4, [0, 3, 2, 1, 4]), "hexahedron": (4, [0, 3, 2, 1, 4, 7, 6, 5])}
_TYPES = {"f8": "Float64", "i8": "Int64", "i4": "Int32", "u1": "UInt8"}
_NUMBERS = 6e7  # of the modes at the vertices, that are held at once
_POINTS = 1 << 16


def _array(name: str, values: Floats, components: int = 1) -> bytes:
    data = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).tobytes()
    shape = f' NumberOfComponents="{components}"' if components > 1 else ""
    tag = f'<DataArray type="{_TYPES[values.dtype.str[1:]]}" Name="{name}"{shape} format="binary">'
    return tag.encode() + base64.b64encode(len(data).to_bytes(8, "little") + data) + b"</DataArray>\n"


def _as_vtk_has(points: Floats, kind: str, corners: Ints) -> Ints:
    """A solid has a positive volume if its base turns anticlockwise, as seen from its other corners."""
    if kind == "wedge":
        kind, corners = "hexahedron", corners[:, _WEDGE_AS_HEXAHEDRON]
    if kind not in _SOLIDS:
        return corners
    base, mirrored = _SOLIDS[kind]
    first, second, third, last = (points[:, corners[:, corner]] for corner in (0, 1, 2, base - 1))
    normal = np.cross(third - first, last - second, axis=0)
    rise = points[:, corners[:, base:]].mean(axis=2) - points[:, corners[:, :base]].mean(axis=2)
    return np.where((normal * rise).sum(axis=0)[:, None] < 0, corners[:, mirrored], corners)


def vtu_parts(points: Floats, mesh: Mesh | None, fields: Iterable[tuple[str, Floats]]) -> Iterator[bytes]:
    """Without a mesh, each point is a cell."""
    count = points.shape[1]
    by_kind = {"vertex": np.arange(count, dtype=np.int32)[:, None]} if mesh is None else mesh.by_kind
    cells = [_as_vtk_has(points, kind, corners) for kind, corners in by_kind.items()]
    counts = [len(corners) for corners in cells]
    yield b'<?xml version="1.0"?>\n'
    yield b'<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
    yield f'<UnstructuredGrid>\n<Piece NumberOfPoints="{count}" NumberOfCells="{sum(counts)}">\n<Points>\n'.encode()
    yield _array("Points", np.pad(points[:3], ((0, max(0, 3 - len(points))), (0, 0))).T, 3) + b"</Points>\n<Cells>\n"
    yield _array("connectivity", np.concatenate([corners.ravel() for corners in cells]))
    yield _array("offsets", np.cumsum(np.repeat([corners.shape[1] for corners in cells], counts), dtype=np.int32))
    yield _array(
        "types", np.repeat([_CELL_TYPES[kind.rstrip("0123456789")] for kind in by_kind], counts).astype(np.uint8)
    )
    yield b"</Cells>\n<PointData>\n"
    if mesh is not None and mesh.numbers is not None:
        yield _array("vertex", mesh.numbers.astype(np.int64))
    yield from (_array(name, values) for name, values in fields)
    yield b"</PointData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def modes_at(solution: Solution, points: Floats, modes: slice = slice(None)) -> Floats:
    """(modes, n), a few points at a time."""
    found = np.empty((len(range(solution.modes)[modes]), points.shape[1]), complex if solution.is_complex else float)
    for start in range(0, points.shape[1], _POINTS):
        found[:, start : start + _POINTS] = solution.values(points[:, start : start + _POINTS])[:, modes].T
    return found


def solution_fields(solution: Solution, points: Floats) -> Iterator[tuple[str, Floats]]:
    """Each mode, and for a covariance the variance that they leave out."""
    equation, names, step = solution.equation, mode_names(solution), max(1, int(_NUMBERS / points.shape[1]))
    left_out = None
    if solution.explained and equation.normalize == "l2" and traits(equation).symmetric:
        left_out = equation.kernel(points, points)
    for start in range(0, solution.modes, step):
        for mode, values in enumerate(modes_at(solution, points, slice(start, start + step)), start):
            yield names[mode], values.real
            if solution.is_complex:
                yield f"{names[mode]}_imag", values.imag
            if left_out is not None:
                left_out -= solution.all_eigenvalues[mode] * values**2
    if left_out is not None:
        yield "variance_left_out", left_out
