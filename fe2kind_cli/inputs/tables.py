"""Numeric tables as people save them, read line by line. Whatever could be read two ways is refused, by its line.

The first row of numbers fixes the layout. The lines above it are a title and a header; every later line that is not
empty or a comment must fit the layout.
"""

import csv
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.inputs.text import decode, read_bytes

_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_NUMBERLIKE = re.compile(r"[+-]?[.,]?[0-9]\S*|[+-]?(na|nan|n/a|null|none|inf|infinity|#\S+|[-.?])", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0|VALUE|NUM|REF|NAME|NULL|###)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_ROW_NAME_HEADINGS = ("", "unnamed: 0", "row.names", "index", "id", "row")
_TIDY = str.maketrans("−\u00a0\u202f", "-  ", "\ufeff\u200b")
_MARK_TITLES = "If this line is a title, start it with '#'."
_MOST_LINES_ABOVE = 200


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        cells = next(csv.reader([line.strip(" \r\n")], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


class _Above(NamedTuple):
    number: int
    text: str
    comment: bool


class _Layout(NamedTuple):
    separator: str
    cells: int
    chosen: list[int]
    numbered: bool = False  # the first column has no heading, and is dropped only as long as it numbers the rows
    named: bool = False  # it is dropped because its first cell is no number


class TableReader:
    """Feed every line to `row`, which gives the `width` numbers of a data line and None for any other.

    Without `columns`, a header that has exactly one of the `usual` sets of headings is read by those. `is_guess` says
    that the width was guessed, so that a column that is taken for the rows' names must hold no numbers.
    """

    def __init__(
        self,
        name: str,
        width: int,
        columns: list[str] | None = None,
        usual: Sequence[Sequence[str]] = (),
        is_guess: bool = False,
    ) -> None:
        if columns is not None and len(columns) != width:
            raise InputError(f"{width} column(s) are needed, but {len(columns)} are chosen.")
        self._name, self._width, self._columns = name, width, columns
        self._usual, self._is_guess = usual, is_guess
        self._headings: list[str] = []
        self._above: list[_Above] = []
        self._layout: _Layout | None = None
        self._decimal = ""
        self._line = self._rows = 0

    def _error(self, cause: str, line: int = 0) -> InputError:
        return InputError(f"{self._name}, line {line or self._line} (data row {self._rows + 1}): {cause}")

    @property
    def chosen(self) -> list[int]:
        """The columns that are read, from 0, once the layout is found."""
        return [] if self._layout is None else self._layout.chosen

    def column(self, name: str) -> int:
        assert self._layout is not None
        return self._index(name, self._headings, self._layout.cells)

    def finds_layout(self, line: str) -> bool:
        """Feed it a line, but read no numbers from it."""
        return self._data(line) is not None

    def _data(self, line: str) -> str | None:
        """The line, tidied, if it is one of data."""
        self._line += 1
        if len(line) > limits.TABLE_LINE:
            raise self._error(f"the line is longer than the limit of {limits.TABLE_LINE:,} characters.")
        line = line if line.isascii() else line.translate(_TIDY)
        text = line.strip(' \t\r\n,;|"')
        if not text:
            return None
        if text[0] == "#" and not _SPREADSHEET_ERROR.match(text):
            if self._layout is None:  # numpy.savetxt writes its header as a comment
                self._above.append(_Above(self._line, line.lstrip("# "), True))
            return None
        self._layout = self._layout or self._find_layout(line)
        return None if self._layout is None else line

    def row(self, line: str) -> list[float] | None:
        if (data := self._data(line)) is None or (layout := self._layout) is None:
            return None
        cells = _split(data, layout.separator)
        if layout.named and self._is_guess and _NUMBER.fullmatch(cells[0]):
            raise self._error("column 1 has a number here, but not in the first row. Mend that, or choose 'columns'.")
        if len(cells) > layout.cells or (len(cells) < layout.cells and layout.separator == " "):
            lack = "; one is missing" if len(cells) < layout.cells else ""
            raise self._error(f"it has {len(cells)} cell(s), where the table has {layout.cells}{lack}.")
        if layout.numbered and cells[0] != str(self._rows + 1):
            raise self._error("it has one more cell than the header, and the first is not the row's number.")
        cells += [""] * (layout.cells - len(cells))
        values = [self._number(cells[index], index, layout.separator) for index in layout.chosen]
        self._rows += 1
        return values

    def _number(self, cell: str, index: int, separator: str) -> float:
        if not _NUMBER.fullmatch(cell):
            raise self._error(f"column {index + 1} is " + (f"not a number: {cell[:40]!r}." if cell else "missing."))
        mark = "," if "," in cell else "." if "." in cell else ""
        if mark and self._decimal not in ("", mark):
            raise self._error(
                f"{cell!r} has another decimal mark than the numbers before it. Use one, and no grouping."
            )
        if mark == "," and not self._decimal and separator != ";" and _GROUPED.fullmatch(cell):
            raise self._error(
                f"{cell!r} may be {cell.replace(',', '.')} or {cell.replace(',', '')}. Write one of these."
            )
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
        # Commas separate cells, unless they sit inside numbers that spaces, or a header of one word, set apart.
        words = bare.split()
        one_heading = (
            self._width == 1 and bool(self._above) and bool(re.fullmatch(r"[^\s,]+", self._above[-1].text.strip()))
        )
        inside = all(_NUMBER.fullmatch(word) and "," not in (word[0], word[-1]) for word in words)
        return " " if inside and (len(words) > 1 or one_heading) else ","

    def _find_layout(self, line: str) -> _Layout | None:
        separator = self._separator(line)
        cells = _split(line, separator)
        numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        words = sum(bool(cell) and not _NUMBERLIKE.fullmatch(cell) for cell in cells)
        if (words and numbers < self._width) or (
            separator == " " and words > (self._width > 1) and (self._width == 1 or not self._above)
        ):
            if len(self._above) >= _MOST_LINES_ABOVE:
                raise self._error("no row of numbers has appeared yet. Is this a table?")
            self._above.append(_Above(self._line, line, False))
            return None
        header = self._header(separator, len(cells))
        count, numbered = max(len(cells), len(header), self._width), False
        if header and len(header) == len(cells) - 1:  # R leaves out the heading of its row names
            header, numbered = ["", *header], line.lstrip()[0] != '"' and bool(_NUMBER.fullmatch(cells[0]))
            if numbered and separator == "," and self._above[-1].text[0] != '"':
                raise self._error(
                    f"it has {count} cells under {count - 1} headings. With decimal commas, separate cells by ';'."
                )
        self._headings = header
        present = [names for names in self._usual if set(names) <= {name.casefold() for name in header}]
        if columns := self._columns or (present[0] if len(present) == 1 else None):
            return _Layout(separator, count, [self._index(column, header, count) for column in columns], numbered)
        named = (bool(header) and header[0].casefold() in _ROW_NAME_HEADINGS) or not _NUMBERLIKE.fullmatch(
            cells[0] or "0"
        )
        first = int(count == self._width + 1 and named)
        if count - first != self._width:
            listed = f" ({', '.join(header)})" if header else ""
            raise self._error(
                f"the table has {count} columns{listed}, and {self._width} should be read. Choose with 'columns'"
                + ("; if a comma is a decimal mark, write it as a point." if separator == "," and not header else ".")
            )
        by_its_cell = bool(first) and not (header and header[0].casefold() in _ROW_NAME_HEADINGS)
        return _Layout(separator, count, list(range(first, count)), numbered, by_its_cell)

    def _header(self, separator: str, count: int) -> list[str]:
        """The headings, if the last line above has them. Refuses a line that may be a damaged row of data."""
        if not self._above:
            return []
        last, cells = self._above[-1], _split(self._above[-1].text, separator)
        fits = len(cells) >= self._width and (
            len(cells) in (count, count - 1) or (separator != " " and len(cells) > count)
        )
        if self._width == 1 and not last.comment and re.search(r"\d[.,．]\d", last.text):
            raise self._error(f"{last.text.strip()[:40]!r} is not a number. {_MARK_TITLES}", last.number)
        if fits and not last.comment:
            before = self._above[-2] if len(self._above) > 1 and not self._above[-2].comment else None
            second = (
                before is not None
                and len(_split(before.text, separator)) == len(cells)
                and len(before.text) <= len(last.text)
            )
            if second or any(_NUMBER.fullmatch(cell) for cell in cells):
                culprit = next((cell for cell in cells if not _NUMBER.fullmatch(cell)), "")
                raise self._error(f"{culprit[:40]!r} is not a number. {_MARK_TITLES}", last.number)
        return cells if fits and (not last.comment or len(cells) == count) else []

    def _index(self, column: str, header: list[str], count: int) -> int:
        wanted, names = column.strip().casefold(), [name.casefold() for name in header]
        if names.count(wanted) == 1:
            return names.index(wanted)
        if wanted.isdecimal() and wanted not in names and 1 <= int(wanted) <= count:
            return int(wanted) - 1
        advice = suggest(column, filter(None, header)) if header else "It has no header, so choose columns by number."
        raise InputError(f"{self._name} has {'more than one' if wanted in names else 'no'} column '{column}'. {advice}")

    def finish(self) -> None:
        if not self._rows:
            last = f" Line {self._above[-1].number} is {self._above[-1].text.strip()[:40]!r}." if self._above else ""
            raise InputError(f"{self._name} has no row of {self._width} number(s).{last}")


def read_columns(
    path: Path, width: int, columns: list[str] | None = None, usual: Sequence[Sequence[str]] = ()
) -> Floats:
    """`width` columns of a file, as an array (rows, width)."""
    reader, rows = TableReader(str(path), width, columns, usual), []
    for line in decode(read_bytes(path, limits.TABLE_BYTES), str(path)).split("\n"):
        if (row := reader.row(line)) is not None:
            rows.append(row)
        if len(rows) > limits.TRAINING_ROWS:
            raise InputError(f"{path} has more than the limit of {limits.TRAINING_ROWS:,} rows.")
    reader.finish()
    return np.array(rows)
