"""Read a file in which lines of keywords alternate with arrays of numbers, either written out or binary."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fe2kind_cli.inputs.meshes.pieces import damaged

Array = NDArray[Any]
Fields = Sequence[tuple[str, int]]  # of a record: NumPy's name for each type, and how many of it

_KEYWORD_LINE = re.compile(rb"\n[ \t]*(?:\$|[A-Za-z_]{4})")  # `nan` and `inf` are shorter
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_FIRST_LOOK = 16  # records, in search of a run's end


def parsed_numbers(text: bytes | str) -> Array:
    """Numbers between white space. Whole ones are parsed as such, which is several times as fast."""
    data = text.encode() if isinstance(text, str) else text
    if not data.strip():
        return np.empty(0, np.int64)
    is_whole = not any(letter in data for letter in b".eEnN")
    try:
        with warnings.catch_warnings(action="error"):  # which is how NumPy before 2.3 tells of a bad number
            return np.fromstring(data, np.int64 if is_whole else float, sep=" ")
    except (ValueError, DeprecationWarning):
        raise damaged("there is other text among its numbers") from None


class Stream:
    def __init__(self, data: bytes) -> None:
        self._data, self._position = data, 0
        self._written: Array = np.empty(0)  # numbers that were parsed, and are not yet taken
        self._last_run = _FIRST_LOOK
        self.byte_order: str | None = None  # "<" or ">" for binary numbers

    def line(self) -> str:
        """The next line that is not blank, or "" at the end."""
        if len(self._written):
            raise damaged("it holds more numbers than it declares")
        found = _LINE.match(self._data, self._position)
        assert found is not None
        self._position = found.end()
        return found[1].decode("latin-1").strip()

    def skip_past(self, pattern: bytes) -> bool:
        """Go to the end of a regular expression's next match, if it has one."""
        found = re.compile(pattern).search(self._data, max(0, self._position - 1))
        if found:
            self._position = found.end()
        return bool(found)

    def _parse_ahead(self) -> None:
        keyword = _KEYWORD_LINE.search(self._data, self._position - 1)
        end = max(self._position, keyword.start()) if keyword else len(self._data)
        self._written, self._position = parsed_numbers(self._data[self._position : end]), end

    def peek(self, fields: Fields, most: int = 1) -> list[Array]:
        """Each field (records, count) of the next records, of which there is at least one."""
        if min(count for _, count in fields) < 0:
            raise damaged("it declares a negative count")
        if self.byte_order is None and not len(self._written):
            self._parse_ahead()
        left = len(self._written) if self.byte_order is None else len(self._data) - self._position
        width = self._width(fields)
        if left < width:
            raise damaged("it holds fewer numbers than it declares, as though it were cut short")
        records = min(most, left // max(1, width))
        if self.byte_order is None:
            table = self._written[: records * width].reshape(records, width)
            parts = np.split(table, np.cumsum([count for _, count in fields[:-1]], dtype=int), axis=1)
            return [part.astype(kind, copy=False) for part, (kind, _) in zip(parts, fields, strict=True)]
        layout = np.dtype([(str(i), self.byte_order + kind, (count,)) for i, (kind, count) in enumerate(fields)])
        table = np.frombuffer(self._data, layout, records, self._position)
        return [table[str(index)] for index in range(len(fields))]

    def _width(self, fields: Fields) -> int:
        """Of a record: in numbers if they are written out, and else in bytes."""
        return sum(int(count) * (1 if self.byte_order is None else int(kind[1:])) for kind, count in fields)

    def records(self, fields: Fields, count: int) -> list[Array]:
        if count <= 0 or not self._width(fields):
            return [np.empty((max(0, count), size), kind) for kind, size in fields]
        found = self.peek(fields, count)
        if len(found[0]) < count:
            raise damaged("it holds fewer numbers than it declares, as though it were cut short")
        if self.byte_order is None:
            self._written = self._written[count * self._width(fields) :]
        else:
            self._position += count * self._width(fields)
        return found

    def numbers(self, kind: str, count: int) -> Array:
        return self.records([(kind, 1)], int(count))[0][:, 0]

    def run(self, fields: Fields, sizes: list[int], most: int) -> list[Array]:
        """As many records as are laid out like the next. `sizes` are the fields that decide the layout.

        The look ahead grows with the runs, so neither long runs nor many short ones take quadratic time.
        """
        ahead = self.peek(fields, min(most, 4 * self._last_run + _FIRST_LOOK))
        is_alike = np.ones(len(ahead[0]), bool)
        for index in sizes:
            is_alike &= (ahead[index] == ahead[index][0]).all(axis=1)
        self._last_run = len(is_alike) if is_alike.all() else int(is_alike.argmin())
        return self.records(fields, self._last_run)
