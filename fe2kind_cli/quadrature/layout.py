"""The first panels on a line: edges at the solution's breaks, graded towards its narrow features."""

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.probing.curves import variables_of
from fe2kind_cli.equation.probing.landmarks import Landmark
from fe2kind_cli.equation.probing.places import region_around
from fe2kind_cli.equation.system import FORCING, System
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind, singular_switches
from fe2kind_cli.quadrature.breaks import (
    along,
    fixed_breaks,
    graded,
    is_own,
    line_breaks,
    merged,
    with_constants,
)
from fe2kind_cli.quadrature.corners import corners
from fe2kind_cli.quadrature.panels import Panels

_CORE_WIDTHS = 12  # around the landmarks: the part of an infinite line that the first panels cover
_SEARCHED, _WIDENING = 1e6, 1e3  # times that part: how far out breaks are sought, and how far out they widen it
_MOST_PANELS = 70  # features past these are left to refinement: a formula that is all noise has peaks everywhere
_BESIDE = 1e-4  # of the span: a switch that is this much smaller at an edge than this far from it is zero there
_CANCELLED, _CANCELLED_GROWTH = 1e-9, 1e3  # rounding beside an edge: of the value, and over that a little further in
_SOURCE_SHARES = np.array([0.137, 0.419, 0.773])  # of a source's extent: places that no symmetry singles out
_NARROW_STEPS = 1e-3 * np.arange(-2, 3)  # across a ridge, as shares of the span
_NARROW_BEND = 1e-6  # of the values there: a larger fourth difference means a feature narrower than 4% of the span


def _incoming_sizes(equation: Equation, system: System, state: int, x: Floats) -> Floats:
    """(2, ...): |φ| + |k| at points of a state's line, for a few places y in each source; and their rounding."""
    sizes = np.zeros((2, x.size))
    for term in system.into[state]:
        source = system.source_of(term)
        region = region_around(source.box, [] if source.box.bounded else equation.places[source.index], _CORE_WIDTHS)
        y = region.from_unit(_SOURCE_SHARES[None]) if region.dimension else np.zeros((1, 1))
        at = with_constants(term, x.reshape(1, -1))
        found = [term.kernel.matrix(at, y), term.kernel.rounding.stacked(at[:, :, None], y[:, None])[0]]
        sizes += np.abs(found).sum(axis=2).reshape(2, -1, x.size).sum(axis=1)
    return sizes.reshape(2, *x.shape)


def _is_ill_conditioned(switches: list[Expr], edges: Floats) -> Mask:
    """Edges at a singular switch's zero in x. A few floats away, 1 - x has no digits left; at 0, x has them all."""
    x = edges + _BESIDE * (edges[-1] - edges[0]) * np.array([[0], [-1], [1]])
    here, *beside = np.abs(Program(switches).stacked([x])).transpose(1, 0, 2)
    return np.asarray((here < _BESIDE * np.fmax(*beside)).any(axis=0) & (edges != 0))


def _poles(equation: Equation, system: System, state: int, edges: Floats) -> tuple[float, ...]:
    """The edges that nodes must keep away from: the formulas are unbounded there, or ill conditioned.

    They are taken to be unbounded if they grow twice in a row as the edge is neared from either side.
    """
    in_spans, in_floats = np.array([[1e-14], [1e-11], [1e-8]]), np.array([[8], [80], [800]])
    steps = np.maximum(in_spans * (edges[-1] - edges[0]), in_floats * np.spacing(np.abs(edges)))
    beside = np.clip(edges + np.stack([steps, -steps]), edges[0], edges[-1])
    sizes, rounding = _incoming_sizes(equation, system, state, beside)
    # A radial kernel at r = 0 is a difference over a small number, and keeps its digits only further out.
    is_cancelled = (rounding[:, 0] > _CANCELLED * sizes[:, 2]) & (rounding[:, 0] > _CANCELLED_GROWTH * rounding[:, 2])
    is_growing = (sizes[:, 0] > 1.01 * sizes[:, 1]) & (sizes[:, 1] > 1.01 * sizes[:, 2])
    singular = [node for term in system.into[state] for node in singular_switches(term.kernel.expression)]
    in_x = [node for node in singular if variables_of(node, "x") == {0} and not variables_of(node, "y")]
    return tuple(edges[(is_growing | is_cancelled).any(axis=0) | _is_ill_conditioned(in_x, edges)])


def _bends(values: Floats) -> Mask:
    """(ridges,): whether five values across each ridge, (..., ridges, 5), are far from any cubic."""
    is_bent = np.abs(np.diff(values, 4))[..., 0] > _NARROW_BEND * np.abs(values).max(axis=-1)
    return np.asarray(is_bent.reshape(-1, values.shape[-2]).any(axis=0))


def _narrow_ridges(system: System, state: int, search: Floats) -> Floats:
    """The ridges in x around which the formulas change on a scale that wide panels would step over."""
    ridges, box = fixed_breaks(system, state, 0, search, Kind.RIDGE)[:_MOST_PANELS], system.unknowns[state].box
    x = np.clip(ridges[:, None] + np.ptp(search) * _NARROW_STEPS, box.low, box.high)
    is_narrow = np.zeros(len(ridges), bool)
    for term in system.into[state] if len(ridges) else ():
        if term.source in (state, FORCING):
            at = with_constants(term, x.reshape(1, -1))
            values = term.kernel(at, np.resize(np.repeat(ridges, 5), (1, at.shape[1])))
            is_narrow |= _bends(values.reshape(-1, *x.shape))
    return ridges[is_narrow]


def _narrow_habitats(system: System, state: int, search: Floats) -> Floats:
    """The ridges in y at which k(y, y) has a narrow peak. A mode may live there alone, with no node to show it."""
    found, box = [np.empty(0)], system.unknowns[state].box
    for term in system.out_of[state]:
        if term.target != state or len(term.constants):
            continue
        for node, kind in term.kernel.switches.items():
            if kind == Kind.RIDGE and is_own(node, 1):
                ridges = along(node, "y", 0).roots(np.zeros(1), search)[1][:_MOST_PANELS]
                y = np.clip(ridges[:, None] + np.ptp(search) * _NARROW_STEPS, box.low, box.high)
                values = term.kernel(y[None], y[None])
                found += [ridges[_bends(values) & (values.argmax(axis=1) == 2)]] if len(ridges) else []
    return np.concatenate(found)


def _features(marks: list[Landmark]) -> list[tuple[float, float]]:
    """Each one's centre and three of its widths, the narrowest first."""
    return [(float(mark.centre[0]), 3 * float(mark.width[0])) for mark in sorted(marks, key=lambda m: m.width[0])]


def _around_landmarks(edges: Floats, marks: list[Landmark]) -> Floats:
    """With more edges, graded towards each narrow landmark, and at least one near the middle."""
    low, high = edges[0], edges[-1]
    for centre, width in _features(marks):
        if width < (high - low) / 4 and len(edges) < _MOST_PANELS:
            for edge in graded(centre, width, low, high):
                edges = merged(edges, np.array([edge]), 0.4 * max(width, abs(edge - centre)))
    return merged(edges, np.array([(low + high) / 2]), (high - low) / 5)


def _cores(system: System, marks: dict[int, list[Landmark]]) -> dict[int, Floats]:
    """For each state on a line, the ends of the part that its landmarks and its breaks lie in."""
    cores, searches = {}, {}
    for state in marks:
        box = system.unknowns[state].box
        region = region_around(box, marks[state], _CORE_WIDTHS)
        cores[state] = ends = np.append(region.low, region.high)
        if not box.bounded:
            far = np.clip(ends + _SEARCHED * np.ptp(ends) * np.array([-1, 1]), box.low, box.high)
            searches[state] = np.union1d(far, graded(ends.mean(), np.ptp(ends) / 16, *far))
    for state, breaks in line_breaks(system, searches).items():
        (low, high), inner = cores[state], breaks[1:-1]
        inner = inner[np.abs(inner - (low + high) / 2) < _WIDENING * (high - low)]
        margin = (high - low) / 4
        widened = [min(low, inner.min(initial=np.inf) - margin), max(high, inner.max(initial=-np.inf) + margin)]
        cores[state] = np.clip(widened, breaks[0], breaks[-1])
    return cores


def panels_by_state(equation: Equation, system: System) -> dict[int, Panels]:
    """For each state on a line. Infinite ends are cut some way past the landmarks.

    system: the equation's own, or a part of it.
    """
    # One mode on an interval fills it, or the assessment will find out where it does not.
    needs_no_landmarks = equation.forcing is None and equation.domain.bounded and not equation.is_system
    marks = {
        state: [] if needs_no_landmarks else equation.places[unknown.index]
        for state, unknown in enumerate(system.unknowns)
        if unknown.box.dimension == 1
    }
    searches = {}
    for state, (low, high) in _cores(system, marks).items():
        near_features = [graded(centre, width, low, high) for centre, width in _features(marks[state])]
        searches[state] = np.unique(np.concatenate([np.linspace(low, high, 17), *near_features]))
    found = {}
    for state, breaks in line_breaks(system, searches).items():
        narrow = np.append(
            _narrow_ridges(system, state, searches[state]), _narrow_habitats(system, state, searches[state])
        )
        edges = merged(breaks, narrow, 1e-9 * np.ptp(breaks))
        sharp = tuple(corners(system, state, breaks))
        poles = tuple(sorted({*_poles(equation, system, state, breaks), *sharp}))
        # Where there are corners the kernel's peaks are theirs, and refinement grades towards them.
        found[state] = Panels(_around_landmarks(edges, [] if sharp else marks[state]), poles, sharp)
    return found


@per_equation
def first_panels(equation: Equation) -> Panels:
    """Those of a single equation in one dimension."""
    return panels_by_state(equation, equation.system)[0]


def reaching_edges(domain: Domain, inner: Floats) -> Floats:
    """`inner`, continued by ever wider panels so far towards each infinite end that the rest can be ignored."""
    span = inner[-1] - inner[0]
    distances = span * 4.0 ** np.arange(-1, 20)
    edges = np.concatenate([inner[0] - distances[::-1], inner, inner[-1] + distances])
    return np.unique(np.clip(edges, domain.low[0], domain.high[0]))
