"""The rarer formats, through meshio. It may print, exit, loop for ever or drop a part, so it is watched."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes.pieces import Piece, in_space, joined, unsupported

# These readers wait for a further line without looking for the file's end. The value says whether they read bytes.
_ENDLESS = {"mdpa": True, "ansys": True, "nastran": False, "tecplot": False}
_READS_PAST_THE_END = 100  # in a row: a sound reader makes a few, and one that hangs never stops
_DROPPED = re.compile(r"not closed|cannot handle|skipping|unsupported|unknown", re.IGNORECASE)  # in meshio's warnings
# What meshio would pass over in silence.
_UNPLACED = {
    "nastran": {
        rb"^\s*INCLUDE": "an INCLUDE",
        rb"^\s*BEGIN +SUPER": "superelements",
        rb"^C(?:QUAD|QUADX|TRIAX|PLSTN\d|PLSTS\d)\b|^C(?:QUAD|TRIA|TETRA|PENTA|HEXA|PYRA)\w*\*": "rare element cards",
    },
    "su2": {rb"^NZONE *= *(?:[2-9]|1\d)": "several zones"},
    "mdpa": {rb"(?s)^Begin Nodes.*^Begin Nodes": "several blocks of nodes"},
    "permas": {rb"(?s)^\s*\$COOR.*^\s*\$COOR": "several blocks of nodes"},
}
# Where a format counts its cells, and in which base.
_DECLARED = {
    "ansys": (rb"\(12 *\(0 +\w+ +(\w+)", 16),
    "su2": (rb"^NELEM *= *(\d+)", 10),
    "medit": (rb"^\s*(?:Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra|Hexaedra)\s+(\d+)", 10),
}


class _Ending:
    """A file that raises once it is read again and again at its end."""

    _empty_reads = 0

    def _counted(self, data: Any) -> Any:
        self._empty_reads = 0 if data else self._empty_reads + 1
        if self._empty_reads > _READS_PAST_THE_END:
            raise EOFError("it ends too early")
        return data


class _Bytes(_Ending, io.BufferedReader):
    def readline(self, size: int | None = -1) -> Any:
        return self._counted(super().readline(size))

    def read(self, size: int | None = -1) -> Any:
        return self._counted(super().read(size))


class _Text(_Ending, io.TextIOWrapper):
    def readline(self, size: int = -1) -> Any:  # type: ignore[override]
        return self._counted(super().readline(size))


def _format_of(path: Path) -> str:
    import meshio

    if path.suffix.lower() == ".msh":
        return "ansys"
    for ending, names in meshio.extension_to_filetypes.items():
        if path.name.lower().endswith(ending):
            return str(names[0])
    raise InputError("its name does not end as a mesh file does: .msh, .vtk, .vtu, .inp, .obj, .stl, .ply, ...")


def _zones(data: bytes) -> list[bytes]:
    """Tecplot's, each under the file's header, since meshio stops after one."""
    header, *zones = re.split(rb"(?im)^[ \t]*(?=ZONE[ ,\r\n])", data)
    return [header + zone for zone in zones] or [data]


def _read(path: Path, data: bytes, file_format: str) -> list[Any]:
    import meshio

    if file_format not in _ENDLESS:
        return [meshio.read(path, file_format)]
    if _ENDLESS[file_format]:
        with _Bytes(io.FileIO(path)) as file:
            return [meshio.read(file, file_format)]
    parts = _zones(data) if file_format == "tecplot" else [data]
    return [meshio.read(_Text(io.BytesIO(part), "latin-1"), file_format) for part in parts]


def _quietly_read(path: Path, data: bytes, file_format: str) -> list[Any]:
    printed = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            meshes = _read(path, data, file_format)
    except ImportError as error:
        raise InputError(f"reading it needs another package: pip install {error.name}.") from None
    except (Exception, SystemExit) as error:
        said = printed.getvalue().partition("Error:")[0] if isinstance(error, SystemExit) else str(error)
        cause = " ".join(said.split())[:200] or "no cause is known"
        raise InputError(
            f"it cannot be read as {file_format} ({cause}). If it is whole, export it as a .vtu."
        ) from None
    if _DROPPED.search(said := " ".join(re.sub(r"\x1b\[[0-9;]*m", "", printed.getvalue()).split())):
        raise InputError(f"a part of it cannot be read ({said[:200]}).")
    return meshes


def _piece(mesh: Any) -> Piece:
    """meshio ends the name of a curved cell with its number of nodes."""
    blocks = [(block.type.rstrip("0123456789"), np.asarray(block.data)) for block in mesh.cells]
    return Piece(in_space(np.atleast_2d(mesh.points)), blocks)


def read_other(path: Path) -> Piece:
    file_format, data = _format_of(path), path.read_bytes()
    for pattern, feature in _UNPLACED.get(file_format, {}).items():
        if re.search(pattern, data, re.IGNORECASE | re.MULTILINE):
            raise unsupported(feature)
    meshes = _quietly_read(path, data, file_format)
    if np.any(meshes[0].point_data.get("nastran:ref", 0)) and re.search(rb"(?m)^CORD", data):
        raise unsupported("GRID points in coordinate systems of their own")
    whole = joined([_piece(mesh) for mesh in meshes])
    if file_format in _DECLARED:
        pattern, base = _DECLARED[file_format]
        declared = sum(int(count, base) for count in re.findall(pattern, data, re.MULTILINE))
        is_by_faces = file_format == "ansys" and re.search(rb"\((?:20|30)?13 *\(", data)
        if is_by_faces or declared > sum(len(cells) for _, cells in whole.blocks):
            raise unsupported(f"{declared:,} cells that are not all listed by their corners")
    return whole
