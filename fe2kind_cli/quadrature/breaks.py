"""The places along an axis at which a solution may kink, jump or blow up, as its formulas show them."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.curves import variables_of
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.roots import Switch, switches_in_y
from fe2kind_cli.equation.system import System, Term
from fe2kind_cli.formula.graph import Expr, substitute, variable
from fe2kind_cli.formula.switches import Kind

MOST_BREAKS = 130  # that get edges on a line, as the years of a life table do: more are left to refinement
_SAME_PLACE = 1e-13  # of the span: breaks that are nearer than this are one
_MOST_BLOCKS = 64  # of a term, with different constants, whose breaks are sought; refinement finds the others
_GENERATIONS = 3  # of inherited breaks; each is milder than the one before


def graded(centre: float, width: float, low: float, high: float, ratio: float = 3.0) -> Floats:
    """Edges strictly between low and high, at distances from a centre that grow geometrically."""
    levels = np.log(max(high - centre, centre - low, width) / width) / np.log(ratio)
    distances = width * ratio ** np.arange(np.ceil(levels))
    edges = np.concatenate([centre - distances[::-1], [centre], centre + distances])
    return edges[(edges > low) & (edges < high)]


def merged(kept: Floats, candidates: Floats, gap: float) -> Floats:
    """`kept` with those candidates that lie further than `gap` from all the others, in order."""
    for candidate in candidates:
        if np.abs(kept - candidate).min() > gap + 1e-12 * abs(candidate):
            kept = np.append(kept, candidate)
    return np.sort(kept)


def with_constants(term: Term, points: Floats) -> Floats:
    """Each point with each set of the term's constants, as its kernel's x."""
    if not len(term.constants):
        return points
    constants = np.unique(term.constants, axis=1)
    constants = constants[:, evenly(np.arange(constants.shape[1]), _MOST_BLOCKS)]
    return np.vstack([np.tile(points, constants.shape[1]), np.repeat(constants, points.shape[1], axis=1)])


def sides_of_state(system: System, state: int) -> list[tuple[Term, Kernel, int]]:
    """The terms that lead into a state or out of it, each with a kernel in which the state's coordinates are y.

    Its x holds the other side's coordinates, whose number is given too, and then the term's constants.
    """
    sides = [(term, term.turned, term.widths[1]) for term in system.into[state]]
    return sides + [(term, term.kernel, term.widths[0]) for term in system.out_of[state]]


def is_own(node: Expr, other_width: int) -> bool:
    """Whether a part of such a kernel depends on the state's coordinates, and on none of the other side's."""
    return bool(variables_of(node, "y")) and min(variables_of(node, "x"), default=other_width) >= other_width


def switches_of_state(system: System, state: int) -> Iterator[tuple[Term, Expr, Kind, int]]:
    """The switches of those kernels that are the state's own, each with its term, its kind and the other width.

    A ridge in a source's coordinates is left out, since it shapes the integrand and not the solution.
    """
    for term, kernel, other_width in sides_of_state(system, state):
        least = Kind.BREAK if kernel is term.kernel else Kind.RIDGE
        for node, kind in kernel.switches.items():
            if kind >= least and is_own(node, other_width):
                yield term, node, kind, other_width


@lru_cache(maxsize=64)
def along(node: Expr, side: str, axis: int) -> Switch:
    """An expression as a switch in one of its coordinates."""
    return Switch(substitute(node, {variable(side, axis): variable("y", 0)}), innermost=False)


def fixed_breaks(system: System, state: int, axis: int, search: Floats, least: Kind = Kind.BREAK) -> Floats:
    """The zeros of the switches that depend on one axis of a state alone. `search` has edges to look between."""
    found = [np.empty(0)]
    for term, node, kind, other_width in switches_of_state(system, state):
        if kind >= least and variables_of(node, "y") == {axis}:
            found.append(along(node, "y", axis).roots(with_constants(term, np.zeros((other_width, 1))), search)[1])
    return np.unique(np.concatenate(found))


def few(places: Floats) -> Floats:
    """All of them, or none if they are too many to be edges. Some alone would cost as much, and mend nothing."""
    return places if len(places) <= MOST_BREAKS else places[:0]


def _inherited(term: Term, places: Floats, search: Floats) -> Floats:
    """The x at which a break that moves with x, as that of |x - y| does, meets some places of the source."""
    kernel, found = term.turned, [np.empty(0)]
    for switch in switches_in_y(kernel):
        if kernel.switches[switch.node] >= Kind.BREAK and 0 in variables_of(switch.node, "x"):
            found.append(switch.roots(with_constants(term, places[None]), search)[1])
    return few(np.unique(np.concatenate(found)))


def line_breaks(system: System, searches: dict[int, Floats]) -> dict[int, Floats]:
    """For each state on a line: the outer edges of its search, and the places between at which u may be rough.

    Those are the formulas' own breaks, and inherited ones. Where a moving break of the kernel passes a wall or a break
    of its source, the integral has a milder break, which is handed on in turn.
    """
    gaps = {state: _SAME_PLACE * np.ptp(search) for state, search in searches.items()}
    found, newest = {}, {}
    for state, search in searches.items():
        box = system.unknowns[state].box
        found[state] = merged(search[[0, -1]], few(fixed_breaks(system, state, 0, search)), gaps[state])
        newest[state] = found[state][np.isfinite([box.low[0], *found[state][1:-1], box.high[0]])]
    for _ in range(_GENERATIONS):
        before = dict(found)
        for term in system.terms:
            state = term.target
            if state in found and len(newest.get(term.source, ())) and len(found[state]) <= MOST_BREAKS:
                more = _inherited(term, newest[term.source], searches[state])
                found[state] = merged(found[state], more, gaps[state])
        newest = {state: np.setdiff1d(found[state], before[state]) for state in found}
    return found
