"""Read a parameter's file: a vector, a matrix, or the two columns of a function."""

from pathlib import Path

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.cells import NUMBERLIKE, count_numbers, separator_of, split
from fe2kind_cli.inputs.tables import ROW_NAME_HEADINGS, TableReader, ends_with_sums
from fe2kind_cli.inputs.text import decode, read_bytes

_LOOKED_AT = 50  # last lines, from which a matrix's width is told


def _rows(path: Path, lines: list[str], width: int, columns: list[str] | None) -> tuple[Floats, Ints]:
    """The numbers, and each row's line."""
    reader = TableReader(str(path), width, columns, is_guess=columns is None)
    found = [(row, reader.line) for line in lines if (row := reader.row(line)) is not None]
    reader.finish()
    return np.array([row for row, _ in found]), np.array([line for _, line in found])


def _lines(path: Path) -> list[str]:
    return decode(read_bytes(path, limits.TABLE_BYTES), str(path)).split("\n")


def _cells(lines: list[str]) -> list[list[str]]:
    kept = [line for line in lines if line.strip(' \t,;|"') and not line.lstrip().startswith("#")]
    return [split(line, separator_of(line, False)) for line in kept]


def _without_labels(lines: list[str]) -> list[str]:
    """A matrix's header may be all numbers, as pandas writes it. An empty corner shows that it is one."""
    at = next((index for index, line in enumerate(lines) if line.strip() and line.lstrip()[0] != "#"), 0)
    separator = separator_of(lines[at], False)
    corner, *labels = split(lines[at], separator) or ["0"]
    if corner or not labels or not all(label.replace(".", "", 1).isdecimal() for label in labels):
        return lines
    steps = np.diff(np.array(labels, float))
    if not (steps > 0).all():  # it is rather a row with a gap, which the reader will name
        return lines
    return [*lines[:at], separator.join(["", *(f"column{label}" for label in labels)]), *lines[at + 1 :]]


def _width(lines: list[str]) -> int:
    """How many numbers a row has, beside any name of its own."""
    last = _cells(lines[-_LOOKED_AT:] if any(map(str.strip, lines[-_LOOKED_AT:])) else lines)
    rows = [cells for cells in last if count_numbers(cells)] or [[""]]
    count = int(np.median([len(cells) for cells in rows]) + 0.5)
    first = next((cells for cells in _cells(lines[:_LOOKED_AT]) if len(cells) >= max(1, count - 1)), [""])
    has_header = not count_numbers(first)
    has_names = has_header and (len(first) == count - 1 or first[0].casefold() in ROW_NAME_HEADINGS)
    has_names = has_names or not any(NUMBERLIKE.fullmatch(cells[0]) for cells in rows)
    return max(1, count - has_names)


def read_array(path: Path, columns: list[str] | None) -> dict[str, Floats]:
    """`values`: a matrix, or a vector if there is one column."""
    lines = _without_labels(_lines(path))
    values, _ = _rows(path, lines, len(columns) if columns else _width(lines), columns)
    if len(values) == values.shape[1] + 1 > 3 and (values[0] == np.arange(values.shape[1])).all():
        raise InputError(f"the first row of {path} only numbers the columns. Delete it, or start it with '#'.")
    return {"values": values[:, 0] if values.shape[1] == 1 else values}


def read_function(path: Path, columns: list[str] | None) -> dict[str, Floats]:
    """`knots`, which rise, and `values`. The rows may be in any order."""
    table, lines = _rows(path, _lines(path), 2, columns)
    if not 2 <= len(table) <= limits.KNOTS:
        raise InputError(f"a function needs from 2 to {limits.KNOTS:,} rows, and {path} has {len(table):,}.")
    if ends_with_sums(table):
        raise InputError(f"{path}, line {lines[-1]}: it holds the sums of the other rows. Delete it.")
    order = np.argsort(table[:, 0], kind="stable")
    knots, values = table[order].T
    for at in np.flatnonzero(np.diff(knots) == 0)[:1]:
        first, second = lines[order[at : at + 2]]
        raise InputError(f"{path}, line {second}: the knot {knots[at]:.10g} is repeated from line {first}.")
    return {"knots": knots, "values": values}
