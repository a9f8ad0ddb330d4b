"""The first grid: as fine as the kernel is narrow, around the first landmark and the wells, cut at any breaks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.probing.landmarks import Landmark
from fe2kind_cli.equation.probing.traits import probes, traits
from fe2kind_cli.equation.probing.wells import centres_and_widths
from fe2kind_cli.equation.roots import Switch
from fe2kind_cli.formula.cancellation import without_cancellation
from fe2kind_cli.formula.graph import MIXED, ON_X, Expr, ordered, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind, find_switches
from fe2kind_cli.operators.spectrum import SPARE
from fe2kind_cli.quadrature.grids import Axis, Grid
from fe2kind_cli.quadrature.layout import graded
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.solvers.nystrom.reading import Asking

_MOST_BREAKS = 8  # on one axis
STEP = 1.35  # in the kernel's widths: the trapezoid rule is then good to about 1%
_ADJUSTMENTS = 20
# At most, by whether there are over three dimensions. A narrow kernel is approached from coarser grids.
_FIRST_NODES = {False: 1500, True: 4000}
_GAUSS_COUNT = {1: 32, 2: 5, 3: 5, 4: 3, 5: 3}  # on a bounded axis, by dimension
_TOUCHES = 1e-2  # a switch that comes this near to zero, beside its range, is taken to reach it
_SEARCHED = 1e6  # widths from the first landmark, for breaks on an infinite axis


Breaks = list[tuple[float, ...]]  # for each axis


def integrand_switches(quantities: Quantities | None) -> dict[Expr, Kind]:
    """Those in x alone."""
    found: dict[Expr, Kind] = {}
    for integrand in quantities.integrands if quantities else ():
        found |= find_switches(without_cancellation(integrand))
    return {node: kind for node, kind in found.items() if node.depends == ON_X}


def _breaking(switches: dict[Expr, Kind]) -> list[Expr]:
    return [node for node, kind in switches.items() if kind >= Kind.BREAK]


def _own_switches(equation: Equation) -> dict[Expr, Kind]:
    return equation.kernel.switches | (equation.forcing.switches if equation.forcing else {})


def variables_of(node: Expr) -> list[Expr]:
    return [part for part in ordered([node]) if part.op in ("x", "y")]


def axis_search(domain: Domain, axis: int, near: Landmark) -> Floats:
    """Edges between which breaks are sought: over all of a bounded axis, and far along any other."""
    centre, width, walls = near.centre[axis], near.width[axis], (domain.low[axis], domain.high[axis])
    low, high = walls if np.isfinite(walls).all() else np.clip(centre + _SEARCHED * width * np.array([-1, 1]), *walls)
    return np.union1d([low, high], graded(centre, width, low, high))


def distinct_inside(roots: Floats, search: Floats) -> tuple[float, ...]:
    """Those that agree to 15 digits are one."""
    places = {f"{root:.15g}": float(root) for root in roots if search[0] < root < search[-1]}
    return tuple(sorted(places.values())[:_MOST_BREAKS])


def axis_breaks(equation: Equation, quantities: Quantities | None, near: Landmark) -> Breaks:
    """The places inside the domain where a switch of one coordinate alone has a zero, in the equation or a quantity."""
    searches = [axis_search(equation.domain, axis, near) for axis in range(equation.dimension)]
    found = [[np.empty(0)] for _ in searches]
    for node in _breaking(_own_switches(equation) | integrand_switches(quantities)):
        if len(variables := variables_of(node)) == 1:
            axis = variables[0].value
            switch = Switch(substitute(node, {variables[0]: variable("y", 0)}), innermost=False)
            found[axis].append(switch.roots(np.zeros(1), searches[axis])[1])
    return [distinct_inside(np.concatenate(roots), search) for roots, search in zip(found, searches, strict=True)]


def _has_oblique_zero(switches: dict[Expr, Kind], equation: Equation) -> bool:
    x, y = probes(equation)
    for node in _breaking(switches):
        if len(variables_of(node)) > 1 and node.depends != MIXED:
            values = Program([node]).stacked(x, y)[0]
            if values.min() <= _TOUCHES * values.max() and values.max() >= _TOUCHES * values.min():
                return True
    return False


@per_equation
def has_oblique_breaks(equation: Equation) -> bool:
    """Whether a formula may kink or jump along a curve that no grid follows, so that grids converge erratically."""
    is_crowded = any(len(places) == _MOST_BREAKS for places in axis_breaks(equation, None, equation.landmarks[0]))
    return is_crowded or _has_oblique_zero(_own_switches(equation), equation)


def is_oblique(integrand: Expr, equation: Equation) -> bool:
    """The same of a quantity's integrand. A jump at a level of u is along a curve too."""
    switches = find_switches(without_cancellation(integrand))
    in_x = {node: kind for node, kind in switches.items() if node.depends == ON_X}
    return _has_oblique_zero(in_x, equation) or any(kind == Kind.JUMP for n, kind in switches.items() if n not in in_x)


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
        steps = np.where(is_open, STEP * np.where(narrowest > 0, narrowest, mark.width), steps)
    axes = (Axis(centre[a], coarseness * steps[a], 0.0, tuple(ends[:, a]), (False, False), breaks[a]) for a in range(d))
    return tuple(between_walls(domain, index, axis) for index, axis in enumerate(axes))


def first_grid(equation: Equation, tolerance: float, asking: Asking) -> Grid:
    d, reach = equation.dimension, reach_in_widths(tolerance, equation.dimension)
    breaks = axis_breaks(equation, asking.quantities, equation.landmarks[0])

    def grid(coarseness: float) -> Grid:
        central = Grid(_first_axes(equation, breaks, reach, coarseness), np.eye(d))
        if equation.domain.bounded or len(equation.wells) < 2:
            return central
        centres, widths = centres_and_widths(equation.wells)
        return around(equation.domain, central, centres, reach * widths)

    fewest = 2 * (equation.modes + SPARE)
    most = max(_FIRST_NODES[d > 3 and not traits(equation).rough], 4 * fewest)
    return sized(grid, fewest, most)


def sized(grid: Callable[[float], Grid], fewest: int, most: int) -> Grid:
    """From grids of any coarseness, the one nearest to 1 that has a number of nodes between the two."""
    coarseness, found = 1.0, grid(1.0)
    for _ in range(_ADJUSTMENTS):
        if fewest <= (size := found.rough_size) <= most:
            break
        aim, overshoot = (most, 1.05) if size > most else (fewest, 0.95)
        coarseness *= overshoot * np.clip((size / aim) ** (1 / len(found.axes)), 0.5, 10)
        found = grid(coarseness)
    return found
