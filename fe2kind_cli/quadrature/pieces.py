"""The pieces into which a rough row is cut, and the kernel's samples on them.

A piece is measured as a distance from its anchor, so that distances far below the spacing of floats can be reached,
as a singularity demands.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.points import gauss
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.traits import why_undefined
from fe2kind_cli.equation.roots import switches_in_y, within
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.quadrature.panels import panel_of
from fe2kind_cli.work import Work

POINTS = 32  # twice a panel's nodes, so that a kernel times a polynomial is still integrated exactly
PROBES = np.array([1e-13, 1e-8, 1e-5])  # nearer to an end than any node: they see what the nodes step over
BLIND = 0.003  # the share of a piece before its first node
_GRADING = np.array([0, 1e-15, 1e-5, 1 / 64, 1 / 4, 1])  # the parts of a piece that touches its anchor
_GEOMETRIC = 4.5  # a piece whose ends differ by more than this ratio is sampled evenly in the logarithm
_OWN_ZERO, _OTHER_ZERO = 1e6, 0.9  # in floats: how far a switch's zero may lie from an anchor and still be at it
_NEARLY_LINEAR = 1e-5  # of the anchor and of the slope: within this a curved switch is replaced by its chord
_NOISE_MARGIN = 3.0  # the running bound counts a mean rounding for each operation, and one can be twice that
_AT_A_POLE = 1e-7  # of the panel: nearer to an anchor than this, a NaN is the singularity itself, and no fault

Amendments = dict[Expr, Callable[[Any], Any]]


@cache
def rule() -> tuple[Floats, Floats, Floats, Floats]:
    """Nodes and weights on [0, 1]; from samples to their last coefficients; from samples to values at the probes."""
    nodes, weights = gauss(POINTS)
    transform = np.linalg.inv(legendre.legvander(nodes, POINTS - 1))
    to_probes = legendre.legvander(2 * PROBES - 1, POINTS - 1) @ transform
    return (nodes + 1) / 2, weights / 2, transform[-3:].T, to_probes.T


def interpolated(samples: Floats, at: Floats) -> Floats:
    """The polynomials through samples (n, POINTS) of the rule, at points (n, k) of [0, 1]: the barycentric formula."""
    nodes, weights = rule()[:2]
    terms = (-1.0) ** np.arange(POINTS) * np.sqrt(nodes * (1 - nodes) * weights) / (at[:, :, None] - nodes)
    return np.asarray((terms @ samples[:, :, None])[..., 0] / (terms @ np.ones(POINTS)))


class Rows(NamedTuple):
    """The points x whose rows are being integrated."""

    kernel: Kernel
    x: Floats  # (coordinates, rows)
    roots: dict[int, Floats]  # see linear_roots


class Cuts(NamedTuple):
    """The zeros of the switches along the rows. `owner` is the switch."""

    row: Ints
    panel: Ints
    owner: Ints
    place: Floats


class Pieces(NamedTuple):
    """y = anchor + direction·distance, for distances from near to far. `owner` is the switch with a zero there."""

    row: Ints
    panel: Ints
    owner: Ints
    anchor: Floats
    direction: Floats
    near: Floats
    far: Floats

    def take(self, chosen: Any) -> "Pieces":
        return Pieces(*(column[chosen] for column in self))

    @property
    def geometric(self) -> Mask:
        return (self.near > 0) & (self.far > _GEOMETRIC * self.near)

    def split(self) -> "Pieces":
        """Grade the pieces that touch their anchor, and halve the others."""
        inner, outer = self.take(self.near == 0), self.take(self.near > 0)
        middle = np.where(outer.geometric, np.sqrt(outer.near) * np.sqrt(outer.far), (outer.near + outer.far) / 2)
        parts = [outer._replace(far=middle), outer._replace(near=middle)]
        parts += [inner._replace(near=a * inner.far, far=b * inner.far) for a, b in pairwise(_GRADING)]
        return Pieces(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def cuts(block: Rows, edges: Floats, panels: Ints, work: Work) -> Cuts:
    """The zeros that lie in the chosen panels, which are numbered as in `panels`."""
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for index, switch in enumerate(switches_in_y(block.kernel)):
        rows, places = within(block.roots[index], edges) if switch.linear else switch.roots(block.x, edges, work)
        found.append((rows, np.full(len(rows), index), places))
    rows, owners, places = (np.concatenate(column) for column in zip(*found, strict=True))
    numbers = np.full(len(edges) - 1, -1)
    numbers[panels] = np.arange(len(panels))
    # A zero on an edge makes the panels on both sides of it rough.
    on_edge = np.isin(places, edges[1:-1])
    panel = numbers[np.concatenate([panel_of(edges, places), panel_of(edges, places[on_edge]) - 1])]
    rows, owners, places = (np.concatenate([column, column[on_edge]]) for column in (rows, owners, places))
    chosen = panel >= 0
    return Cuts(rows[chosen], panel[chosen], owners[chosen], places[chosen])


def first_pieces(rough: Mask, zeros: Cuts, lefts: Floats, rights: Floats) -> Pieces:
    """Two pieces between each pair of neighbouring cuts or edges, one anchored at either."""
    rows, panels = np.nonzero(rough)
    nobody = np.full(len(rows), -1)
    columns = zip((rows, panels, nobody, lefts[panels]), zeros, (rows, panels, nobody, rights[panels]), strict=True)
    row, panel, owner, place = (np.concatenate(column) for column in columns)
    order = np.lexsort((place, panel, row))
    start, end = order[:-1], order[1:]
    joined = (row[start] == row[end]) & (panel[start] == panel[end]) & (place[end] > place[start])
    start, end = start[joined], end[joined]
    both, half = np.concatenate([start, end]), np.tile((place[end] - place[start]) / 2, 2)
    direction = np.repeat([1.0, -1.0], len(start))
    return Pieces(row[both], panel[both], owner[both], place[both], direction, np.zeros_like(half), half)


class Sample(NamedTuple):
    offsets: Floats  # (pieces, POINTS + probes), from the anchor
    stretch: Floats  # (pieces, POINTS): dy over the rule's own variable
    weighted: Floats  # (pieces, POINTS): the kernel times the rule's weights
    tail: Floats  # (pieces,): the last coefficients
    missed: Floats  # (pieces, probes): what the nodes would not have predicted at the probes, over the piece

    @property
    def errors(self) -> Floats:
        return np.asarray(self.tail + BLIND * self.missed.max(axis=1, initial=0))

    def rounding(self, block: Rows, pieces: Pieces, chosen: Ints) -> tuple[Floats, Mask]:
        """For the chosen pieces: the integral of the rounding error, and whether that explains all that was seen."""
        pieces, offsets = pieces.take(chosen), self.offsets[chosen]
        kernel, at_x, y = block.kernel, block.x[:, pieces.row, None], pieces.anchor[:, None] + offsets
        amend: Amendments = {}
        for switch, usable, exact in _exact_switches(block, pieces, offsets):
            amend[switch] = partial(np.where, usable, exact)
            if switch.args and switch in kernel.rounding_errors:
                amend[kernel.rounding_errors[switch]] = partial(np.where, usable, 0.0)
        noise = np.nan_to_num(np.broadcast_to(kernel.rounding(at_x, [y], amend)[0], y.shape), posinf=0)
        _, weights, to_tail, to_probes = rule()
        at_nodes = noise[:, :POINTS] * self.stretch[chosen]
        at_probes = noise[:, POINTS:] * (pieces.far - pieces.near)[:, None] + at_nodes @ np.abs(to_probes)
        missed = np.maximum(0, self.missed[chosen] - _NOISE_MARGIN * at_probes).max(axis=1)
        in_tail = (at_nodes @ np.abs(to_tail)).sum(axis=1)
        return at_nodes @ weights, self.tail[chosen] + BLIND * missed <= _NOISE_MARGIN * in_tail


def sample(block: Rows, pieces: Pieces, panel_widths: Floats) -> Sample:
    """The kernel on each piece, with the evidence of whether the rule resolves it.

    A piece that spans orders of magnitude from its anchor is sampled evenly in the logarithm, in which a power or a
    logarithmic singularity is smooth.

    panel_widths: (pieces,).
    """
    kernel, x = block.kernel, block.x
    nodes, weights, to_tail, to_probes = rule()
    near, far, geometric = pieces.near[:, None], pieces.far[:, None], pieces.geometric
    distances = near + (far - near) * np.concatenate([nodes, PROBES])
    stretch = np.repeat(far - near, POINTS, axis=1)
    span = np.log(far[geometric] / near[geometric])
    distances[geometric, :POINTS] = near[geometric] * np.exp(span * nodes)
    stretch[geometric] = span * distances[geometric, :POINTS]
    if kernel.opaque:
        distances = np.maximum(distances, 2 * np.spacing(np.abs(pieces.anchor))[:, None])
    offsets, at_x = pieces.direction[:, None] * distances, x[:, pieces.row, None]
    y = pieces.anchor[:, None] + offsets
    switches = _exact_switches(block, pieces, offsets)
    amend: Amendments = {switch: partial(np.where, usable, exact) for switch, usable, exact in switches}
    values = np.broadcast_to(kernel.program(at_x, [y], amend)[0], y.shape)
    if not np.isfinite(values).all():
        at_a_pole = distances <= _AT_A_POLE * panel_widths[:, None] + 1e-12 * np.abs(y)
        values = _mended(kernel, np.broadcast_to(at_x, (len(x), *y.shape)), y, values.copy(), at_a_pole)
    samples = values[:, :POINTS] * stretch
    missed = np.where(near == 0, np.abs(values[:, POINTS:] * (far - near) - samples @ to_probes), 0)
    return Sample(offsets, stretch, samples * weights, np.abs(samples @ to_tail).sum(axis=1), missed)


def _mended(kernel: Kernel, x: Floats, y: Floats, values: Floats, at_a_pole: Mask) -> Floats:
    """The values with their removable holes filled and their poles left out. Any other NaN is refused."""
    broken = ~np.isfinite(values)
    values[broken] = kernel(x[:, broken], [y[broken]])
    broken = ~np.isfinite(values)
    for at in map(tuple, np.argwhere(broken & ~at_a_pole)[:1]):
        raise InputError(
            f"a formula is {'NaN' if np.isnan(values[at]) else 'infinite'} at x = {x[0][at]:.6g}, y = {y[at]:.6g}. "
            + why_undefined(kernel, x[:, *at], y[at][None])
        )
    values[broken] = 0
    return values


def _exact_switches(block: Rows, pieces: Pieces, offsets: Floats) -> list[tuple[Expr, Mask, Floats]]:
    """Each switch as its value at the anchor plus slope × offset.

    Near a singularity x - y cancels, and keeps only the digits that y's rounding leaves. The offset from the anchor has
    all its digits, so this form replaces the switch inside the formula.

    Gives each switch, a mask of where that form holds, and its values, (pieces, samples).
    """
    x, anchor, found = block.x[:, pieces.row, None], pieces.anchor[:, None], []
    for index, switch in enumerate(switches_in_y(block.kernel)):
        if switch.jumps:
            continue
        slope = switch.slope(x, anchor)
        if switch.linear:
            exact = slope * ((anchor - block.roots[index][pieces.row, None]) + offsets)
            found.append((switch.node, np.isfinite(exact), exact))
            continue
        start = switch.value(x, anchor)
        allowance = np.where(pieces.owner[:, None] == index, _OWN_ZERO, _OTHER_ZERO)
        at_zero = np.abs(start) <= allowance * np.abs(slope * np.spacing(anchor))
        usable = (at_zero | switch.innermost) & (np.abs(start) <= _NEARLY_LINEAR * np.abs(slope * anchor))
        usable &= np.isfinite(start) & np.isfinite(slope)
        if usable.any():
            midway = switch.slope(x, anchor + offsets / 2)
            exact = np.where(at_zero, 0, start) + midway * offsets
            is_straight = np.abs(midway - slope) <= _NEARLY_LINEAR * np.abs(slope)
            usable = usable & is_straight & (np.abs(offsets) < _NEARLY_LINEAR * np.abs(anchor)) & np.isfinite(exact)
            found.append((switch.node, usable, exact))
    return found
