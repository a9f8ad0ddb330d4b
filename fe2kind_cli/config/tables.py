"""Numeric tables as people save them, read as a stream. Whatever could be read two ways is refused, by its line.

The first row that holds numbers fixes the layout. Lines above it are a title and a header; every later line that is
not empty or a comment must fit the layout.
"""

import codecs
import csv
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.config.text import decode, decode_narrow, read_bytes, wide_encoding
from fe2kind_cli.errors import InputError, suggest

_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_MISSING = re.compile(r"[+-]?(na|nan|n/a|null|none|inf|infinity|#[a-z/0]+[!?]?|[-.?])", re.IGNORECASE)
_ROW_NAMES = ("", "unnamed: 0", "row.names", "index", "id", "row")
_TIDY = str.maketrans("−\u00a0\u202f", "-  ", "\ufeff\u200b")
_MOST_TITLE_LINES = 20


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        cells = next(csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_datum(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _MISSING.fullmatch(cell))


def _looks_like_data(cells: list[str]) -> bool:
    """Whether a line is to be held to the layout. One that starts like a number is, so that a typo is not a title."""
    return any(_NUMBER.fullmatch(cell) for cell in cells) or (bool(cells) and all(map(_is_datum, cells)))


class _Layout(NamedTuple):
    separator: str
    cells: int
    chosen: list[int]
    counter: bool  # the first column must count the rows


class TableReader:
    """Feed lines to `row`, which gives the `width` numbers of a data line and None for any other."""

    def __init__(self, name: str, width: int, columns: list[str] | None = None) -> None:
        if columns is not None and len(columns) != width:
            raise InputError(f"{width} column(s) are needed, but {len(columns)} are chosen.")
        self._name, self._width, self._columns = name, width, columns
        self._above: list[str] = []
        self._layout: _Layout | None = None
        self._decimal = ""
        self._line = self._rows = 0

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self._name}, line {self._line} (data row {self._rows + 1}): {cause}")

    def row(self, line: str) -> list[float] | None:
        self._line += 1
        if len(line) > limits.TABLE_LINE:
            raise self._error(f"the line is longer than the limit of {limits.TABLE_LINE:,} characters.")
        line = line if line.isascii() else line.translate(_TIDY)
        if not line.strip(' \t\r\n,;|"'):
            return None
        if line.lstrip().startswith("#") and not _MISSING.match(line.lstrip().split(",")[0].split(";")[0] + "$") is False:
            pass
        if self._is_comment(line):
            return None
        if self._layout is None and not self._find_layout(line):
            return None
        assert self._layout is not None
        cells = _split(line, self._layout.separator)
        if len(cells) > self._layout.cells:
            raise self._error(f"it has {len(cells)} cells, where the table has {self._layout.cells}.")
        if len(cells) < self._layout.cells and self._layout.separator == " ":
            raise self._error(f"a cell is missing: it has {len(cells)}, where the table has {self._layout.cells}.")
        cells += [""] * (self._layout.cells - len(cells))
        values = [self._number(cells[index], index) for index in self._layout.chosen]
        self._rows += 1
        return values

    def _is_comment(self, line: str) -> bool:
        text = line.lstrip()
        if not text.startswith("#") or re.match(r"#(N/A|DIV|VALUE|NUM|REF|NAME|NULL|#)[^ ]*", text) and self._layout:
            return False
        if self._layout is None:
            self._above.append(text.lstrip("# "))  # numpy.savetxt writes its header as a comment
        return True

    def _number(self, cell: str, index: int) -> float:
        if not _NUMBER.fullmatch(cell):
            raise self._error(f"column {index + 1} is " + (f"not a number: {cell[:40]!r}." if cell else "empty."))
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and self._decimal not in ("", mark):
            raise self._error(f"{cell!r} has another decimal mark than the numbers before it. Remove thousands separators.")
        if mark == "," and not self._decimal and _GROUPED.fullmatch(cell) and self._layout and self._layout.separator != ";":
            raise self._error(f"{cell!r} may be {cell.replace(',', '.')} or {cell.replace(',', '')}. Write it as one of these.")
        self._decimal = self._decimal or mark
        value = float(cell.replace(",", "."))
        if not math.isfinite(value):
            raise self._error(f"column {index + 1} is too large: {cell[:40]!r}.")
        return value

    def _separator(self, line: str) -> str:
        bare = re.sub(r'"[^"]*"', "0", line.strip(" \r\n"))
        for separator in ";\t|":
            if separator in bare:
                return separator
        if "," not in bare:
            return " "
        # Commas separate cells, unless they fit as decimal marks between spaces and the table's width says so.
        spaced = _split(line, " ")
        if not all(_NUMBER.fullmatch(cell) and cell[0] != "," != cell[-1] for cell in spaced):
            return ","
        if len(spaced) > 1:
            return " "
        header = _split(self._above[-1], ",") if self._above else []
        if self._width > 1 or self._columns and len(header) != 1 or len(header) > 1:
            return ","
        return " "

    def _find_layout(self, line: str) -> bool:
        separator = self._separator(line)
        cells = _split(line, separator)
        words = sum(not _is_datum(cell) for cell in cells if cell)
        prose = separator == " " and words > 1 or words and len(cells) == 1 and not re.match(r"[-+.]?[0-9]", cells[0])
        if not _looks_like_data(cells) and not re.match(r"[-+]?\.?[0-9][^ ]*$", cells[0]) or prose:
            if len(self._above) >= _MOST_TITLE_LINES and not self._above[-1].startswith("#"):
                raise self._error("no row of numbers has appeared yet. Is this a table?")
            self._above.append(line)
            return False
        header = _split(self._above[-1], separator) if self._above else []
        self._layout = self._choose(separator, cells, header)
        return True

    def _choose(self, separator: str, cells: list[str], header: list[str]) -> _Layout:
        count = max(len(cells), self._width, len(header) if separator != " " else 0)
        if len(header) == len(cells) - 1 >= self._width:  # R leaves out the heading of its row names
            if not re.fullmatch(r"[0-9]+|.*[^0-9.,eE+-].*", cells[0]) or separator == "," and not self._quoted_header:
                raise self._error(f"it has {len(cells)} cells under {len(header)} headings. Is a comma a decimal mark?")
            header = ["", *header]
        names = [name.casefold() for name in header] if len(header) == count else []
        if self._columns is not None:
            return _Layout(separator, count, [self._index(column, header, names, count) for column in self._columns], False)
        skipped = int(count == self._width + 1 and (names[:1] in ([name] for name in _ROW_NAMES) or not _is_datum(cells[0])))
        if count - skipped != self._width:
            listed = f" ({', '.join(header)})" if names else ""
            raise self._error(f"the table has {count} columns{listed}, and {self._width} are needed. Choose them with 'columns'.")
        return _Layout(separator, count, list(range(skipped, count)), False)

    @property
    def _quoted_header(self) -> bool:
        return self._above[-1].lstrip().startswith('"')

    def _index(self, column: str, header: list[str], names: list[str], count: int) -> int:
        wanted = column.strip().casefold()
        if names.count(wanted) == 1:
            return names.index(wanted)
        if wanted.isdecimal() and wanted not in names and 1 <= int(wanted) <= count:
            return int(wanted) - 1
        cause = "several columns" if wanted in names else "no column"
        raise InputError(f"{self._name} has {cause} '{column}'. {suggest(column, filter(None, header)) if names else 'It has no header.'}")

    def finish(self) -> None:
        if not self._rows:
            raise InputError(f"{self._name} has no rows of numbers." + (f" Its last line is {self._above[-1].strip()[:40]!r}." if self._above else ""))


def read_columns(path: Path, width: int, columns: list[str] | None = None) -> Floats:
    """`width` columns of a file, as an array (rows, width)."""
    reader, rows = TableReader(str(path), width, columns), []
    for line in decode(read_bytes(path, limits.TABLE_BYTES), str(path)).split("\n"):
        if (row := reader.row(line)) is not None:
            rows.append(row)
        if len(rows) > limits.TRAINING_ROWS:
            raise InputError(f"{path} has more than the limit of {limits.TRAINING_ROWS:,} rows.")
    reader.finish()
    return np.array(rows)
