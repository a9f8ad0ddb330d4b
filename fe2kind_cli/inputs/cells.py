"""One line of a table as cells: what separates them, and which of them are numbers."""

import csv
import re

NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][+-]?[0-9]+)?")
NUMBERLIKE = re.compile(r"[+-]?[.,]?[0-9]\S*|[+-]?(na|nan|n/a|null|none|inf|infinity|#\S+|[-.?])", re.IGNORECASE)
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|totaux|sum|summe|somme|suma|gesamt|insgesamt|mean|average|合计|合計)"
    r"( *[:(].*| of .*| all\b.*)?",
    re.IGNORECASE,
)
_QUOTED = re.compile(r'(?:^|(?<=[,;\t| ]))"(?:[^"]|"")*"(?=[,;\t| ]|$)')
_OPENING = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        cells = next(csv.reader([line.strip(" \r\n")], delimiter=separator, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def has_open_quote(line: str) -> bool:
    """Whether a quoted cell goes on in the next line. A mark inside a cell, as of inches, opens nothing."""
    return '"' in line and bool(_OPENING.search(_QUOTED.sub("", line)))


def has_whole_quotes(line: str) -> bool:
    return '"' not in _QUOTED.sub("", line)


def count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def names_a_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))


def separator_of(line: str, is_one_column: bool) -> str:
    """A note may hold any mark, so of several the one is taken that sets the most numbers apart.

    is_one_column: the header is one word, and one number is wanted.
    """
    bare = re.sub(r'"[^"]*"', "0", line.strip(" \r\n"))
    marks = [mark for mark in ";\t|," if mark in bare]
    if marks != [","]:
        return max(marks, key=lambda mark: count_numbers(split(bare, mark)), default=" ")
    # Commas separate cells, unless they sit inside numbers that spaces, or a header of one word, set apart.
    words = bare.split()
    inside = all(NUMBER.fullmatch(word) and "," not in (word[0], word[-1]) for word in words)
    return " " if inside and (len(words) > 1 or is_one_column) else ","
