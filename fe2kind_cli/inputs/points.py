"""Read a point set from a table whose number of columns is not known beforehand."""

from pathlib import Path

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs.tables import RowError, TableReader, ends_with_sums
from fe2kind_cli.inputs.text import decode, read_bytes

_USUAL = (("x", "y", "z"), ("x", "y"), ("x0", "x1", "x2"), ("x0", "x1"))  # the longest that the header has is taken

_MOST_COLUMNS = 12  # that are tried without `columns`


def _fits(name: str, lines: list[str], width: int, columns: list[str] | None) -> bool:
    """Whether the table has such columns. A fault in one of its rows is left for the reading to name."""
    reader = TableReader(name, width, columns, is_guess=columns is None)
    try:
        return any(map(reader.finds_layout, lines))
    except InputError as error:
        return isinstance(error, RowError)


def _columns(name: str, lines: list[str], weight: str | None) -> tuple[int, list[str] | None]:
    """How many to read, and which, unless they are simply all but the rows' names."""
    for usual in _USUAL:
        columns = [heading for heading in usual if heading != (weight or "").casefold()]
        columns += [weight] if weight else []
        if _fits(name, lines, len(columns), columns):
            return len(columns), columns
    for width in range(1, _MOST_COLUMNS + 1):
        if _fits(name, lines, width, None):
            return width, None
    return 2, None  # the commonest, so its error is the likeliest to help


def point_set(points: Floats, weights: Floats | None) -> dict[str, Floats]:
    """From (n, d) and (n,)."""
    if points.ndim != 2 or not points.size or not np.isfinite(points).all():
        raise InputError("the points must be rows of finite numbers, with at least one coordinate.")
    if len(points) > limits.POINTS or points.shape[1] > limits.DIMENSION:
        raise InputError(f"the limit is {limits.POINTS:,} points in {limits.DIMENSION} dimensions.")
    if weights is None:
        return {"points": points}
    if weights.shape != (len(points),) or not np.isfinite(weights).all():
        raise InputError("each point needs one finite weight.")
    if weights.min() < 0 or not weights.any():
        raise InputError(
            f"the weight in data row {weights.argmin() + 1} is negative." if weights.any() else "every weight is 0."
        )
    return {"points": points, "weights": weights}


def read_points(path: Path, columns: list[str] | None, weight: str | None) -> dict[str, Floats]:
    lines = decode(read_bytes(path, limits.POINTS_BYTES), str(path)).split("\n")
    if columns is None:
        width, columns = _columns(str(path), lines, weight)
    else:
        columns = [*columns, weight] if weight else columns
        width = len(columns)
    reader = TableReader(str(path), width, columns, is_guess=columns is None)
    table = np.array([row for line in lines if (row := reader.row(line)) is not None])
    reader.finish()
    if ends_with_sums(table):
        raise InputError(f"the last row of {path} holds the sums of the others. Delete it, or start it with '#'.")
    if len(set(reader.chosen)) < width:
        raise InputError(f"a column of {path} is chosen twice.")
    if not weight:
        return point_set(table, None)
    if reader.column(weight) not in reader.chosen:
        raise InputError(f"the column '{weight}' of {path} holds the rows' names, and no weights.")
    index = reader.chosen.index(reader.column(weight))
    return point_set(np.delete(table, index, axis=1), table[:, index])
