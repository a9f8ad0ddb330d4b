"""Read a `domain` that is a mesh, a point set or a region."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.mesh import Mesh
from fe2kind_cli.equation.domains.region import Region
from fe2kind_cli.equation.domains.shapes import Sites
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.formula.graph import ON_X
from fe2kind_cli.formula.scope import truth
from fe2kind_cli.formula.switches import Kind, find_switches
from fe2kind_cli.inputs import shapes
from fe2kind_cli.inputs.meshes import read_mesh, read_outline
from fe2kind_cli.inputs.points import point_set, read_points
from fe2kind_cli.problems.domains import box_of, sides_of
from fe2kind_cli.problems.scopes import Scopes, at_key
from fe2kind_cli.settings import fold

# Each kind, and what goes with it.
_KEYS = {"mesh": (), "outline": (), "points": ("columns", "weight"), "box": ("where",), "integers": ()}

_built: dict[str, Domain] = {}  # by name: what a shape has worked out about itself serves every equation on it


def _path(given: Any, folder: Path) -> Path:
    if not isinstance(given, str | Path):
        raise InputError("a file's path is expected.")
    return folder / Path(given).expanduser()


def _held_points(given: dict[str, Any], folder: Path) -> str:
    points, columns, weight = given["points"], given.get("columns"), given.get("weight")
    if isinstance(points, list):
        try:
            rows, weights = np.array(points, float), None if weight is None else np.array(weight, float)
        except (TypeError, ValueError):
            raise InputError("points that are listed are rows of numbers, and their 'weight' is a list too.") from None
        return shapes.hold(point_set(rows[:, None] if rows.ndim == 1 else rows, weights))
    if columns is not None:
        columns = [str(column) for column in (columns if isinstance(columns, list) else str(columns).split(","))]
    read = partial(read_points, columns=columns, weight=None if weight is None else str(weight))
    return shapes.hold_file(_path(points, folder), read, repr((columns, weight)))


def filled_domain(given: dict[Any, Any], folder: Path) -> dict[str, Any]:
    """With its keys spelled properly, and the name of a shape that is now held in place of its file."""
    domain = {fold(str(key)): value for key, value in given.items()}
    kind = next((kind for kind in _KEYS if kind in domain), None)
    allowed = list(_KEYS) if kind is None else [kind, *_KEYS[kind]]
    for key in (key for key in domain if key not in allowed):
        raise InputError(f"unknown key '{key}'. {suggest(key, allowed)}", (key,))
    if kind is None:
        raise InputError("a domain is [low, high], a list of these, or has one of the keys mesh, outline, points, box.")
    with at_key(kind):
        if kind in ("mesh", "outline"):
            read = read_mesh if kind == "mesh" else read_outline
            return {"mesh": shapes.hold_file(_path(domain[kind], folder), read, kind)}
        return {kind: _held_points(domain, folder)} if kind == "points" else domain


def _region(domain: dict[str, Any], dimension: int | None, scopes: Scopes) -> Domain:
    with at_key("domain", "box"):
        sides = sides_of(domain["box"], dimension)
        scope = scopes.of((None,) * len(sides), (None,) * len(sides))
        box = box_of(sides, scope.number)
        if domain.get("where") is None:
            return box
        if box.whole.any():
            raise InputError("a region's axes cannot be whole numbers.")
    with at_key("domain", "where"):
        condition = scope.scalar(domain["where"])
        if condition.depends != ON_X or Kind.JUMP not in find_switches(condition).values():
            raise InputError("a comparison in x alone is expected, such as norm(x) < 1.")
        return Region(box.low, box.high, truth(condition), str(domain["where"]))


def shape_of(domain: dict[str, Any], dimension: int | None, scopes: Scopes) -> Domain:
    """From a filled `domain` that has one of the keys mesh, points and box."""
    if "box" in domain:
        return _region(domain, dimension, scopes)
    ((kind, name),) = domain.items()
    with at_key("domain", kind):
        if name not in _built:
            arrays = shapes.held(name)
            if (kind == "mesh") != ("curved" in arrays):
                raise InputError(f"{name} does not hold {'a mesh' if kind == 'mesh' else 'points'}.")
            _built[name] = Mesh.of(arrays) if kind == "mesh" else Sites.of(arrays)
        if dimension not in (None, _built[name].dimension):
            raise InputError(f"it has {_built[name].dimension} coordinate(s), but 'dimension' is {dimension}.")
    return _built[name]
