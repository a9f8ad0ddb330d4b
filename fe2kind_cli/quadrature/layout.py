"""The first panels for a one-dimensional equation: edges at its breaks, graded towards its narrow features."""

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.domain import Domain
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.graph import MIXED, ON_X, ON_Y
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind, singular_switches
from fe2kind_cli.quadrature.panels import Panels
from fe2kind_cli.quadrature.roots import switches_in_y

_MOST_BREAKS = 60
_MOST_PANELS = 70  # features past these are left to refinement: a formula that is all noise has peaks everywhere
_BESIDE = 1e-4  # of the span: a switch that is this much smaller at an edge than this far from it is zero there
_PROBE_SHARES = np.array([0.137, 0.419, 0.773])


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


def _merge(kept: Floats, candidates: Floats, gap: float) -> Floats:
    for candidate in candidates:
        if np.abs(kept - candidate).min() > gap + 1e-12 * abs(candidate):
            kept = np.append(kept, candidate)
    return np.sort(kept)


def breaks(equation: Equation, search: Floats) -> Floats:
    """The outer edges of `search`, and the places between at which the solution may be rough or steep."""
    in_x = [part.transposed for part in (equation.kernel, equation.forcing) if part is not None]
    found, gap = search[[0, -1]], 1e-13 * (search[-1] - search[0])
    for part in [*in_x, equation.kernel]:
        found = _merge(found, _zeros(part, search[:1], search, ON_Y, Kind.BREAK)[:_MOST_BREAKS], gap)
    # Where a curve of breaks meets a wall or another break, the solution inherits a milder one.
    fresh = found[np.isfinite([equation.domain.low[0], *found[1:-1], equation.domain.high[0]])]
    for _ in range(3):
        if not len(fresh) or len(found) > _MOST_BREAKS:
            break
        grown = _merge(found, _zeros(in_x[0], fresh, search, MIXED, Kind.BREAK)[:_MOST_BREAKS], gap)
        found, fresh = grown, np.setdiff1d(grown, found)
    return found


def _is_ill_conditioned(equation: Equation, edges: Floats) -> Mask:
    """Edges at a singular switch's zero in x. A few floats away, 1 - x has no digits left; at 0, x has them all."""
    parts = [part.expression for part in (equation.kernel, equation.forcing) if part is not None]
    switches = [node for part in parts for node in singular_switches(part) if node.depends == ON_X]
    x = edges + _BESIDE * (edges[-1] - edges[0]) * np.array([[0], [-1], [1]])
    here, *beside = np.abs(Program(switches).stacked([x])).transpose(1, 0, 2)
    return np.asarray((here < _BESIDE * np.fmax(*beside)).any(axis=0) & (edges != 0))


def _poles(equation: Equation, edges: Floats) -> tuple[float, ...]:
    """The edges that nodes must keep away from: the forcing or the kernel is unbounded there, or ill conditioned."""
    span = edges[-1] - edges[0]
    steps = np.maximum(
        np.array([[1e-14], [1e-11], [1e-8]]) * span, np.array([[8], [80], [800]]) * np.spacing(np.abs(edges))
    )
    x = np.clip(edges + np.stack([steps, -steps]), edges[0], edges[-1])[None]
    probes = edges[0] + span * _PROBE_SHARES
    sizes = np.abs(equation.forcing_at(x)) + np.abs(equation.kernel(x[..., None], probes[None])).sum(axis=-1)
    growing = (sizes[:, 0] > 1.01 * sizes[:, 1]) & (sizes[:, 1] > 1.01 * sizes[:, 2])
    return tuple(edges[growing.any(axis=0) | _is_ill_conditioned(equation, edges)])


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
    features = [(float(mark.centre[0]), 3 * float(mark.width[0])) for mark in sorted(marks, key=lambda m: m.width[0])]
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
    search = np.union1d(np.linspace(low, high, 17), np.concatenate([[low], *(graded(*f, low, high) for f in features)]))
    edges = breaks(equation, search)
    poles = _poles(equation, edges)
    for part in (equation.kernel, equation.forcing):
        ridges = () if part is None else _zeros(part.transposed, search[:1], search, ON_Y, Kind.RIDGE)[:_MOST_BREAKS]
        edges = _merge(edges, np.array([r for r in ridges if _is_narrow(equation, r, span)]), 1e-9 * span)
    for centre, width in features:
        for edge in graded(centre, width, low, high) if width < span / 4 and len(edges) < _MOST_PANELS else ():
            edges = _merge(edges, np.array([edge]), 0.4 * max(width, abs(edge - centre)))
    return Panels(_merge(edges, np.array([(low + high) / 2]), (high - low) / 5), poles)


def reaching_edges(domain: Domain, inner: Floats) -> Floats:
    """`inner`, continued by ever wider panels so far towards each infinite end that the rest can be ignored."""
    span = inner[-1] - inner[0]
    distances = span * 4.0 ** np.arange(-1, 20)
    edges = np.concatenate([inner[0] - distances[::-1], inner, inner[-1] + distances])
    return np.unique(np.clip(edges, domain.low[0], domain.high[0]))
