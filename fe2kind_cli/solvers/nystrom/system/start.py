"""Each state's first nodes: edges at its breaks, which it may inherit from others, and around its landmarks."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.landmarks import Landmark
from fe2kind_cli.equation.probing.places import evenly, region_around
from fe2kind_cli.equation.roots import Switch, switches_in_y
from fe2kind_cli.equation.system import System, Term, Unknown
from fe2kind_cli.formula.graph import Expr, ordered, substitute, variable
from fe2kind_cli.formula.switches import Kind, singular_switches
from fe2kind_cli.quadrature import layout
from fe2kind_cli.quadrature.grids import Axis, Grid
from fe2kind_cli.quadrature.panels import Panels
from fe2kind_cli.solvers.nystrom.grid import start as grids

_MOST_BLOCKS = 64  # of a term, with different constants, whose breaks are sought; refinement finds the others
_GENERATIONS = 3  # of inherited breaks; each is milder than the one before
_REACH = 12  # widths around the landmarks, before the shells begin
_FAR = 1e3  # times that region: a break further out does not widen it
_GRID_NODES = 8  # on a bounded axis, to start with
_MOST_GRID_NODES = 900  # to start with; a narrow kernel is approached from coarser grids


def _variables(node: Expr, side: str) -> set[int]:
    return {part.value for part in ordered([node]) if part.op == side}


def _with_constants(term: Term, points: Floats) -> Floats:
    """Each point with each set of the term's constants."""
    constants = np.unique(term.constants, axis=1) if len(term.constants) else np.empty((0, 1))
    constants = constants[:, evenly(np.arange(constants.shape[1]), _MOST_BLOCKS)]
    return np.vstack([np.tile(points, constants.shape[1]), np.repeat(constants, points.shape[1], axis=1)])


def _seen_from(system: System, state: int) -> Iterator[tuple[Term, Kernel, int]]:
    """The terms into or out of a state, each with the state's coordinates in y, and the other side's width."""
    for term in system.into[state]:
        yield term, term.turned, term.widths[1]
    for term in system.out_of[state]:
        yield term, term.kernel, term.widths[0]


def fixed_breaks(system: System, state: int, axis: int, search: Floats) -> Floats:
    """Where a formula is rough at one place on an axis, whatever its other coordinates are."""
    found = [np.empty(0)]
    for term, kernel, other in _seen_from(system, state):
        for node, kind in kernel.switches.items():
            if (
                kind >= Kind.BREAK
                and _variables(node, "y") == {axis}
                and min(_variables(node, "x"), default=other) >= other
            ):
                switch = Switch(substitute(node, {variable("y", axis): variable("y", 0)}), innermost=False)
                found.append(switch.roots(_with_constants(term, np.zeros((other, 1))), search)[1])
    return np.unique(np.concatenate(found))[: layout.MOST_BREAKS]


def _inherited(term: Term, places: Floats, search: Floats) -> Floats:
    """Where a curve of breaks meets one of the source's walls or breaks."""
    kernel = term.turned
    curves = [
        s for s in switches_in_y(kernel) if kernel.switches[s.node] >= Kind.BREAK and 0 in _variables(s.node, "x")
    ]
    found = [switch.roots(_with_constants(term, places[None]), search)[1] for switch in curves]
    return np.unique(np.concatenate([np.empty(0), *found]))[: layout.MOST_BREAKS]


def line_breaks(system: System, searches: dict[int, Floats]) -> dict[int, Floats]:
    """For each state on a line: the outer edges of its search, and the places between at which u may be rough."""
    gaps = {state: layout.SAME_PLACE * np.ptp(search) for state, search in searches.items()}
    found, fresh = {}, {}
    for state, search in searches.items():
        box = system.unknowns[state].box
        found[state] = layout.merged(search[[0, -1]], fixed_breaks(system, state, 0, search), gaps[state])
        fresh[state] = found[state][np.isfinite([box.low[0], *found[state][1:-1], box.high[0]])]
    for _ in range(_GENERATIONS):
        before = dict(found)
        for term in system.terms:
            state = term.target
            if state in found and len(fresh.get(term.source, ())) and len(found[state]) <= layout.MOST_BREAKS:
                more = _inherited(term, fresh[term.source], searches[state])
                found[state] = layout.merged(found[state], more, gaps[state])
        fresh = {state: np.setdiff1d(found[state], before[state]) for state in found}
    return found


def _sizes(system: System, places: list[list[Landmark]], state: int, x: Floats) -> Floats:
    """Of all that comes into a state at points of its line, from a few places in each source."""
    sizes = np.zeros(x.size)
    for term in system.into[state]:
        source = system.source_of(term)
        region = region_around(source.box, places[source.index] if source.box.dimension else [], _REACH)
        y = region.from_unit(layout.PROBE_SHARES[None]) if region.dimension else np.zeros((1, 1))
        values = term.kernel.matrix(_with_constants(term, x.reshape(1, -1)), y)
        sizes += np.abs(values).sum(axis=1).reshape(-1, x.size).sum(axis=0)
    return sizes.reshape(x.shape)


def _poles(system: System, places: list[list[Landmark]], state: int, edges: Floats) -> tuple[float, ...]:
    singular = [node for term in system.into[state] for node in singular_switches(term.kernel.expression)]
    in_x = [node for node in singular if _variables(node, "x") == {0} and not _variables(node, "y")]
    return layout.poles(edges, partial(_sizes, system, places, state), in_x)


def _region(system: System, state: int, marks: list[Landmark]) -> tuple[float, float]:
    """Breaks may lie outside the landmarks' region, and then they widen it."""
    box = system.unknowns[state].box
    region = region_around(box, marks, _REACH)
    low, high = float(region.low[0]), float(region.high[0])
    if box.bounded:
        return low, high
    span = high - low
    far_low, far_high = max(box.low[0], low - _FAR * span), min(box.high[0], high + _FAR * span)
    search = np.union1d([far_low, far_high], layout.graded((low + high) / 2, span / 16, far_low, far_high))
    inner = fixed_breaks(system, state, 0, search)
    low, high = min(low, inner.min(initial=np.inf) - span / 4), max(high, inner.max(initial=-np.inf) + span / 4)
    return max(far_low, low), min(far_high, high)


def first_panels(system: System, places: list[list[Landmark]]) -> dict[int, Panels]:
    """For each state on a line. `places` goes by the domain's states."""
    lines = {state: places[one.index] for state, one in enumerate(system.unknowns) if one.box.dimension == 1}
    searches = {state: layout.search_edges(marks, *_region(system, state, marks)) for state, marks in lines.items()}
    return {
        state: Panels(layout.around_marks(edges, lines[state]), _poles(system, places, state, edges))
        for state, edges in line_breaks(system, searches).items()
    }


def grid_breaks(system: System, state: int, marks: list[Landmark], switches: list[Expr]) -> grids.Breaks:
    """`switches` are those of the quantities, in the state's continuous coordinates."""
    box, found = system.unknowns[state].box, []
    for axis in range(box.dimension):
        search = grids.axis_search(box, axis, marks[0])
        own = [
            substitute(node, {variable("x", axis): variable("y", 0)})
            for node in switches
            if _variables(node, "x") == {axis}
        ]
        roots = [
            fixed_breaks(system, state, axis, search),
            *(Switch(n, False).roots(np.zeros(1), search)[1] for n in own),
        ]
        found.append(grids.distinct_inside(np.concatenate(roots), search))
    return found


def first_grid(unknown: Unknown, marks: list[Landmark], breaks: grids.Breaks, tolerance: float, fewest: int) -> Grid:
    """It holds every landmark, and is as fine as the narrowest of them unless that takes too many nodes."""
    box, reach = unknown.box, grids.reach_in_widths(tolerance, unknown.box.dimension)
    region, is_open = region_around(box, marks, reach), np.isinf(box.high - box.low)
    steps = np.where(
        is_open, grids.STEP * np.min([mark.width for mark in marks], axis=0), 1.5 * (box.high - box.low) / _GRID_NODES
    )
    centres, widths = (np.transpose(side) for side in zip(*marks, strict=True))

    def grid(coarseness: float) -> Grid:
        axes = [
            Axis((low + high) / 2, coarseness * step, 0.0, (low, high), (False, False), places)
            for low, high, step, places in zip(region.low, region.high, steps, breaks, strict=True)
        ]
        walled = tuple(grids.between_walls(box, index, axis) for index, axis in enumerate(axes))
        return grids.around(box, Grid(walled, np.eye(box.dimension)), centres, reach * widths)

    return grids.sized(grid, fewest, max(_MOST_GRID_NODES, 4 * fewest))
