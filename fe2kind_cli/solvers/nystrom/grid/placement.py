"""From one grid's solution to the next grid: finer where it aliases, wider where it is cut, and along the solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.outflow import Destinations
from fe2kind_cli.operators.sampled import GridOperator
from fe2kind_cli.quadrature.grids import Axis, Grid
from fe2kind_cli.solvers.nystrom.grid.aliasing import Aliasing
from fe2kind_cli.solvers.nystrom.grid.start import around, between_walls, reach_in_widths
from fe2kind_cli.solvers.nystrom.grid.truncation import Cut, Unseen

GENTLE_RATIO = 1.1  # the least refinement after which two grids' errors differ enough to be compared
_LEAST_RATIO = 1.03  # every axis changes, so that a fault that the indicators miss still shows as a gap
_NODE_GROWTH = 2.4  # in one round, if every axis is refined strongly
_STRONGEST = 1.3  # that a spacing is divided by in one round
_DOMINANT_SHARE = 0.05  # of the largest indicator
_NEGLIGIBLE_SHARE = 1e-3  # of the tolerance: an axis whose indicator is below this needs no refinement
_WORTH_TRIMMING = 0.92  # of the reach
_NARROWEST, _WIDEST = 1.04, 1.6  # the least and the most that one round multiplies a reach by
_FURTHEST = 3.0  # and the most on an axis that spreads, where reach is cheap
_LONG_AXIS = {True: 44, False: 26}  # nodes, in the plane and above it: a shorter axis gains little by spreading
_CUT_FIRST = 100.0  # while what is cut off outweighs the aliasing by this much, the grid only widens
_MUCH_WIDER = 1.2  # an axis that grows by this much in a round may spread its nodes as it does
_OVERRESOLVED_RATIO = 1e-4  # of the central indicator; a Gaussian has ten times as much in its outer half
_SPREADING = 2.0  # of the spacing at an end, in a round that finds it needlessly fine
_MOST_GROWTH = 0.25  # each spacing is then 28% above the last, which is about as fast as a rule can follow
_WORTH_TURNING = 1.5  # the saving in nodes
_LEAST_TURNED_STEP = 0.9  # in the kernel's widths


class Needs(NamedTuple):
    """What a grid's solution asks of the next grid: where it aliases, what is cut off, and what mass it misses."""

    aliasing: Aliasing
    cut: Cut
    unseen: Unseen
    target: float  # for what lies past the ends
    is_truncation: bool  # the last gap was no more than the grid before had left out

    @property
    def postpones_refinement(self) -> bool:
        aliased = max(self.aliasing.central.max(), self.aliasing.outlying.max())
        return bool(self.cut.lost > _CUT_FIRST * max(aliased, self.target))


def strong_ratio(dimension: int) -> float:
    """What the spacing is divided by in a full step, so that the nodes grow alike in any dimension."""
    return float(min(_STRONGEST, _NODE_GROWTH ** (1 / dimension)))


def _ratios(needs: Needs, tolerance: float, strong: float) -> tuple[Floats, Floats]:
    """By how much to divide each axis's step, and its growth."""
    indicators = np.array([needs.aliasing.central, needs.aliasing.outlying])
    if needs.postpones_refinement:
        return np.full(indicators.shape[1], _LEAST_RATIO), np.ones(indicators.shape[1])
    ratios = np.where(indicators > _NEGLIGIBLE_SHARE * tolerance, GENTLE_RATIO, _LEAST_RATIO)
    # Small indicators are no proof: beside a singularity the error is far above them.
    least = tolerance if needs.is_truncation else 0
    ratios[(indicators >= _DOMINANT_SHARE * indicators.max()) & (indicators >= least)] = strong
    return ratios[0], ratios[1]


def _widened(axis: Axis, needs: Needs, index: int) -> Floats:
    """(2,): the ends that would bring the tails past them down to the target.

    Each further layer of nodes multiplies a tail by the layers' ratio, which says how many more are needed. An end that
    holds nothing moves in.
    """
    cut = needs.cut
    shares = cut.by_end[index] * 4 * len(cut.by_end) / needs.target
    layers = np.log(np.maximum(shares, 1)) / -np.log(np.clip(cut.ratio, 0.02, 0.9))
    is_spread = axis.growth * axis.reaches.max() > axis.step
    factors = np.clip(1 + layers * cut.thickness, _NARROWEST, _FURTHEST if is_spread else _WIDEST)
    may_trim = (cut.needed[index] < _WORTH_TRIMMING) & (needs.unseen.outside.shares.sum() < needs.target / 5)
    return axis.stretched(np.where(shares > 1, factors, np.where(may_trim, cut.needed[index], 1)))


def _around_destinations(domain: Domain, grid: Grid, outside: Destinations, tolerance: float) -> Grid:
    if outside.shares.sum() < tolerance / 10:
        return grid
    heavy = outside.take(outside.shares > tolerance / (10 * len(outside.shares)))
    return around(domain, grid, heavy.centres, reach_in_widths(tolerance, domain.dimension) * heavy.widths)


def _finer(axis: Axis, step_ratio: float, growth_ratio: float, strong: float) -> tuple[float, float]:
    """On an axis that spreads fast, a much smaller step costs few nodes."""
    if step_ratio == strong and axis.growth:
        for ratio in (2.5, 1.8):
            if replace(axis, step=axis.step / ratio).size < strong * axis.size:
                return axis.step / ratio, axis.growth / growth_ratio
    return axis.step / step_ratio, axis.growth / growth_ratio


def _may_spread(wider: Axis, axis: Axis, needs: Needs, index: int, tolerance: float) -> bool:
    """Whether the axis is long, and its outer half is needlessly fine beside its centre."""
    aliasing = needs.aliasing
    if all(axis.walls) or aliasing.gross or wider.size <= _LONG_AXIS[len(aliasing.central) == 2]:
        return False
    central, outer = aliasing.central[index], aliasing.outer_half[index]
    if np.ptp(wider.ends) > _MUCH_WIDER * np.ptp(axis.ends):
        return bool(outer < _DOMINANT_SHARE * max(tolerance, central))
    is_overresolved = outer < _OVERRESOLVED_RATIO * central and aliasing.outlying[index] < _DOMINANT_SHARE * central
    return bool(central > tolerance and is_overresolved)


def next_grid(domain: Domain, grid: Grid, needs: Needs, tolerance: float, strong: float) -> Grid:
    """Plan the next grid, axis by axis.

    1. The spacing shrinks strongly on the axes that alias most, or that a bump falls between, and slightly on the rest.
    2. Each open end moves out until its tail would meet the target, or in if it holds nothing.
    3. A long axis whose outer half is far finer than it needs to be lets its spacing grow outwards.
    4. The grid is widened to hold any mass that the kernel sends outside it.

    strong: the ratio of a strong refinement.
    """
    axes, aliasing, between = [], needs.aliasing, needs.unseen.between
    step_ratios, growth_ratios = _ratios(needs, tolerance, strong)
    for index, axis in enumerate(grid.axes):
        missed = between.shares * needs.unseen.is_narrow[index]
        if missed.sum() > tolerance / 10:
            is_central = axis.spacing(between.centres[index, missed.argmax()]) < 1.5 * axis.step
            (step_ratios if is_central else growth_ratios)[index] = strong
        step, growth = _finer(axis, step_ratios[index], growth_ratios[index], strong)
        ends = np.array(axis.ends)
        if not aliasing.gross:  # a spurious eigenvector sits where the grid is coarsest, and would lead it away
            ends = _widened(axis, needs, index)
        wider = replace(axis, ends=tuple(ends))
        if growth_ratios[index] < strong and _may_spread(wider, axis, needs, index, tolerance):
            spacing, length = _SPREADING * axis.spacing(ends).max(), np.abs(ends - axis.centre).max()
            growth = max(growth, min(_MOST_GROWTH, np.sqrt(spacing**2 - step**2) / length))
        finer = replace(wider, step=step, growth=growth, fewest=tuple(count + 1 for count in axis.counts))
        axes.append(between_walls(domain, index, finer))
    return _around_destinations(domain, Grid(tuple(axes), grid.frame), needs.unseen.outside, tolerance)


def evenly_finer(planned: Grid, before: Grid, ratio: float) -> Grid:
    """Every axis finer by the ratio at least, also after rounding: the indicators cannot see a kink on the diagonal."""
    axes = []
    for new, old, least in zip(planned.axes, before.axes, before.least_ratios, strict=True):
        fewest = tuple(max(count + 1, round(ratio * count)) for count in old.counts)
        growth = min(new.growth, old.growth / least) if least else new.growth
        axes.append(replace(new, step=min(new.step, old.step / max(ratio, least)), growth=growth, fewest=fewest))
    return Grid(tuple(axes), planned.frame)


def _covariances(operator: GridOperator, u: Floats, free: list[int]) -> tuple[Floats, Floats, Floats]:
    """In the grid's coordinates: the mean and the covariance of |u|, and the mean covariance of a row's integrand."""
    z, sizes = operator.grid.coordinates[free], np.abs(u)
    masses = operator.weights * sizes / (operator.weights @ sizes)
    mean = z @ masses
    z = z - mean[:, None]
    products = (z[:, None] * z[None]).reshape(-1, len(u))
    sums = operator.magnitudes @ (np.vstack([np.ones(len(u)), z, products]) * sizes).T
    firsts, seconds = np.hsplit(sums[:, 1:] / (sums[:, :1] + TINY), [len(z)])
    rows = (masses @ seconds).reshape(len(z), -1) - (firsts.T * masses) @ firsts
    return mean, (z * masses) @ z.T, rows


def turned_grid(equation: Equation, operator: GridOperator, u: Floats, tolerance: float) -> Grid | None:
    """A grid along the axes that the solution and the kernel share, if that saves enough nodes.

    The nodes that an axis needs are the solution's width over that of a row's integrand. Both covariances are
    diagonalised together, so that a row's integrand is round and the solution lies along the axes.
    """
    grid, domain = operator.grid, equation.domain
    is_line = np.isinf(domain.low) & np.isinf(domain.high)
    free = [int(index) for index in np.flatnonzero(is_line) if not grid.axes[index].breaks]
    if len(free) < 2:
        return None
    mean, solution, rows = _covariances(operator, u, free)
    if not np.isfinite(rows).all() or min(np.linalg.eigvalsh(part)[0] for part in (solution, rows)) <= 0:
        return None
    nodes_now = np.prod(np.diag(solution) * np.diag(np.linalg.inv(rows)))
    if nodes_now < _WORTH_TURNING**2 * np.linalg.det(solution) / np.linalg.det(rows):
        return None
    root = np.linalg.cholesky(rows)
    variances, rotation = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, solution).T))
    change = np.eye(equation.dimension)
    change[np.ix_(free, free)] = root @ rotation
    centres = np.linalg.solve(root @ rotation, mean)
    steps = np.array([grid.axes[index].step for index in free]) * np.sqrt(np.diag(np.linalg.inv(rows)))
    step, axes = float(np.clip(steps.min(), _LEAST_TURNED_STEP, 1.4)), list(grid.axes)
    reaches = reach_in_widths(tolerance, equation.dimension) * np.sqrt(variances)
    for index, centre, reach in zip(free, centres, reaches, strict=True):
        axes[index] = Axis(float(centre), step, 0.0, (float(centre - reach), float(centre + reach)), (False, False))
    return Grid(tuple(axes), grid.frame @ change)
