"""The first grid: as fine as the kernel is narrow, around the first landmark and the wells, cut at any breaks."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.traits import probes, traits
from fe2kind_cli.equation.wells import centres_and_widths
from fe2kind_cli.formula.graph import MIXED, Expr, ordered, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.operators.spectrum import SPARE
from fe2kind_cli.quadrature.grids import Axis, Grid
from fe2kind_cli.quadrature.layout import graded
from fe2kind_cli.quadrature.roots import Switch

_MOST_BREAKS = 8  # on one axis
_STEP = 1.35  # in the kernel's widths: the trapezoid rule is then good to about 1%
_ADJUSTMENTS = 20
_FIRST_NODES = {
    False: 1500,
    True: 4000,
}  # at most, and more above three dimensions; a narrow kernel is approached from coarser grids
_GAUSS_COUNT = {2: 5, 3: 5, 4: 3, 5: 3}  # on a bounded axis, by dimension
_SEARCHED = 1e6  # widths from the first landmark, for breaks on an infinite axis


def _breaking_switches(equation: Equation) -> list[Expr]:
    parts: list[Kernel] = [part for part in (equation.kernel, equation.forcing) if part is not None]
    return [node for part in parts for node, kind in part.switches.items() if kind >= Kind.BREAK]


def _variables(node: Expr) -> list[Expr]:
    return [part for part in ordered([node]) if part.op in ("x", "y")]


@per_equation
def axis_breaks(equation: Equation) -> list[tuple[float, ...]]:
    """For each axis, the places inside the domain where a switch of that coordinate alone has a zero."""
    found: list[set[float]] = [set() for _ in range(equation.dimension)]
    centre, width = equation.landmarks[0]
    for node in _breaking_switches(equation):
        if len(variables := _variables(node)) == 1:
            axis = variables[0].value
            walls = equation.domain.low[axis], equation.domain.high[axis]
            low, high = np.clip(centre[axis] + _SEARCHED * width[axis] * np.array([-1, 1]), *walls)
            search = np.union1d([low, high], graded(centre[axis], width[axis], low, high))
            switch = Switch(substitute(node, {variables[0]: variable("y", 0)}), innermost=False)
            found[axis] |= {float(f"{root:.14g}") for root in switch.roots(np.zeros(1), search)[1] if low < root < high}
    return [tuple(sorted(places)[:_MOST_BREAKS]) for places in found]


@per_equation
def has_oblique_breaks(equation: Equation) -> bool:
    """Whether a formula may kink or jump along a curve that no grid follows, so that grids converge erratically."""
    x, y = probes(equation)
    for node in _breaking_switches(equation):
        if len(_variables(node)) > 1 and node.depends != MIXED:
            values = Program([node]).stacked(x, y)[0]
            if values.min() <= 1e-2 * values.max() and values.max() >= 1e-2 * values.min():
                return True
    return any(len(places) == _MOST_BREAKS for places in axis_breaks(equation))


def reach_in_widths(tolerance: float, dimension: int) -> float:
    """The radius outside which a Gaussian keeps about this share of its variance."""
    return float(np.sqrt(2 * np.log(1 / tolerance) + 3.2 * dimension + 4))


def axis_between(equation: Equation, index: int, centre: float, step: float, growth: float, ends: Floats) -> Axis:
    """An axis that stops at any wall that it reaches. A half line that does is measured from its wall."""
    low, high = equation.domain.low[index], equation.domain.high[index]
    walls = bool(ends[0] <= low), bool(ends[1] >= high)
    if walls[0] != walls[1]:
        centre = low if walls[0] else high
    clipped = float(max(ends[0], low)), float(min(ends[1], high))
    return Axis(float(centre), float(step), float(growth), clipped, walls, axis_breaks(equation)[index])


def around(equation: Equation, grid: Grid, centres: Floats, margins: Floats) -> Grid:
    """The grid, widened as far as the walls allow to hold a margin around each centre, in its own coordinates."""
    offsets = [side * along[:, None] * margins for along in np.eye(len(centres)) for side in (-1, 1)]
    wider = grid.covering(np.hstack([centres + offset for offset in offsets]))
    axes = []
    for index, axis in enumerate(wider.axes):
        ends = np.where(axis.walls, [-np.inf, np.inf], axis.ends)
        axes.append(
            replace(axis_between(equation, index, axis.centre, axis.step, axis.growth, ends), fewest=axis.fewest)
        )
    return Grid(tuple(axes), grid.frame)


def _first_axes(equation: Equation, reach: float, coarseness: float) -> tuple[Axis, ...]:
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
    return tuple(axis_between(equation, a, centre[a], coarseness * steps[a], 0, ends[:, a]) for a in range(d))


def first_grid(equation: Equation, tolerance: float) -> Grid:
    d, reach = equation.dimension, reach_in_widths(tolerance, equation.dimension)

    def grid(coarseness: float) -> Grid:
        central = Grid(_first_axes(equation, reach, coarseness), np.eye(d))
        if equation.domain.bounded or len(equation.wells) < 2:
            return central
        centres, widths = centres_and_widths(equation.wells)
        return around(equation, central, centres, reach * widths)

    fewest = 2 * (equation.modes + SPARE)
    most = max(_FIRST_NODES[d > 3 and not traits(equation).rough], 4 * fewest)
    coarseness, size = 1.0, grid(1.0).rough_size
    for _ in range(_ADJUSTMENTS):
        if fewest <= size <= most:
            break
        coarseness *= np.clip((size / (most if size > most else fewest)) ** (1 / d), 0.5, 10) * (
            1.05 if size > most else 0.95
        )
        size = grid(coarseness).rough_size
    return grid(coarseness)
