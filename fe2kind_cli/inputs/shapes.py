"""The meshes, point sets and tables that this process holds, each under a name made from its content.

A config that has been read holds that name in place of a path. A result's folder has a file of that name, and a worker
is given the arrays once. So a run's identity does not depend on where its mesh was, and needs that file no more.
"""

import hashlib
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError

Arrays = dict[str, Floats]
NAME = re.compile(r"(shape|table)-[0-9a-f]{16}\.npz")

_held: dict[str, Arrays] = {}
_names: dict[Any, str] = {}  # by what was read, so that a sweep reads its mesh once


def hold(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for key, values in sorted(arrays.items()):
        digest.update(f"{key} {values.dtype.str} {values.shape}".encode())
        digest.update(np.ascontiguousarray(values).data)
    name = f"{'table' if 'values' in arrays else 'shape'}-{digest.hexdigest()[:16]}.npz"
    _held.setdefault(name, arrays)
    return name


def hold_all(shapes: dict[str, Arrays]) -> None:
    _held.update(shapes)


def is_held(name: str) -> bool:
    return name in _held


def held(name: str) -> Arrays:
    if name not in _held:
        raise InputError(f"{name} is missing. It belongs in the folder of the result that names it.")
    return _held[name]


def hold_stored(path: Path) -> str:
    """From a result's folder."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            name = hold({key: archive[key] for key in archive.files})
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        name = "missing" if isinstance(error, FileNotFoundError) else "damaged"
    if name != path.name:
        raise InputError(f"{path} is {'missing' if name == 'missing' else 'damaged'}. Restore it from a copy.")
    return name


def hold_file(path: Path, read: Callable[[Path], Arrays], how: Any = None) -> str:
    """`how` tells readings of one file apart."""
    if NAME.fullmatch(path.name):
        return path.name if path.name in _held else hold_stored(path)
    try:
        key = path.resolve(), path.stat().st_mtime_ns, path.stat().st_size, how
    except (OSError, ValueError):
        return hold(read(path))  # which names the cause
    if key not in _names:
        _names[key] = hold(read(path))
    return _names[key]


def named_in(problems: Iterable[dict[str, Any]]) -> dict[str, Arrays]:
    """Those that some problem blocks use, as their domain or for a parameter; or questions, for their draws."""
    names = set()
    for problem in problems:
        parameters = problem.get("parameters")
        for block in (
            problem.get("domain"),
            problem.get("uncertain"),
            *(parameters.values() if isinstance(parameters, dict) else ()),
        ):
            values = block.values() if isinstance(block, dict) else ()
            names |= {value for value in values if isinstance(value, str) and NAME.fullmatch(value)}
    return {name: held(name) for name in sorted(names)}
