"""Find the wells of an eigenproblem: the places that keep what the kernel brings them.

The peak of the heaviest branch is followed from starts at many scales, in all dimensions at once, until it comes to
rest. Where there are several such places, walkers from each measure how well it holds them.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.landmarks import Landmark, diagonal_peaks
from fe2kind_cli.equation.probing.peaks import Chain

_RADII = 10.0 ** np.arange(-9, 10.5, 0.5)
_RANDOM_DIRECTIONS = 6  # at each radius, beside the two along the main diagonal
_ESCAPED = 1e25  # a point that has gone this far is drifting off for ever
_PERIOD = 12  # steps between comparisons, so that cycles of 1, 2, 3, 4 and 6 count as at rest
_ROUNDS, _SEARCHING_ROUNDS = 16, 3  # of _PERIOD steps; a peak that must be searched for costs far more
_AT_REST = 0.05  # in widths, over a period
_APART = 4.0  # in widths: nearer places are one well
_MOST_WELLS = 12  # more than this are a periodic kernel's, or a random walk's
_WALKERS, _WALK = 24, 48  # for each well: enough to see a loss of a few percent a step
_RIVAL_GAP = 0.03  # a well whose walkers grow more slowly than the best by this much a step holds no share
_LEAST_STAYING = 0.4  # of the walkers: a well that keeps fewer trades mass fast enough for any solver to notice
_NEGLIGIBLE_LOG_MASS = 1.5  # a lone well whose log mass is this far below the first landmark's is ignored


class Well(NamedTuple):
    centre: Floats  # (d,)
    width: Floats  # of the kernel there
    leak: float = 0.0  # the share that leaves for another well in a step, as far as a few walkers can tell


def centres_and_widths(wells: list[Well]) -> tuple[Floats, Floats]:
    """Each of shape (d, wells)."""
    return np.transpose([well.centre for well in wells]), np.transpose([well.width for well in wells])


def _starts(domain: Domain, origin: Floats, rng: np.random.Generator) -> Floats:
    """Points (d, n) in several directions at every order of magnitude from the origin, and all over the finite axes."""
    d = domain.dimension
    directions = np.ones((d, 2, len(_RADII))) * np.array([1, -1])[:, None]
    if d > 1:
        directions = np.hstack([directions, rng.standard_normal((d, _RANDOM_DIRECTIONS, len(_RADII)))])
    starts = origin[:, None] + (directions * _RADII).reshape(d, -1)
    finite = np.isfinite(domain.high - domain.low)
    sides = Box(domain.low[finite], domain.high[finite])
    starts[finite] = sides.scatter(starts.shape[1]) if finite.any() else 0
    return domain.reflect(starts)[0]


def _aitken(before: Floats, middle: Floats, after: Floats) -> Floats:
    """Aitken's limit of three points that close in along a straight line; else the last of them."""
    first, second = middle - before, after - middle
    along = (first * second).sum(axis=0)
    ratio = along / (first * first).sum(axis=0)
    straight = along**2 > 0.999 * (first * first).sum(axis=0) * (second * second).sum(axis=0)
    closing = straight & (ratio > 0) & (ratio < 1 - 1e-7)
    return np.where(closing, after + second * ratio / (1 - ratio), after)


def _follow(chain: Chain, points: Floats, steps: int) -> Floats:
    for _ in range(steps):
        points = chain.step(points)
    return points


def _settle(chain: Chain, points: Floats) -> tuple[Floats, Floats]:
    """Iterate the peak map from points (d, n), with Aitken's acceleration for a persistent chain.

    Gives the points that have not escaped, and how far each then moves in a period.
    """
    searching = any(peak.searches for peak in chain.maps)
    for _ in range(_SEARCHING_ROUNDS if searching else _ROUNDS):
        before = points
        for _ in range(_PERIOD // 4):
            first = chain.step(points)
            second = chain.step(first)
            third = chain.step(second)
            limit = _aitken(first, second, third)
            points = chain.step(np.where(chain.domain.contains(limit), limit, third))
        alive = np.abs(points).max(axis=0) < _ESCAPED
        still = np.allclose(points[:, alive], before[:, alive], rtol=1e-9, atol=1e-20)
        points = points[:, alive]
        if still:
            break
    return points, np.abs(_follow(chain, points, _PERIOD) - points) if points.size else points


def _resting_places(chain: Chain, points: Floats, moves: Floats) -> list[Well]:
    """The distinct places at rest that draw their neighbours in, as those of a random walk do not."""
    places = []
    for _ in range(_MOST_WELLS):
        if not points.size:
            break
        centre = points[:, moves.sum(axis=0).argmin()]
        move = moves[:, moves.sum(axis=0).argmin()]
        width = chain.bump(centre[:, None]).widths[:, 0]
        resolved = np.isfinite(width).all() and (width > 1e-12 * np.abs(centre)).all()
        if resolved and (move < _AT_REST * width).all():
            places.append(Well(centre, width))
        others = (np.abs(points - centre[:, None]) > _APART * np.nan_to_num(width)[:, None]).any(axis=0)
        points, moves = points[:, others], moves[:, others]
    if not places:
        return []
    centres, widths = centres_and_widths(places)
    pairs, gaps = np.hstack([centres, chain.domain.reflect(centres + widths)[0]]), []
    for _ in range(2):
        pairs = _follow(chain, pairs, _PERIOD)
        gaps.append(np.linalg.norm(np.subtract(*np.hsplit(pairs, 2)) / widths, axis=0))
    attracts = (gaps[1] < (1 - 1e-4) * gaps[0]) | (gaps[1] < _AT_REST)
    return [place for place, stable in zip(places, attracts, strict=True) if stable]


def nearest_well(wells: list[Well], points: Floats) -> tuple[Ints, Floats]:
    """For each point its nearest well, and the distance to it in the wells' mean widths."""
    unit = np.mean([well.width for well in wells], axis=0)[:, None]
    distances = np.array([np.linalg.norm((points - well.centre[:, None]) / unit, axis=0) for well in wells])
    return distances.argmin(axis=0), distances.min(axis=0)


def _growth_rates(chain: Chain, wells: list[Well], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The logarithm of each well's own eigenvalue, from the walkers who never leave it; and their share."""
    home = np.repeat(np.arange(len(wells)), _WALKERS)
    points, log_weights = np.transpose([well.centre for well in wells])[:, home], np.zeros(len(home))
    for _ in range(_WALK):
        bump = chain.bump(points, rng)
        moved = bump.centres + bump.widths * rng.standard_normal(points.shape)
        points = chain.domain.reflect(np.where(np.isfinite(moved), moved, points))[0]
        log_weights += np.where(nearest_well(wells, points)[0] == home, bump.log_masses, -np.inf)
    by_well = log_weights.reshape(len(wells), -1)
    return np.logaddexp.reduce(by_well, axis=1) / _WALK, np.isfinite(by_well).mean(axis=1)


def find_wells(kernel: Kernel, chain: Chain, guess: Landmark) -> list[Well]:
    """The wells that may hold a share of the first eigenfunction, the likeliest first.

    1. Follow the kernel's peak from many starts to its attracting fixed points.
    2. If there is none, take the peaks of k(x, x).
    3. Of several, keep those that hold their walkers and whose own growth rates are near the best.
    """
    rng, domain = np.random.default_rng(0), chain.domain
    wells = _resting_places(chain, *_settle(chain, _starts(domain, guess.centre, rng)))
    if not wells:  # a random walk rests anywhere, and is held only where its mass peaks
        for centre, _ in diagonal_peaks(kernel, domain, guess.centre):
            well = Well(centre, chain.bump(centre[:, None]).widths[:, 0])
            is_new = not wells or nearest_well(wells, centre[:, None])[1][0] > _APART
            wells += [well] if is_new and np.isfinite(well.width).all() else []
    if len(wells) > 1:
        rates, staying = _growth_rates(chain, wells, rng)
        best, *others = np.argsort(-rates, kind="stable")
        rivals = [
            index for index in others if rates[index] >= rates[best] - _RIVAL_GAP and staying[index] >= _LEAST_STAYING
        ]
        return [wells[index]._replace(leak=1 - staying[index] ** (1 / _WALK)) for index in (best, *rivals)]
    masses = chain.bump(np.transpose([guess.centre, *(well.centre for well in wells)])).log_masses
    return wells if masses[-1] > masses[0] - _NEGLIGIBLE_LOG_MASS else []
