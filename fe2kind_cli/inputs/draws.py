"""Read draws of parameters from a table, as Stan, R or pandas write it."""

import array
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.inputs.cells import NUMBERLIKE, split
from fe2kind_cli.inputs.shapes import Arrays
from fe2kind_cli.inputs.tables import TableReader, ends_with_sums
from fe2kind_cli.inputs.text import decode, read_bytes

Index = tuple[int, ...]
Shapes = Mapping[str, Index | None]  # of each parameter; None if it is not made of real numbers

_LINES_SEARCHED = 1000  # for the header: Stan writes about 50 lines of comments first
# How an element is spelled, and the number of the first. In brackets that may be either.
_SPELLINGS = (
    (re.compile(r"(\w+)\[([\d, ]+)\]"), None),
    (re.compile(r"(\w+)((?:\.\d+)+)\.?"), 1),  # Stan's s.1, and s.1. as R's read.csv leaves s[1]
    (re.compile(r"(\w+?)__([\d_]+)"), 0),  # PyMC's s__0
)


def _element(heading: str, shapes: Shapes) -> tuple[str, Index, int | None] | None:
    """The parameter that a heading names, the index as it is written, and the number of the first element."""
    if heading in shapes:
        return heading, (), 0
    for spelling, first in _SPELLINGS:
        if (found := spelling.fullmatch(heading)) and shapes.get(found[1]):
            return found[1], tuple(map(int, re.findall(r"\d+", found[2]))), first
    return None


def _header(lines: Sequence[str], shapes: Shapes) -> list[str]:
    """The line that names the most parameters, under whichever separator gives most."""
    best: list[str] = []
    best_score = (-1, False, 0)
    for line in lines[:_LINES_SEARCHED]:
        is_comment = line.lstrip().startswith("#")
        for separator in ",;\t| ":
            cells = split(line.lstrip("# \ufeff").replace("\r", ""), separator)
            if any(map(NUMBERLIKE.fullmatch, cells)) or "=" in cells or not cells:
                continue
            score = sum(_element(cell, shapes) is not None for cell in cells), not is_comment, len(cells)
            best, best_score = (cells, score) if score > best_score else (best, best_score)
    return best


def _first_number(name: str, shape: Index, indices: list[Index], firsts: set[int | None]) -> int:
    """Whether the elements are counted from 0 or from 1."""

    def fits(first: int) -> bool:
        return all(
            len(at) == len(shape) and all(0 <= i - first < n for i, n in zip(at, shape, strict=True)) for at in indices
        )

    readings = [first for first in (0, 1) if firsts <= {first, None} and fits(first)]
    if not readings:
        size = "×".join(map(str, shape))
        raise InputError(f"'{name}' has {size} elements, and its columns do not fit them. Name each, as in {name}[0].")
    if len(readings) > 1:
        raise InputError(
            f"the columns of '{name}' may count from 0, as formulas do, or from 1, as R does. Give all of its "
            f"elements, or head them as Stan does, with {name}.1 for the first."
        )
    return readings[0]


def _parameters(header: list[str], shapes: Shapes) -> dict[str, str]:
    """The heading of each number that is set."""
    by_name = defaultdict(list)
    for heading in header:
        if found := _element(heading, shapes):
            by_name[found[0]].append((heading, *found[1:]))
    headings: dict[str, str] = {}
    for name, columns in by_name.items():
        if (shape := shapes[name]) is None:
            raise InputError(f"the column '{columns[0][0]}' names a parameter that is not a real number. Rename it.")
        first = _first_number(name, shape, [at for _, at, _ in columns], {one for *_, one in columns}) if shape else 0
        for heading, index, _ in columns:
            spelled = name + (str([i - first for i in index]) if index else "")
            if spelled in headings:
                raise InputError(f"two columns set {spelled}: '{headings[spelled]}' and '{heading}'.")
            headings[spelled] = heading
    return headings


def read_draws(path: Path, shapes: Shapes) -> Arrays:
    """`values` (draws, parameters), their `names`, and the headings that were `passed_over`."""
    lines = decode(read_bytes(path, limits.POINTS_BYTES), str(path)).split("\n")
    header = _header(lines, shapes)
    headings = _parameters(header, shapes)
    others = [heading for heading in header if heading and heading not in headings.values()]
    if not headings:
        has = f"Its columns are {', '.join(others[:12])}" if others else "It has no header"
        raise InputError(f"no column of {path} is named as a parameter. {has}. {suggest(''.join(others[-1:]), shapes)}")
    reader, numbers = TableReader(str(path), len(headings), list(headings.values())), array.array("d")
    for line in lines:
        numbers.extend(reader.row(line) or ())
    reader.finish()
    values = np.array(numbers).reshape(-1, len(headings))
    if len(values) > limits.DRAWS:
        raise InputError(f"{path} has {len(values):,} draws; the limit is {limits.DRAWS:,}.")
    if ends_with_sums(values):
        raise InputError(f"the last row of {path} holds the sums of the others. Delete it, or start it with '#'.")
    return {"values": values, "names": np.array(list(headings)), "passed_over": np.array(others, dtype=str)}
