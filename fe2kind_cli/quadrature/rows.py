"""Integrals of k(x, ·) against the Legendre polynomials of each panel, to rounding accuracy.

One Gauss rule serves wherever it resolves the kernel. Elsewhere a row is cut at the zeros of the kernel's switches,
and the pieces are subdivided until they are resolved. A piece is measured as a distance from its anchor, so that
distances far below the spacing of floats can be reached, as a singularity demands.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.points import gauss
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.quadrature.panels import ORDER, panel_of
from fe2kind_cli.quadrature.roots import switches_in_y

_POINTS = 32
_RESOLVED = 1e-11  # of a piece's own size; the rule is exact to twice the degree that this tests
_NEGLIGIBLE = 1e-16  # of the row's size
_GRADING = np.array([0, 1e-15, 1e-5, 1 / 64, 1 / 4, 1])
_PROBES = np.array([1e-13, 1e-8, 1e-5])  # nearer to an end than any node: they see what the nodes step over
_BLIND = 0.003  # the share of a piece before its first node
_NEAREST = 1e-130
_CROWD = 48
_PIECES_PER_ROW = 1500


class RowIntegrals(NamedTuple):
    moments: Floats  # (rows, panels, ORDER)
    errors: Floats  # (rows, panels)


class _Pieces(NamedTuple):
    """y = anchor + direction·distance, for distances from near to far. `owner` is the switch with a zero there."""

    row: Ints
    panel: Ints
    owner: Ints
    anchor: Floats
    direction: Floats
    near: Floats
    far: Floats

    def take(self, chosen: Any) -> "_Pieces":
        return _Pieces(*(column[chosen] for column in self))

    @property
    def geometric(self) -> Mask:
        return (self.near > 0) & (self.far > 4.5 * self.near)


@cache
def _rule() -> tuple[Floats, Floats, Floats, Floats]:
    """Nodes and weights on [0, 1]; from samples to their last coefficients; from samples to values at the probes."""
    nodes, weights = gauss(_POINTS)
    transform = np.linalg.inv(legendre.legvander(nodes, _POINTS - 1))
    return (
        (nodes + 1) / 2,
        weights / 2,
        transform[-3:].T,
        (legendre.legvander(2 * _PROBES - 1, _POINTS - 1) @ transform).T,
    )


def integrate_rows(kernel: Kernel, x: Floats, edges: Floats) -> RowIntegrals:
    """∫ k(x_i, y) P_m(y) dy over each panel, for x of shape (rows,)."""
    step = max(16, 8000 // len(edges))
    with np.errstate(all="ignore"):
        blocks = [_integrate_block(kernel, x[i : i + step], edges) for i in range(0, len(x), step)]
    return RowIntegrals(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


def _integrate_block(kernel: Kernel, x: Floats, edges: Floats) -> RowIntegrals:
    nodes, weights, to_tail, to_probes = _rule()
    widths = np.diff(edges)
    where = np.concatenate([nodes, [_PROBES[1], 1 - _PROBES[1]]])
    values = kernel.program.stacked([x[:, None, None]], [(edges[:-1, None] + widths[:, None] * where)[None]])[0]
    samples, ends = values[..., :_POINTS], values[..., _POINTS:]
    missed = np.abs(ends - samples @ np.stack([to_probes[:, 1], to_probes[::-1, 1]], axis=1)).sum(axis=2)
    errors = (np.abs(samples @ to_tail).sum(axis=2) + _BLIND * missed) * widths
    sizes = (np.abs(samples) @ weights) * widths
    moments = (samples @ (weights[:, None] * legendre.legvander(2 * nodes - 1, ORDER - 1))) * widths[:, None]

    cuts = _cuts(kernel, x, edges)
    rough = ~np.isfinite(errors)
    rough[cuts[0], cuts[1]] = True
    row_size = np.where(rough, 0, sizes).sum(axis=1)
    rough |= errors > _RESOLVED * sizes + _NEGLIGIBLE * row_size[:, None] + 1e-300
    moments[rough] = 0
    result = RowIntegrals(moments, np.where(rough, 0, _reported(errors, sizes)))
    if rough.any():
        _subdivide(kernel, x, edges, _first_pieces(rough, cuts, edges), np.where(rough, 0, sizes).sum(axis=1), result)
    return result


def _reported(errors: Floats, sizes: Floats) -> Floats:
    return np.where(errors <= _RESOLVED * sizes, 1e-4 * errors, errors)


def _cuts(kernel: Kernel, x: Floats, edges: Floats) -> tuple[Ints, Ints, Ints, Floats]:
    """The row, panel, switch and place of every zero."""
    found = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for index, switch in enumerate(switches_in_y(kernel)):
        rows, places = switch.roots(x, edges)
        found.append((rows, np.full(len(rows), index), places))
    rows, owners, places = (np.concatenate(column) for column in zip(*found, strict=True))
    return rows, panel_of(edges, places), owners, places


def _first_pieces(rough: Mask, cuts: tuple[Ints, Ints, Ints, Floats], edges: Floats) -> _Pieces:
    """Two pieces between each pair of neighbouring cuts or edges, one anchored at either."""
    rows, panels = np.nonzero(rough)
    nobody = np.full(len(rows), -1)
    row, panel, owner, place = (
        np.concatenate(column)
        for column in zip(
            (rows, panels, nobody, edges[panels]), cuts, (rows, panels, nobody, edges[panels + 1]), strict=True
        )
    )
    order = np.lexsort((place, panel, row))
    start, end = order[:-1], order[1:]
    joined = (row[start] == row[end]) & (panel[start] == panel[end]) & (place[end] > place[start])
    start, end = start[joined], end[joined]
    both, half = np.concatenate([start, end]), np.tile((place[end] - place[start]) / 2, 2)
    direction = np.repeat([1.0, -1.0], len(start))
    return _Pieces(row[both], panel[both], owner[both], place[both], direction, np.zeros_like(half), half)


def _subdivide(kernel: Kernel, x: Floats, edges: Floats, pieces: _Pieces, row_size: Floats, into: RowIntegrals) -> None:
    budget = _PIECES_PER_ROW * len(x)
    while len(pieces.row):
        budget -= len(pieces.row)
        offsets, weighted, errors = _measure(kernel, x, edges, pieces)
        sizes = np.abs(weighted).sum(axis=1)
        known_size = row_size + np.bincount(pieces.row, sizes, len(x))
        done = errors <= _RESOLVED * sizes + _NEGLIGIBLE * known_size[pieces.row] + 1e-300
        # A row whose pieces keep multiplying while their errors are small has met the formula's own rounding noise.
        crowded = np.bincount(pieces.row[~done], minlength=len(x))[pieces.row] > _CROWD
        done |= crowded & (errors < 1e-5 * sizes + _NEGLIGIBLE * np.median(known_size))
        spacing = np.spacing(np.abs(pieces.anchor))
        if kernel.opaque:  # a callable sees y itself, so its values are no better than y's rounding
            done |= (pieces.far < 1000 * spacing) | ((pieces.near > 0) & (errors * pieces.near < spacing * sizes))
        stuck = (pieces.far < _NEAREST) | (pieces.far - pieces.near < 1e-14 * pieces.far)
        divergent = (pieces.far < _NEAREST) & ~done & (sizes > 1e-3 * known_size[pieces.row])
        if divergent.any():
            at = pieces.take(np.flatnonzero(divergent)[0])
            raise InputError(
                f"the integral diverges: at x = {x[at.row]:.6g} the singularity at y = {at.anchor:.6g} is not "
                "integrable. It must be weaker than 1/|x - y|; principal values are not supported."
            )
        done |= stuck | (budget < 0)
        errors = np.where(
            stuck, 10 * sizes, np.minimum(_reported(errors, sizes), np.where(budget < 0, np.inf, 10 * sizes))
        )
        last = pieces.take(done)
        local = 2 * ((last.anchor - edges[last.panel])[:, None] + offsets[done]) / np.diff(edges)[last.panel, None] - 1
        moments = np.einsum("pq,pqm->pm", weighted[done], legendre.legvander(local, ORDER - 1))
        np.add.at(into.moments, (last.row, last.panel), moments)
        np.add.at(into.errors, (last.row, last.panel), errors[done])
        row_size = row_size + np.bincount(last.row, sizes[done], len(x))
        pieces = _split(pieces.take(~done))


def _split(pieces: _Pieces) -> _Pieces:
    """Grade the pieces that touch their anchor, and halve the others."""
    inner, outer = pieces.take(pieces.near == 0), pieces.take(pieces.near > 0)
    middle = np.where(outer.geometric, np.sqrt(outer.near) * np.sqrt(outer.far), (outer.near + outer.far) / 2)
    parts = [outer._replace(far=middle), outer._replace(near=middle)]
    parts += [inner._replace(near=a * inner.far, far=b * inner.far) for a, b in pairwise(_GRADING)]
    return _Pieces(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _measure(kernel: Kernel, x: Floats, edges: Floats, pieces: _Pieces) -> tuple[Floats, Floats, Floats]:
    """Each piece's offsets from its anchor, the kernel there times the rule's weights, and an error estimate."""
    nodes, weights, to_tail, to_probes = _rule()
    near, far, geometric = pieces.near[:, None], pieces.far[:, None], pieces.geometric
    distances = near + (far - near) * np.concatenate([nodes, _PROBES])
    stretch = np.repeat(far - near, _POINTS, axis=1)
    span = np.log(far[geometric] / near[geometric])
    distances[geometric, :_POINTS] = near[geometric] * np.exp(span * nodes)
    stretch[geometric] = span * distances[geometric, :_POINTS]
    if kernel.opaque:
        distances = np.maximum(distances, 2 * np.spacing(np.abs(pieces.anchor))[:, None])
    offsets, at_x = pieces.direction[:, None] * distances, x[pieces.row, None]
    y = pieces.anchor[:, None] + offsets
    values = np.broadcast_to(kernel.program([at_x], [y], _exact_switches(kernel, at_x, pieces, offsets))[0], y.shape)
    broken = ~np.isfinite(values)
    if broken.any():
        values = values.copy()
        values[broken] = kernel([np.broadcast_to(at_x, y.shape)[broken]], [y[broken]])
        broken = ~np.isfinite(values)
        _refuse_undefined(
            at_x, y, values, broken & (distances > 1e-7 * np.diff(edges)[pieces.panel, None] + 1e-12 * np.abs(y))
        )
        values[broken] = 0
    samples = values[:, :_POINTS] * stretch
    missed = np.abs(values[:, _POINTS:] * (far - near) - samples @ to_probes).max(axis=1)
    errors = np.abs(samples @ to_tail).sum(axis=1) + np.where(pieces.near == 0, _BLIND * missed, 0)
    return offsets[:, :_POINTS], samples * weights, errors


def _refuse_undefined(x: Floats, y: Floats, values: Floats, undefined: Mask) -> None:
    if undefined.any():
        piece, point = np.argwhere(undefined)[0]
        raise InputError(
            f"a formula is {'NaN' if np.isnan(values[piece, point]) else 'infinite'} at x = {x[piece, 0]:.6g}, "
            f"y = {y[piece, point]:.6g}. Narrow the domain, or guard the formula with where(...)."
        )


def _exact_switches(kernel: Kernel, x: Floats, pieces: _Pieces, offsets: Floats) -> dict[Expr, Callable[[Any], Any]]:
    """Each switch as its value at the anchor plus slope × offset, which does not cancel as x - y does."""
    anchor = pieces.anchor[:, None]
    amend: dict[Expr, Callable[[Any], Any]] = {}
    for index, switch in enumerate(switches_in_y(kernel)):
        start, slope = switch.value(x, anchor), switch.slope(x, anchor if switch.linear else anchor + offsets / 2)
        allowance = np.where(pieces.owner[:, None] == index, 1e6, 0.9)
        at_zero = np.abs(start) <= allowance * np.abs(slope * np.spacing(anchor))
        exact = np.where(at_zero, 0, start) + slope * offsets
        close = (np.abs(offsets) < 1e-5 * np.abs(anchor)) & (np.abs(start) <= 1e-5 * np.abs(slope * anchor))
        usable = np.isfinite(exact) & (switch.linear | (close & (at_zero | switch.innermost)))
        amend[switch.node] = partial(np.where, usable, exact)
    return amend
