"""From the indicators on a line to its next panels: which to split, and how much further to reach."""

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.curves import variables_of
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.quadrature.panels import ORDER, Panels, panel_of, tails
from fe2kind_cli.solvers.nystrom.bounds.farfield import FarField
from fe2kind_cli.solvers.nystrom.bounds.parts import Indicators

MOST_NODES = 4400  # on a line: its matrix and their kin then take about a gigabyte
_RANGE = 1e-4  # one round splits the panels whose errors are within this factor of the worst
_END_SHARE = 1 / 8  # of the tolerance, that cutting off one end may take
_GROWING = 30.0  # a solution this much above its core is extended one doubling at a time, lest it overflow
_FAR = 50.0  # in radii: a tail that still matters here is a long one
_DOUBLINGS_NEAR, _DOUBLINGS_FAR = 2, 6  # added in one round
_MOST_BUMPS = 8  # that the audit has found and that get an edge, in one round and state
_AROUND_A_BUMP = np.array([-20, -8, -3, 0, 3, 8, 20])  # edges, in the kernel's widths
_NARROW = 40  # a bump is narrow in a panel that is this many of its widths wide
_HEAD_START_NODES = 256  # up to here one round costs less than the two or three smaller ones that would lead to it
_HEAD_START_SHARE = 0.1  # of the tolerance, for the kernel's series: solving the equation magnifies their error
_HEAD_START_SOURCES = 32  # values of y at which the kernel is tried as a function of x
_GENERATIONS = 48  # that a missed bump is followed for


def reaching(far: FarField, panels: Panels, points: Floats) -> Panels:
    """With a doubling past the core at each open end, or past the points."""
    return far.extended(panels, [1 + int(far.doubling_of(points, side).max(initial=0)) for side in (0, 1)])


def with_nodes(panels: Panels, wanted: int) -> Panels:
    """Each cut into equal parts, so that there are at least so many nodes."""
    parts = max(1, -(-wanted // (ORDER * panels.count)))
    return panels.with_edges((panels.edges[:-1] + np.outer(np.arange(1, parts) / parts, panels.widths)).ravel())


def with_head_start(equation: Equation, panels: Panels, tolerance: float) -> Panels:
    """Halved until they resolve the kernel as a function of x, if few nodes do. Else as they are.

    Ku is a sum of the functions k(·, y), so panels that resolve those resolve it. Sampling them costs a small part of a
    round, and saves the rounds that would lead there. Nothing is taken on trust: the first round is assessed as any is.
    """
    kernel, finer, allowed = equation.kernel, panels, _HEAD_START_SHARE * tolerance
    is_rough_in_x = any(kind > Kind.RIDGE and variables_of(node, "x") for node, kind in kernel.switches.items())
    if is_rough_in_x or panels.poles or not equation.domain.bounded:
        return panels
    while finer.count * ORDER <= _HEAD_START_NODES:
        x = finer.nodes.reshape(1, -1)
        values = kernel.matrix(x, x[:, :: max(1, x.size // _HEAD_START_SOURCES)])
        sizes = np.abs(values).max(axis=0)
        sizes = np.maximum(sizes, np.median(sizes))  # a source that gives next to nothing need not be resolved
        is_coarse = (tails(finer.coefficients(values)) > allowed * sizes).any(axis=1) & finer.divisible
        if not is_coarse.any():
            return finer
        finer = finer.with_edges(finer.middles[is_coarse])
    return panels


def _is_unresolved(own: Indicators) -> bool:
    """Whether a panel's error is as large as the solution. What is said of the ends then means nothing.

    Coarse panels give a kernel that is far from symmetric false eigenvalues, and wider ones would only add to them.
    """
    return bool(own.by_element.max() > 1)


def marked(far: FarField, panels: Panels, own: Indicators, everywhere: Floats, tolerance: float) -> Mask:
    """The panels to split: those that take more than their share of the tolerance, and are not far below the worst.

    own: this line's indicators. everywhere: those of all the elements, which in a system are more than these.
    """
    largest, fair_share = everywhere.max(), tolerance / np.sqrt(4 * len(everywhere))
    chosen = own.by_element > min(max(fair_share, _RANGE * min(1, largest)), largest / 2)
    if own.by_end.max() > tolerance and not _is_unresolved(
        own
    ):  # the cut leaves features of its own, which move with it
        chosen &= (own.by_element > own.by_end.max()) | (far.distance(panels.middles) < 1)
        chosen &= own.by_element > fair_share
    return np.asarray(chosen)


def more_doublings(
    far: FarField, panels: Panels, sizes: Floats, own: Indicators, tolerance: float, is_steep: bool
) -> list[int]:
    """How many to add at each end. sizes: |u| at the nodes. is_steep: an integrand would overflow far out."""
    if _is_unresolved(own):
        return [0, 0]
    distances = far.distance(panels.nodes.ravel())
    step = _DOUBLINGS_FAR if distances.max() > _FAR else _DOUBLINGS_NEAR
    if is_steep or sizes.max() > _GROWING * sizes[distances <= 1].max():
        step = 1
    return [int(max(step, own.reach[side])) * bool(own.by_end[side] > _END_SHARE * tolerance) for side in (0, 1)]


def around_bumps(equation: Equation, panels: Panels, places: Floats) -> Panels:
    """With edges at the bumps that an audit found. places: (m,), the largest first.

    The kernel makes another bump of each, and so on. Those of a single equation get their edges at once, since the
    audit would find only one generation in a round.
    """
    places = places[np.sort(np.unique(panel_of(panels.edges, places), return_index=True)[1])]
    if equation.is_system or not len(places):
        return panels.with_spaced_edges(places[:_MOST_BUMPS], 1e-9 * np.abs(places).max(initial=0))
    points = places[None]
    for _ in range(_GENERATIONS):
        centres, widths, _ = equation.chain.bump(points)
        count = panels.count
        for place, width in zip(points[0], widths[0], strict=True):
            is_inside = panels.edges[0] < place < panels.edges[-1]
            if is_inside and panels.widths[panel_of(panels.edges, place)] > _NARROW * width > 1e-9 * abs(place):
                panels = panels.with_spaced_edges(place + width * _AROUND_A_BUMP, width)
        if panels.count == count or panels.count * ORDER > MOST_NODES / 2:
            break
        points = centres
    return panels
