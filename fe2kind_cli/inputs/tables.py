"""Numeric tables as people save them, read line by line. Whatever could be read two ways is refused, by its line.

The first row of numbers fixes the layout. The lines above it are a title and a header; every later line that is not
empty or a comment must fit the layout.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.inputs.cells import (
    NUMBER,
    NUMBERLIKE,
    count_numbers,
    has_open_quote,
    has_whole_quotes,
    names_a_total,
    separator_of,
    split,
)
from fe2kind_cli.inputs.text import decode, read_bytes

_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0|VALUE|NUM|REF|NAME|NULL|###)")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
ROW_NAME_HEADINGS = ("", "unnamed: 0", "row.names", "index", "id", "row")
_TIDY = str.maketrans("−\u00a0\u202f", "-  ", "\ufeff\u200b")
_MARK_TITLES = "If this line is a title, start it with '#'."
_UNCLOSED = "a quotation mark opens a cell, and none closes it."
_FEWEST_SUMMED = 3  # rows: with fewer, or with a sum that is no outlier, a row can be one by chance
_MOST_LINES_ABOVE = 200


class RowError(InputError):
    """A fault in a row, under a layout that is not in doubt."""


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
        self._unclosed = ""  # the start of a row whose quoted cell goes on
        self._lines_fed = self._rows = 0
        self.line = 0  # at which the latest row begins

    def _error(self, cause: str, line: int = 0) -> InputError:
        kind = InputError if self._layout is None else RowError
        return kind(f"{self._name}, line {line or self.line} (data row {self._rows + 1}): {cause}")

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

    def _whole_row(self, line: str) -> str | None:
        """A quoted cell may hold line breaks. None until its last line has come."""
        self._lines_fed += 1
        start, self._unclosed = self._unclosed, ""
        if start:
            line = f"{start} {line}"
        else:
            self.line = self._lines_fed
        if len(line) > limits.TABLE_LINE:
            raise self._error(f"the line is longer than the limit of {limits.TABLE_LINE:,} characters.")
        if has_open_quote(line) and not line.lstrip().startswith("#"):
            self._unclosed = line
            return None
        if start and not has_whole_quotes(line):
            raise self._error(_UNCLOSED)
        return line

    def _data(self, fed: str) -> str | None:
        """The line, tidied, if it is one of data."""
        if (line := self._whole_row(fed)) is None:
            return None
        line = line if line.isascii() else line.translate(_TIDY)
        text = line.strip(' \t\r\n,;|"')
        if not text:
            return None
        is_quoted_name = '"' in text and line.lstrip()[0] == '"'
        if text[0] == "#" and not is_quoted_name and not _SPREADSHEET_ERROR.match(text):
            if self._layout is None:  # numpy.savetxt writes its header as a comment
                self._above.append(_Above(self.line, line.lstrip("# "), True))
            return None
        if self._layout is None:
            self._begin(line)
        return None if self._layout is None else line

    def row(self, line: str) -> list[float] | None:
        data = self._data(line)
        return None if data is None else self._values(data)

    def _values(self, line: str) -> list[float]:
        layout = self._layout
        assert layout is not None
        cells = split(line, layout.separator)
        if layout.named and self._is_guess and NUMBER.fullmatch(cells[0]):
            raise self._error("column 1 has a number here, but not in the first row. Mend that, or choose 'columns'.")
        if len(cells) > layout.cells or (len(cells) < layout.cells and layout.separator == " "):
            lack = "; one is missing" if len(cells) < layout.cells else ""
            raise self._error(f"it has {len(cells)} cell(s), where the table has {layout.cells}{lack}.")
        if layout.numbered and cells[0] != str(self._rows + 1):
            raise self._error("it has one more cell than the header, and the first is not the row's number.")
        cells += [""] * (layout.cells - len(cells))
        unread = [cell for index, cell in enumerate(cells) if index not in layout.chosen]
        if names_a_total(label := next(filter(None, unread), "")):
            raise self._error(f"{label[:40]!r} marks a row of totals. Delete it, or start it with '#'; or rename it.")
        values = [self._number(cells[index], index, layout.separator) for index in layout.chosen]
        self._rows += 1
        return values

    def _number(self, cell: str, index: int, separator: str) -> float:
        if not NUMBER.fullmatch(cell):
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

    def _has_wanted_headings(self, cells: list[str]) -> bool:
        """Then it is the header, even if other headings are numbers, as years are."""
        words = {cell.casefold() for cell in cells if not NUMBER.fullmatch(cell)}
        wanted = [self._columns] if self._columns else self._usual
        return any({name.strip().casefold() for name in names} <= words for names in wanted)

    def _is_above(self, cells: list[str], separator: str) -> bool:
        """Whether it is a title, a header, or a row that lacks some numbers."""
        words = sum(bool(cell) and not NUMBERLIKE.fullmatch(cell) for cell in cells)
        if self._has_wanted_headings(cells) or (words and count_numbers(cells) < self._width):
            return True
        return separator == " " and words > (self._width > 1) and (self._width == 1 or not self._above)

    def _rows_with_gaps(self, separator: str, count: int) -> list[_Above]:
        """Take back from the lines above those that are rows under a header, and lack a number."""
        rows: list[_Above] = []
        for above in reversed(self._above):
            cells = split(above.text, separator)
            is_row = any(map(NUMBERLIKE.fullmatch, cells)) or (separator in above.text and len(cells) < count - 1)
            if above.comment or self._has_wanted_headings(cells) or not is_row:
                if rows and len(cells) >= count - 1:
                    del self._above[-len(rows) :]
                    return rows
                break
            rows.insert(0, above)
        return []

    def _begin(self, line: str) -> None:
        """Note a line above the data, or fix the layout by the first whole row."""
        is_one_word = bool(self._above) and bool(re.fullmatch(r"[^\s,]+", self._above[-1].text.strip()))
        separator = separator_of(line, self._width == 1 and is_one_word)
        cells = split(line, separator)
        if self._is_above(cells, separator):
            if len(self._above) >= _MOST_LINES_ABOVE:
                raise self._error("no row of numbers has appeared yet. Is this a table?")
            self._above.append(_Above(self.line, line, False))
            return
        earlier = self._rows_with_gaps(separator, len(cells))
        self._layout = self._layout_of(line, cells, separator)
        for row in earlier:
            self.line = row.number
            self._values(row.text)  # which names the cell at fault
            raise self._error(f"it is neither a header nor a whole row. {_MARK_TITLES}")

    def _layout_of(self, line: str, cells: list[str], separator: str) -> _Layout:
        header = self._header(separator, len(cells))
        count, numbered = max(len(cells), len(header), self._width), False
        if header and len(header) == len(cells) - 1:  # R leaves out the heading of its row names
            header, numbered = ["", *header], line.lstrip()[0] != '"' and bool(NUMBER.fullmatch(cells[0]))
            if numbered and separator == "," and self._above[-1].text[0] != '"':
                raise self._error(
                    f"it has {count} cells under {count - 1} headings. With decimal commas, separate cells by ';'."
                )
        self._headings = header
        present = [names for names in self._usual if set(names) <= {name.casefold() for name in header}]
        if columns := self._columns or (present[0] if len(present) == 1 else None):
            return _Layout(separator, count, [self._index(column, header, count) for column in columns], numbered)
        named = (bool(header) and header[0].casefold() in ROW_NAME_HEADINGS) or not NUMBERLIKE.fullmatch(
            cells[0] or "0"
        )
        first = int(count == self._width + 1 and named)
        if count - first != self._width:
            listed = f" ({', '.join(header)})" if header else ""
            raise self._error(
                f"the table has {count} columns{listed}, and {self._width} should be read. Choose with 'columns'"
                + ("; if a comma is a decimal mark, write it as a point." if separator == "," and not header else ".")
            )
        by_its_cell = bool(first) and not (header and header[0].casefold() in ROW_NAME_HEADINGS)
        return _Layout(separator, count, list(range(first, count)), numbered, by_its_cell)

    def _header(self, separator: str, count: int) -> list[str]:
        """The headings, if the last line above has them. Refuses a line that may be a damaged row of data."""
        if not self._above:
            return []
        named = [above for above in self._above if self._has_wanted_headings(split(above.text, separator))]
        last = named[-1] if named and self._above[-1].comment else self._above[-1]  # Stan's header has comments below
        cells = split(last.text, separator)
        fits = len(cells) >= self._width and (
            len(cells) in (count, count - 1) or (separator != " " and len(cells) > count)
        )
        if self._width == 1 and not last.comment and re.search(r"\d[.,．]\d", last.text):
            raise self._error(f"{last.text.strip()[:40]!r} is not a number. {_MARK_TITLES}", last.number)
        if fits and not last.comment and not self._has_wanted_headings(cells):
            before = self._above[-2] if len(self._above) > 1 and not self._above[-2].comment else None
            second = (
                before is not None
                and len(split(before.text, separator)) == len(cells)
                and len(before.text) <= len(last.text)
            )
            if second or any(NUMBER.fullmatch(cell) for cell in cells):
                culprit = next((cell for cell in cells if not NUMBER.fullmatch(cell)), "")
                raise self._error(f"{culprit[:40]!r} is not a number. {_MARK_TITLES}", last.number)
        return cells if fits and (not last.comment or len(cells) == count) else []

    def _index(self, column: str, header: list[str], count: int) -> int:
        wanted, names = column.strip().casefold(), [name.casefold() for name in header]
        if header.count(column) == 1:  # R and r may be two parameters
            return header.index(column)
        if names.count(wanted) == 1:
            return names.index(wanted)
        if wanted.isdecimal() and wanted not in names and 1 <= int(wanted) <= count:
            return int(wanted) - 1
        advice = suggest(column, filter(None, header)) if header else "It has no header, so choose columns by number."
        raise InputError(f"{self._name} has {'more than one' if wanted in names else 'no'} column '{column}'. {advice}")

    def finish(self) -> None:
        if self._unclosed:
            raise self._error(_UNCLOSED)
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


def ends_with_sums(table: Floats) -> bool:
    """A row of totals under any name or none. It holds each column's sum, to the digits that a spreadsheet shows."""
    above, last = table[:-1], table[-1]
    if len(above) < _FEWEST_SUMMED or not (np.abs(last) > 2 * np.abs(above).max(axis=0)).any():
        return False
    is_by_chance = table.shape[1] == 1 and len(above) < 10 * _FEWEST_SUMMED
    return not is_by_chance and np.allclose(last, above.sum(axis=0), rtol=1e-4, atol=0)
