"""The first grid: as fine as the kernel is narrow, around the first landmark and the wells, cut at any breaks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.landmarks import Landmark
from fe2kind_cli.equation.probing.places import region_around
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.equation.probing.wells import centres_and_widths
from fe2kind_cli.operators.spectrum import SPARE
from fe2kind_cli.quadrature.following import Breaks, axis_breaks
from fe2kind_cli.quadrature.grids import Axis, Grid
from fe2kind_cli.questions.fields import grid_switches
from fe2kind_cli.solvers.nystrom.questions.mode import Asking

_STEP = 1.35  # in the kernel's widths: the trapezoid rule is then good to about 1%
_ADJUSTMENTS = 20  # of the coarseness, to bring the number of nodes into its range
_STATE_NODES, _MOST_STATE_NODES = 8, 900  # to start with in a system: on a bounded axis, and in all
# At most, by whether there are over three dimensions. A narrow kernel is approached from coarser grids.
_FIRST_NODES = {False: 1500, True: 4000}
_GAUSS_COUNT = {1: 32, 2: 5, 3: 5, 4: 3, 5: 3}  # on a bounded axis, by dimension


def reach_in_widths(tolerance: float, dimension: int) -> float:
    """The radius outside which a Gaussian keeps about this share of its variance."""
    return float(np.sqrt(2 * np.log(1 / tolerance) + 3.2 * dimension + 4))


def between_walls(domain: Domain, index: int, axis: Axis) -> Axis:
    """The axis, stopped at any wall that it reaches. A half line that does is measured from its wall."""
    low, high = domain.low[index], domain.high[index]
    walls = bool(axis.walls[0] or axis.ends[0] <= low), bool(axis.walls[1] or axis.ends[1] >= high)
    centre = axis.centre if walls[0] == walls[1] else low if walls[0] else high
    ends = float(low if walls[0] else axis.ends[0]), float(high if walls[1] else axis.ends[1])
    return replace(axis, centre=float(centre), ends=ends, walls=walls)


def around(domain: Domain, grid: Grid, centres: Floats, margins: Floats) -> Grid:
    """The grid, widened as far as the walls allow to hold a margin around each centre, in its own coordinates."""
    offsets = [side * along[:, None] * margins for along in np.eye(len(centres)) for side in (-1, 1)]
    wider = grid.covering(np.hstack([centres + offset for offset in offsets]))
    return Grid(tuple(between_walls(domain, index, axis) for index, axis in enumerate(wider.axes)), grid.frame)


def _first_axes(equation: Equation, breaks: Breaks, reach: float, coarseness: float) -> tuple[Axis, ...]:
    domain, d = equation.domain, equation.dimension
    steps = (domain.high - domain.low) * 1.5 / _GAUSS_COUNT[d]
    is_open = ~np.isfinite(steps)
    centre, ends = np.where(is_open, 0, domain.low + domain.high) / 2, np.array([domain.low, domain.high])
    if is_open.any():
        mark = equation.landmarks[0]
        narrowest = np.fmin(mark.width, equation.chain.bump(mark.centre[:, None]).widths[:, 0])
        centre = np.where(is_open, mark.centre, centre)
        ends = np.where(is_open, mark.centre + np.outer([-reach, reach], mark.width), ends)
        steps = np.where(is_open, _STEP * np.where(narrowest > 0, narrowest, mark.width), steps)
    axes = (Axis(centre[a], coarseness * steps[a], 0.0, tuple(ends[:, a]), (False, False), breaks[a]) for a in range(d))
    return tuple(between_walls(domain, index, axis) for index, axis in enumerate(axes))


def first_grid(equation: Equation, tolerance: float, asking: Asking) -> Grid:
    d, reach = equation.dimension, reach_in_widths(tolerance, equation.dimension)
    asked = grid_switches(asking.integrands, equation.system.unknowns[0])
    breaks = axis_breaks(equation.system, 0, equation.landmarks[0], asked)

    def grid(coarseness: float) -> Grid:
        central = Grid(_first_axes(equation, breaks, reach, coarseness), np.eye(d))
        if equation.domain.bounded or len(equation.wells) < 2:
            return central
        centres, widths = centres_and_widths(equation.wells)
        return around(equation.domain, central, centres, reach * widths)

    fewest = 2 * (equation.modes + SPARE)
    most = max(_FIRST_NODES[d > 3 and not traits(equation).rough], 4 * fewest)
    return _sized(grid, fewest, most + 2 * len(breaks[0]) * (d == 1))


def _sized(grid: Callable[[float], Grid], fewest: int, most: int) -> Grid:
    """From grids of any coarseness, the one nearest to 1 that has a number of nodes between the two."""
    coarseness, found = 1.0, grid(1.0)
    for _ in range(_ADJUSTMENTS):
        if fewest <= (size := found.rough_size) <= most:
            break
        aim, overshoot = (most, 1.05) if size > most else (fewest, 0.95)
        coarseness *= overshoot * np.clip((size / aim) ** (1 / len(found.axes)), 0.5, 10)
        found = grid(coarseness)
    return found


def first_state_grid(box: Box, marks: list[Landmark], breaks: Breaks, tolerance: float, fewest: int) -> Grid:
    """The first grid of a state in a system.

    It holds every landmark, and is as fine as the narrowest of them unless that takes too many nodes.
    """
    reach = reach_in_widths(tolerance, box.dimension)
    region, is_open = region_around(box, marks, reach), np.isinf(box.high - box.low)
    steps = np.where(
        is_open, _STEP * np.min([mark.width for mark in marks], axis=0), 1.5 * (box.high - box.low) / _STATE_NODES
    )
    centres, widths = (np.transpose(side) for side in zip(*marks, strict=True))

    def grid(coarseness: float) -> Grid:
        axes = [
            Axis((low + high) / 2, coarseness * step, 0.0, (low, high), (False, False), places)
            for low, high, step, places in zip(region.low, region.high, steps, breaks, strict=True)
        ]
        walled = tuple(between_walls(box, index, axis) for index, axis in enumerate(axes))
        return around(box, Grid(walled, np.eye(box.dimension)), centres, reach * widths)

    return _sized(grid, fewest, max(_MOST_STATE_NODES, 4 * fewest))
