"""Read a mesh with meshio, which may print, exit or loop for ever on a bad file. Keep only its shape."""

import contextlib
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.errors import InputError

# The kinds of cell, each with its dimension and its corners. A curved cell lists its corners first.
KINDS = {
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "polygon": (2, None),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
_ALIASES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "pixel": "quad"}
# These readers wait for a further line without looking for the file's end. The value says whether they read bytes.
_ENDLESS = {"ply": True, "mdpa": True, "ansys": True, "off": False, "nastran": False, "tecplot": False}
_READS_PAST_THE_END = 100
_UNCOUNTED = ("obj", "abaqus")  # these state no counts and have no closing line
_DAMAGE = re.compile(r"not closed|cannot handle|skipping|unsupported|unknown", re.IGNORECASE)  # in meshio's warnings
_STRAIGHT = 1e-9  # of a cell's size: a node this near to the middle of two corners bends nothing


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

    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            start = file.read(200).lstrip()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}.") from None
    if size > limits.MESH_BYTES or not size:
        raise InputError(
            f"{path} is " + (f"larger than the limit of {limits.MESH_BYTES >> 20:,} MiB." if size else "empty.")
        )
    formats = [
        name
        for ending, names in meshio.extension_to_filetypes.items()
        for name in names
        if path.name.lower().endswith(ending)
    ]
    if not formats:
        raise InputError(f"{path} does not end as a mesh file does: .msh, .vtk, .vtu, .inp, .obj, .stl, .ply, ...")
    if "gmsh" in formats:  # Fluent uses the same ending
        return "ansys" if start.startswith(b"(") else "gmsh"
    return str(formats[0])


def _read(path: Path, file_format: str) -> Any:
    import meshio

    if file_format in _UNCOUNTED:  # meshio would read these in the system's code page
        with path.open(encoding="utf-8-sig", errors="replace") as text:
            return meshio.read(text, file_format)
    if file_format not in _ENDLESS:
        return meshio.read(path, file_format)
    with _Bytes(io.FileIO(path)) if _ENDLESS[file_format] else _Text(path.open("rb"), "latin-1") as file:
        return meshio.read(file, file_format)


def _quietly_read(path: Path, file_format: str) -> Any:
    printed = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            mesh = _read(path, file_format)
    except ImportError as error:
        raise InputError(f"reading {path} needs another package: pip install {error.name}.") from None
    except MemoryError:
        raise InputError(f"{path} is damaged, or too large for this machine's memory.") from None
    except (Exception, SystemExit) as error:
        said = printed.getvalue().partition("Error:")[0] if isinstance(error, SystemExit) else str(error)
        cause = " ".join(said.split())[:200]
        raise InputError(
            f"{path} is damaged, or is no {file_format} file" + (f" ({cause})." if cause else ".")
        ) from None
    if _DAMAGE.search(said := " ".join(re.sub(r"\x1b\[[0-9;]*m", "", printed.getvalue()).split())):
        raise InputError(f"{path} is damaged, or has cells that cannot be read ({said[:200]}).")
    return mesh


def _kind_of(name: str) -> str | None:
    """None for points."""
    stem = name.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    kind = _ALIASES.get(stem, stem)
    if kind not in KINDS and kind != "vertex":
        raise InputError(f"it has cells of the kind '{name}', which is not supported.")
    return kind if kind in KINDS else None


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


def _shape(mesh: Any) -> dict[str, Floats]:
    points = np.asarray(mesh.points, float)
    blocks = [(kind, block) for block in mesh.cells if len(block.data) and (kind := _kind_of(block.type))]
    if not blocks or points.ndim != 2:
        raise InputError("it has no cells, and so no shape. For bare points, use {points: FILE.csv}.")
    if not np.isfinite(points).all():
        raise InputError(
            f"vertex {np.isfinite(points).all(axis=1).argmin() + 1} has a coordinate that is NaN or infinite."
        )
    highest, is_curved = max(KINDS[kind][0] for kind, _ in blocks), False
    by_kind: dict[str, list[Ints]] = {}
    for kind, block in ((kind, block) for kind, block in blocks if KINDS[kind][0] == highest):
        cells = np.asarray(block.data)
        corners = KINDS[kind][1] or cells.shape[-1]
        if (
            cells.ndim != 2
            or cells.shape[1] < max(corners, highest + 1)
            or not 0 <= cells.min() <= cells.max() < len(points)
        ):
            raise InputError("a cell has a vertex that does not exist, so the file is damaged.")
        is_curved |= cells.shape[1] > corners and _is_curved(points, cells, corners)
        cells = cells[:, [0, 1, 3, 2] if block.type == "pixel" else slice(corners)].astype(np.int32)
        by_kind.setdefault(f"polygon{corners}" if kind == "polygon" else kind, []).append(cells)
    found = {kind: _without_repeats(np.vstack(parts)) for kind, parts in by_kind.items()}
    if (count := sum(map(len, found.values()))) > limits.MESH_CELLS:
        raise InputError(f"it has {count:,} cells; the limit is {limits.MESH_CELLS:,}.")
    is_used = np.zeros(len(points), bool)
    for cells in found.values():
        is_used[cells] = True
    numbers, points = (np.cumsum(is_used) - 1).astype(np.int32), points[is_used, :3]
    is_plane = points.shape[1] == 3 and not points[:, 2].any()
    arrays = {f"cells_{kind}": numbers[cells] for kind, cells in found.items()} | {"points": points[:, : 3 - is_plane]}
    return arrays | ({} if is_used.all() else {"numbers": np.flatnonzero(is_used)}) | {"curved": np.array(is_curved)}


def _is_cut_short(path: Path, mesh: Any) -> bool:
    """A file that stops in the middle of a line, and has vertices that no cell of any kind uses."""
    with path.open("rb") as file:
        file.seek(-1, io.SEEK_END)
        if file.read(1) in b"\r\n":
            return False
    return len(np.unique(np.concatenate([np.ravel(block.data) for block in mesh.cells]))) < len(mesh.points)


def read_mesh(path: Path) -> dict[str, Floats]:
    """`points`, `cells_KIND` of the highest dimension, `curved`, and the points' `numbers` if any were unused."""
    file_format = _format_of(path)
    mesh = _quietly_read(path, file_format)
    try:
        arrays = _shape(mesh)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if file_format in _UNCOUNTED and _is_cut_short(path, mesh):
        raise InputError(
            f"{path} seems cut short: it stops within a line, and some vertices are in no cell. If it is whole, end "
            "its last line."
        )
    return arrays
