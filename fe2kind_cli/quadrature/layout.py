"""The first panels for a one-dimensional equation: edges at its breaks, graded towards its narrow features."""

from collections.abc import Callable

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.landmarks import Landmark
from fe2kind_cli.equation.roots import switches_in_y
from fe2kind_cli.formula.graph import MIXED, ON_X, ON_Y, Expr
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind, singular_switches
from fe2kind_cli.quadrature.panels import Panels

MOST_BREAKS = 60
SAME_PLACE = 1e-13  # of the span: breaks that are nearer than this are one
_MOST_PANELS = 70  # features past these are left to refinement: a formula that is all noise has peaks everywhere
_BESIDE = 1e-4  # of the span: a switch that is this much smaller at an edge than this far from it is zero there
PROBE_SHARES = np.array([0.137, 0.419, 0.773])


def graded(centre: float, width: float, low: float, high: float, ratio: float = 3.0) -> Floats:
    """Edges strictly between low and high, at distances from a centre that grow geometrically."""
    levels = np.log(max(high - centre, centre - low, width) / width) / np.log(ratio)
    distances = width * ratio ** np.arange(np.ceil(levels))
    edges = np.concatenate([centre - distances[::-1], [centre], centre + distances])
    return edges[(edges > low) & (edges < high)]


def _zeros(kernel: Kernel, at: Floats, edges: Floats, depends: int, least: Kind) -> Floats:
    """The zeros in y of the switches of one dependence, with x at the given points."""
    chosen = [s for s in switches_in_y(kernel) if s.node.depends == depends and kernel.switches[s.node] >= least]
    return np.concatenate([np.empty(0)] + [switch.roots(at, edges)[1] for switch in chosen])


def merged(kept: Floats, candidates: Floats, gap: float) -> Floats:
    for candidate in candidates:
        if np.abs(kept - candidate).min() > gap + 1e-12 * abs(candidate):
            kept = np.append(kept, candidate)
    return np.sort(kept)


def breaks(equation: Equation, search: Floats) -> Floats:
    """The outer edges of `search`, and the places between at which the solution may be rough or steep."""
    in_x = [part.transposed for part in (equation.kernel, equation.forcing) if part is not None]
    found, gap = search[[0, -1]], SAME_PLACE * (search[-1] - search[0])
    for part in [*in_x, equation.kernel]:
        found = merged(found, _zeros(part, search[:1], search, ON_Y, Kind.BREAK)[:MOST_BREAKS], gap)
    # Where a curve of breaks meets a wall or another break, the solution inherits a milder one.
    fresh = found[np.isfinite([equation.domain.low[0], *found[1:-1], equation.domain.high[0]])]
    for _ in range(3):
        if not len(fresh) or len(found) > MOST_BREAKS:
            break
        grown = merged(found, _zeros(in_x[0], fresh, search, MIXED, Kind.BREAK)[:MOST_BREAKS], gap)
        found, fresh = grown, np.setdiff1d(grown, found)
    return found


def _is_ill_conditioned(switches: list[Expr], edges: Floats) -> Mask:
    """Edges at a singular switch's zero in x. A few floats away, 1 - x has no digits left; at 0, x has them all."""
    x = edges + _BESIDE * (edges[-1] - edges[0]) * np.array([[0], [-1], [1]])
    here, *beside = np.abs(Program(switches).stacked([x])).transpose(1, 0, 2)
    return np.asarray((here < _BESIDE * np.fmax(*beside)).any(axis=0) & (edges != 0))


def poles(edges: Floats, sizes_at: Callable[[Floats], Floats], switches: list[Expr]) -> tuple[float, ...]:
    """The edges that nodes must keep away from: the formulas are unbounded there, or ill conditioned.

    `sizes_at` gives the formulas' sizes at points x, and `switches` are their singular ones in x alone.
    """
    in_spans, in_floats = np.array([[1e-14], [1e-11], [1e-8]]), np.array([[8], [80], [800]])
    steps = np.maximum(in_spans * (edges[-1] - edges[0]), in_floats * np.spacing(np.abs(edges)))
    sizes = sizes_at(np.clip(edges + np.stack([steps, -steps]), edges[0], edges[-1]))
    growing = (sizes[:, 0] > 1.01 * sizes[:, 1]) & (sizes[:, 1] > 1.01 * sizes[:, 2])
    return tuple(edges[growing.any(axis=0) | _is_ill_conditioned(switches, edges)])


def _poles(equation: Equation, edges: Floats) -> tuple[float, ...]:
    def sizes_at(x: Floats) -> Floats:
        y = edges[0] + (edges[-1] - edges[0]) * PROBE_SHARES
        return np.asarray(
            np.abs(equation.forcing_at(x[None])) + np.abs(equation.kernel([x[..., None]], [y])).sum(axis=-1)
        )

    parts = [part.expression for part in (equation.kernel, equation.forcing) if part is not None]
    return poles(edges, sizes_at, [node for part in parts for node in singular_switches(part) if node.depends == ON_X])


def _features(marks: list[Landmark]) -> list[tuple[float, float]]:
    """Each one's centre and three of its widths, the narrowest first."""
    return [(float(mark.centre[0]), 3 * float(mark.width[0])) for mark in sorted(marks, key=lambda m: m.width[0])]


def search_edges(marks: list[Landmark], low: float, high: float) -> Floats:
    """Edges between which to look for breaks."""
    near = [graded(centre, width, low, high) for centre, width in _features(marks)]
    return np.union1d(np.linspace(low, high, 17), np.concatenate([[low], *near]))


def around_marks(edges: Floats, marks: list[Landmark]) -> Floats:
    """With more edges, graded towards each narrow landmark, and at least one near the middle."""
    low, high = edges[0], edges[-1]
    for centre, width in _features(marks):
        for edge in graded(centre, width, low, high) if width < (high - low) / 4 and len(edges) < _MOST_PANELS else ():
            edges = merged(edges, np.array([edge]), 0.4 * max(width, abs(edge - centre)))
    return merged(edges, np.array([(low + high) / 2]), (high - low) / 5)


def _is_narrow(equation: Equation, place: float, span: float) -> bool:
    """Whether the forcing or the kernel changes, around a place in x, on a scale that wide panels would step over."""
    x = np.clip(place + span * np.array([-2e-3, -1e-3, 0, 1e-3, 2e-3]), equation.domain.low, equation.domain.high)[None]
    values = np.column_stack([equation.forcing_at(x), equation.kernel.matrix(x, x[:, [2]])])
    return bool((np.abs(np.diff(values, 4, axis=0)) > 1e-6 * np.abs(values).max(axis=0)).any())


@per_equation
def first_panels(equation: Equation) -> Panels:
    """Panels over the domain, with infinite ends cut some way past the landmarks."""
    region = equation.region(12)
    low, high = float(region.low[0]), float(region.high[0])
    span = high - low
    marks = [] if equation.domain.bounded and equation.forcing is None else equation.landmarks
    if not equation.domain.bounded:  # breaks may lie outside the region, and then they widen it
        far_low, far_high = (
            max(equation.domain.low[0], low - 1e6 * span),
            min(equation.domain.high[0], high + 1e6 * span),
        )
        search = np.union1d([far_low, far_high], graded((low + high) / 2, span / 16, far_low, far_high))
        inner = breaks(equation, search)[1:-1]
        inner = inner[np.abs(inner - (low + high) / 2) < 1e3 * span]
        low = max(far_low, min(low, inner.min(initial=np.inf) - span / 4))
        high = min(far_high, max(high, inner.max(initial=-np.inf) + span / 4))
    search = search_edges(marks, low, high)
    edges = breaks(equation, search)
    unbounded = _poles(equation, edges)
    for part in (equation.kernel, equation.forcing):
        ridges = () if part is None else _zeros(part.transposed, search[:1], search, ON_Y, Kind.RIDGE)[:MOST_BREAKS]
        edges = merged(edges, np.array([r for r in ridges if _is_narrow(equation, r, span)]), 1e-9 * span)
    return Panels(around_marks(edges, marks), unbounded)


def reaching_edges(domain: Domain, inner: Floats) -> Floats:
    """`inner`, continued by ever wider panels so far towards each infinite end that the rest can be ignored."""
    span = inner[-1] - inner[0]
    distances = span * 4.0 ** np.arange(-1, 20)
    edges = np.concatenate([inner[0] - distances[::-1], inner, inner[-1] + distances])
    return np.unique(np.clip(edges, domain.low[0], domain.high[0]))
