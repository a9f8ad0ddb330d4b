"""Read the shape in a mesh file.

The common formats have readers here, which take the geometry alone and check it against the file's own counts. General
readers also parse the fields, textures and sets on it, and so refuse good files; meshio also drops pieces and parts.
"""

from collections.abc import Callable
from pathlib import Path

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.meshes.abaqus import read_abaqus
from fe2kind_cli.inputs.meshes.gmsh import read_gmsh
from fe2kind_cli.inputs.meshes.others import read_other
from fe2kind_cli.inputs.meshes.outlines import read_polygons
from fe2kind_cli.inputs.meshes.pieces import Piece, damaged
from fe2kind_cli.inputs.meshes.ply import read_ply
from fe2kind_cli.inputs.meshes.shape import shape_arrays
from fe2kind_cli.inputs.meshes.surfaces import read_obj, read_off, read_stl
from fe2kind_cli.inputs.meshes.vtk_legacy import read_vtk
from fe2kind_cli.inputs.meshes.vtk_xml import read_vtk_xml

Reader = Callable[[Path], Piece]

_READERS: dict[str, Reader] = {
    ".inp": read_abaqus,
    ".msh": read_gmsh,
    ".obj": read_obj,
    ".off": read_off,
    ".ply": read_ply,
    ".stl": read_stl,
    ".vtk": read_vtk,
    **dict.fromkeys([".vtu", ".vtp", ".pvtu", ".pvtp"], read_vtk_xml),
}


def _read_by_ending(path: Path) -> Piece:
    ending = path.suffix.lower()
    if ending in (".geojson", ".json", ".shp"):
        raise InputError("a map is given as {outline: FILE}.")
    with path.open("rb") as file:
        is_fluent = ending == ".msh" and file.read(200).lstrip().startswith(b"(")
    return read_other(path) if is_fluent else _READERS.get(ending, read_other)(path)


def _shape_in(path: Path, read: Reader) -> dict[str, Floats]:
    try:
        if (size := path.stat().st_size) > limits.MESH_BYTES:
            raise InputError(f"it is larger than the limit of {limits.MESH_BYTES >> 20:,} MiB.")
        if not size:
            raise InputError("it is empty.")
        return shape_arrays(read(path))
    except InputError as error:
        cause = str(error)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror or error}.") from None
    except MemoryError:
        cause = "what it declares is too large for this machine's memory."
    except (ValueError, LookupError, TypeError, OverflowError) as error:  # a field is missing, or is no number
        cause = str(damaged(f"it does not follow its format ({str(error)[:100]})"))
    raise InputError(f"{path}: {cause}")


def read_mesh(path: Path) -> dict[str, Floats]:
    return _shape_in(path, _read_by_ending)


def read_outline(path: Path) -> dict[str, Floats]:
    """A map's polygons, as a mesh of triangles."""
    return _shape_in(path, read_polygons)
