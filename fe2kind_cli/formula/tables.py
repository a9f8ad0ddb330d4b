"""Arrays that a graph looks values up in: piecewise polynomials, and matrices.

A node names its array by a constant, so it is folded, compared and compiled like any other.
"""

import hashlib
from functools import cache
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats

_AT_AN_END = 1e-12  # of the knots' span and size: an argument this near to an end is that end, rounded

_arrays: dict[float, Floats] = {}
_ranges: dict[float, str] = {}


def register(array: Floats, its_range: str = "") -> float:
    """The constant that names a flat array. `its_range` says in words which arguments it takes."""
    number = float(int.from_bytes(hashlib.sha256(array.tobytes() + its_range.encode()).digest()[:6]))
    _arrays.setdefault(number, array)
    _ranges[number] = its_range
    return number


def array_of(number: float) -> Floats:
    return _arrays[number]


def range_of(number: float) -> str:
    return _ranges[number]


def packed_pieces(knots: Floats, cubics: Floats) -> Floats:
    """A piecewise polynomial as one array: the number of knots, the knots, and each piece's coefficients.

    cubics: (knots + 1, 4), highest power first, in the distance from the piece's left knot. The first piece lies
        before the first knot, and is measured from that. The last lies past the last knot.
    """
    return np.concatenate([[len(knots)], knots, cubics.ravel()])


def unpacked_pieces(number: float) -> tuple[Floats, Floats]:
    array = _arrays[number]
    count = int(array[0])
    return array[1 : 1 + count], array[1 + count :].reshape(-1, 4)


def piecewise(x: Any, number: float) -> Floats:
    """Both ends of the knots' range belong to it."""
    knots, cubics = unpacked_pieces(float(number))
    slack = _AT_AN_END * (abs(knots[0]) + abs(knots[-1]))
    is_inside = (x >= knots[0] - slack) & (x <= knots[-1] + slack)
    piece = np.searchsorted(knots, x, side="right")
    piece = np.where(is_inside, piece.clip(1, len(knots) - 1), piece)
    offset, own = x - knots[np.maximum(piece - 1, 0)], cubics[piece]
    return np.asarray(((own[..., 0] * offset + own[..., 1]) * offset + own[..., 2]) * offset + own[..., 3])


@cache
def slope_of(number: float) -> float:
    knots, cubics = unpacked_pieces(number)
    slopes = np.column_stack([0 * cubics[:, 3], cubics[:, :3] * [3, 2, 1]])
    slopes[np.isnan(cubics[:, 3])] = np.nan
    return register(packed_pieces(knots, slopes), _ranges[number])


@cache
def breaks_of(number: float) -> tuple[Floats, bool]:
    """The knots at which a piecewise polynomial changes, and whether it jumps at any of them."""
    knots, cubics = unpacked_pieces(number)
    widths = np.diff(knots, prepend=knots[0])
    before = sum(cubics[:-1, 3 - power] * widths**power for power in range(4))
    jumps = np.abs(before - cubics[1:, 3]) > _AT_AN_END * np.nanmax(np.abs(cubics[:, 3]))
    stays_level = ~jumps & ~cubics[:-1, :3].any(axis=1) & ~cubics[1:, :3].any(axis=1)
    return np.unique(knots[~stays_level]), bool(jumps.any())


@cache
def wave_of(number: float) -> float:
    """A piecewise parabola that changes its sign at each of another's breaks, with a slope of ±1 there."""
    knots = breaks_of(number)[0]
    slopes = (-1.0) ** np.arange(len(knots))
    cubics = np.zeros((len(knots) + 1, 4))
    cubics[:, 2] = np.append(1, slopes)
    cubics[1:-1, 1] = -slopes[:-1] / np.diff(knots)
    return register(packed_pieces(knots, cubics))


def packed_matrix(matrix: Floats) -> Floats:
    return np.concatenate([matrix.shape, matrix.ravel()])


def entry(row: Any, column: Any, number: float) -> Floats:
    """NaN for an index that is not whole, or is out of range."""
    array = _arrays[float(number)]
    is_sound = (row >= 0) & (row < array[0]) & (column >= 0) & (column < array[1]) & (row % 1 == 0) & (column % 1 == 0)
    return np.where(is_sound, array[2 + np.where(is_sound, row * array[1] + column, 0).astype(int)], np.nan)


# The same two for Numba, which finds an array by its distance from the end of the constants `p`.
COMPILED = {
    "piecewise_at": f"""\
def piecewise_at(p, from_end, x):
    first = len(p) - int(from_end) + 1
    count = int(p[first - 1])
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if p[first + middle] <= x else (low, middle)
    slack = {_AT_AN_END} * (abs(p[first]) + abs(p[first + count - 1]))
    if p[first] - slack <= x <= p[first + count - 1] + slack:
        low = min(max(low, 1), count - 1)
    offset, at = x - p[first + max(low - 1, 0)], first + count + 4 * low
    return ((p[at] * offset + p[at + 1]) * offset + p[at + 2]) * offset + p[at + 3]
""",
    "entry_at": """\
def entry_at(p, from_end, row, column):
    at = len(p) - int(from_end)
    is_sound = 0 <= row < p[at] and 0 <= column < p[at + 1] and row % 1 == 0 and column % 1 == 0
    return p[at + 2 + int(row * p[at + 1] + column)] if is_sound else np.nan
""",
}
