"""Find where an equation lives: the peaks of its forcing, of its kernel's diagonal, and where the kernel sends them.

The search runs on logarithms and over forty orders of magnitude, so it needs no idea of the place or the scale.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.kernel import Kernel

LogFunction = Callable[[Floats], Floats]
_FARTHEST = 1e20
_DISTANCES = np.geomspace(1 / _FARTHEST, _FARTHEST, 641)
_MOST_PEAKS = 6  # on a line: further ones are left to refinement and to the audit
_RIPPLE = 1e-9  # of the logarithm: smaller steps are the rounding of a plateau
_DEEPEST = 30.0  # in the logarithm: a peak this far below the highest is beyond a solution's digits
_NOISY = 1e-3  # of a value: with more rounding than this on both sides, a peak is rounding itself
_NOTHING = -1e300  # the logarithm of zero


class Landmark(NamedTuple):
    """A place where the solution is likely to have a feature, and that feature's scale."""

    centre: Floats  # (d,)
    width: Floats  # the standard deviation, if the peak is Gaussian


def _along(function: LogFunction, point: Floats, axis: int, values: Floats) -> Floats:
    """A log-function on the line through a point (d,), at these values (n,) of one coordinate."""
    points = np.repeat(point[:, None], len(values), axis=1)
    points[axis] = values
    return np.nan_to_num(function(points), nan=_NOTHING, posinf=1e300, neginf=_NOTHING)


def _line_peaks(
    line: LogFunction, start: float, low: float, high: float, most: int, centred: bool = False
) -> list[float]:
    """The highest local maxima on a line. A function that is flat or grows for ever has none.

    1. Sample it at distances of every order of magnitude from the start and from the walls.
    2. A peak is a real rise that is followed, after any plateau, by a real fall.
    3. Zoom in on each until its top is level.

    centred: give a plateau's middle and not its first point, since a line across its edge only grazes it.
    """
    origins = [value for value in {start, low, high} if np.isfinite(value)]
    grid = np.concatenate([origins] + [origin + side * _DISTANCES for origin in origins for side in (-1, 1)])
    if np.isfinite(high - low):
        grid = np.append(grid, np.linspace(low, high, 513))
    grid = np.unique(grid[(grid >= low) & (grid <= high)])
    heights = line(grid)
    steps = np.diff(heights)
    moves = np.flatnonzero(np.abs(steps) > _RIPPLE)
    if not len(moves):
        return []
    rising = np.concatenate([[np.isfinite(low)], steps[moves] > 0, [not np.isfinite(high)]])
    bounds = np.concatenate([[0], moves, [len(grid) - 2]])
    spans = [(bounds[i], bounds[i + 1] + 1) for i in np.flatnonzero(rising[:-1] & ~rising[1:])]
    peaks = []
    for first, last in sorted(spans, key=lambda span: -heights[span[0] : span[1] + 1].max())[: 4 * most]:
        left, right = grid[first], grid[last]
        for _ in range(14):
            zoom = np.linspace(left, right, 33)
            values = line(zoom)
            highest = np.flatnonzero(values == values.max())
            best = int(highest[len(highest) // 2 if centred else 0])
            left, right = zoom[max(best - 1, 0)], zoom[min(best + 1, 32)]
            if values.min() > values[best] - 1e-6:
                break
        peaks.append((float(values[best]), float(zoom[best])))
    peaks.sort(key=lambda peak: -peak[0])
    return [place for height, place in peaks[:most] if height > peaks[0][0] - _DEEPEST]


def _line_width(line: LogFunction, centre: float, low: float, high: float) -> float:
    """Half the distance at which the function has fallen by e², on its slower side; infinite if it never does."""
    widths, rooms, has_cliff = [], [], False
    for side, room in ((-1, centre - low), (1, high - centre)):
        distances = _DISTANCES[(room >= _DISTANCES) & (1e-13 * abs(centre) < _DISTANCES)]
        heights = line(centre + side * distances) if len(distances) else np.empty(0)
        if len(heights) > 16 and heights[0] - 0.02 > heights[16] > _NOTHING:
            heights = heights + np.log(distances)  # a singularity has no height, so follow its mass instead
        fallen = np.flatnonzero(heights < np.maximum.accumulate(heights) - 2)
        if len(fallen):
            widths.append(distances[fallen[0]] / 2)
        if len(heights) and heights.max() > _NOTHING:
            rooms.append(room / 3)
        has_cliff |= bool(len(heights)) and heights.max() == _NOTHING
    widths = widths or (rooms if has_cliff else [])  # a peak at the edge of its support, that reaches to a wall
    return float(min(max(widths, default=np.inf), (high - low) / 3))


def _measure(function: LogFunction, point: Floats, domain: Domain) -> Landmark | None:
    width = np.array(
        [
            _line_width(partial(_along, function, point, axis), point[axis], domain.low[axis], domain.high[axis])
            for axis in range(len(point))
        ]
    )
    return Landmark(point, width) if np.isfinite(width).all() else None


def find_peaks(function: LogFunction, domain: Domain, start: Floats) -> list[Landmark]:
    """Peaks of a log-function: several in one dimension, else the one that coordinate ascent reaches."""
    if len(start) == 1:
        line = partial(_along, function, start, 0)
        places = _line_peaks(line, start[0], domain.low[0], domain.high[0], _MOST_PEAKS)
        return [mark for place in places if (mark := _measure(function, np.array([place]), domain))]
    point, moved = start.copy(), False
    for axis in range(len(point)):
        line = partial(_along, function, point, axis)
        for place in _line_peaks(line, point[axis], domain.low[axis], domain.high[axis], 1, centred=True):
            point[axis], moved = place, True
    mark = _measure(function, point, domain) if moved else None
    mark = mark and _measure(function, _climb(function, mark, domain), domain)
    return [mark] if mark else []


def _climb(function: LogFunction, mark: Landmark, domain: Domain) -> Floats:
    """Follow a ridge that lies across the axes."""
    from scipy.optimize import minimize

    steps = 1e-4 * np.hstack([np.zeros((len(mark.centre), 1)), np.eye(len(mark.centre)), -np.eye(len(mark.centre))])

    def loss(z: Floats) -> tuple[float, Floats]:
        values = -np.clip(function(mark.centre[:, None] + mark.width[:, None] * (z[:, None] + steps)), -1e100, 1e100)
        ahead, behind = values[1:].reshape(2, -1)
        return float(values[0]), (ahead - behind) / 2e-4

    bounds = np.transpose([(end - mark.centre) / mark.width for end in (domain.low, domain.high)])
    best = minimize(loss, np.zeros_like(mark.centre), jac=True, bounds=bounds, options={"maxiter": 200, "ftol": 1e-14})
    return np.asarray(np.clip(mark.centre + mark.width * best.x, domain.low, domain.high))


def _is_rounding(kernel: Kernel, mark: Landmark, y: Floats | None = None) -> bool:
    """Whether a peak on a line is that of a formula which has cancelled there. y: None for a peak of k(x, x)."""
    if len(mark.centre) > 1:
        return False
    x = (mark.centre + mark.width * np.array([-0.5, 0.5]))[None]
    at = x, x if y is None else y[:, None]
    values, rounding = np.abs(kernel.program.stacked(*at)[0]), kernel.rounding.stacked(*at)[0]
    return bool((rounding > _NOISY * values).any() and not (rounding <= _NOISY * values).any())


def images(kernel: Kernel, y: Floats, domain: Domain) -> list[Landmark]:
    """Where the kernel sends a point: the peaks of k(·, y)."""
    peaks = find_peaks(lambda x: kernel.log(x, y[:, None]), domain, y)
    return [mark for mark in peaks if not _is_rounding(kernel, mark, y)]


def diagonal_peaks(kernel: Kernel, domain: Domain, start: Floats) -> list[Landmark]:
    """The peaks of k(x, x). A search along a line sees every term of it by itself; one along the axes does not."""
    parts = [kernel.diagonal] if domain.dimension == 1 else kernel.diagonal.branches
    return [mark for part in parts for mark in find_peaks(part.log, domain, start)]


def blind_guess(domain: Domain) -> Landmark:
    """The middle of each finite side; on an infinite one its wall or 0, with a width of 1."""
    finite = np.isfinite(domain.high - domain.low)
    low, high = (np.where(finite, end, 0.0) for end in (domain.low, domain.high))
    wall = np.where(np.isfinite(domain.low), domain.low, np.where(np.isfinite(domain.high), domain.high, 0.0))
    return Landmark(np.where(finite, (low + high) / 2, wall), np.where(finite, (high - low) / 3, 1.0))


def find_landmarks(kernel: Kernel, forcing: Kernel | None, domain: Domain) -> list[Landmark]:
    """Where the solution is likely to live, the best guess first. Empty if nothing has a peak.

    1. The forcing's peaks, and where the kernel sends them.
    2. The peaks of k(x, x), where a point is most likely to stay, and where the kernel sends those.
    3. In several dimensions, the peak of each term of a mixture.
    """
    origin = blind_guess(domain).centre
    marks = [] if forcing is None else find_peaks(forcing.log, domain, origin)
    diagonal = find_peaks(lambda x: kernel.log(x, x), domain, marks[0].centre if marks else origin)
    diagonal = [mark for mark in diagonal if not _is_rounding(kernel, mark)]
    if diagonal and not domain.bounded:  # far enough out, rounding gives even a flat diagonal peaks
        reach = 1e10 * min((image.width.min() for image in images(kernel, origin, domain)), default=np.inf)
        diagonal = [mark for mark in diagonal if (np.abs(mark.centre) + mark.width).max() < reach]
    if domain.bounded and not (marks if forcing else diagonal):
        marks = [blind_guess(domain)]
    for mark in marks[:2] if marks or diagonal else [Landmark(origin, origin)]:
        marks += images(kernel, mark.centre, domain)[:2]
    for mark in diagonal:
        # A narrow kernel under a wide envelope has a solution as wide as their geometric mean, as an oscillator does.
        near = images(kernel, mark.centre, domain)[:2]
        width = np.minimum(mark.width, np.sqrt(mark.width * near[0].width)) if near else mark.width
        marks += [Landmark(mark.centre, width), *near]
    if domain.dimension > 1:  # a search along a line sees narrow terms by itself; one along the axes does not
        for term in (term for part in (forcing, kernel) if part and len(part.branches) > 1 for term in part.branches):
            marks += images(term, marks[0].centre if marks else origin, domain)
    return marks
