"""Integrals of k(x, ·) against the Legendre polynomials of each panel, to rounding accuracy.

One Gauss rule serves wherever it resolves the kernel. Elsewhere a row is cut at the zeros of the kernel's switches,
and the pieces are subdivided until they are resolved, or until only the formula's own rounding is left.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import TINY, Floats, Ints, Mask
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.roots import linear_roots, switches_in_y
from fe2kind_cli.errors import DivergenceError
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.quadrature.pieces import (
    BLIND,
    POINTS,
    PROBES,
    Cuts,
    Pieces,
    Rows,
    Sample,
    cuts,
    first_pieces,
    interpolated,
    rule,
    sample,
)
from fe2kind_cli.work import Work

_RESOLVED = 1e-11  # of a piece's own size; the rule is exact to twice the degree that this tests
_SUPERCONVERGENCE = 1e-4  # so a resolved piece's error is far below the coefficients that were tested
_NEGLIGIBLE = 1e-16  # of the row's size: a piece with a smaller error changes no digit
# In panels, from a ridge: a peak of any width that the samples could step over is within sight of one of these.
_BESIDE_A_RIDGE = np.array([0, 3e-12, 3e-9, 3e-6, 3e-3])
_PREDICTED = 1e-11  # of the panel's size: a ridge whose values the samples predict this well hides nothing
_NEAREST = 1e-130  # to a singularity: squares and cubes of a smaller distance would underflow
_INDIVISIBLE = 1e-14  # a piece this short beside its distance from the anchor has no distinct nodes
_DIVERGENT_SHARE = 1e-3  # of the row: a singularity that holds this much within _NEAREST is not integrable
_DIGITS_LOST = 1e-4  # noise above this share of a piece is no longer random: the formula has cancelled
_CROWDED_PIECES, _HIDDEN_NOISE = 48, 1e-5  # so many pieces with errors this small have met noise inside a callable
_SLIVER = 1e-3  # a piece that one float is more of lies between an end node and its edge, and moves with both
_PIECES_PER_ROW = 1500  # on average: a kernel that needs more oscillates too fast to be integrated
_BLOCK = 4000  # pairs of a row and a panel at a time, so that temporaries stay in cache
_PANEL_COST, _PIECE_COST = 6, 40  # operations for each sample, beside the formula's own


class RowIntegrals(NamedTuple):
    moments: Floats  # (rows, panels, ORDER)
    errors: Floats  # (rows, panels): what the quadrature left unresolved
    noise: Floats  # (rows, panels): the formula's rounding, which differs at random from row to row
    cancelled: Floats  # (rows, panels): its rounding that may have one sign throughout: lost digits, misplaced jumps


def integrate_rows(
    kernel: Kernel,
    x: Floats,
    edges: Floats,
    panels: Ints | None = None,
    sizes: Floats | None = None,
    work: Work | None = None,
) -> RowIntegrals:
    """∫k(x_i, y) P_m(y) dy over each panel, where P_m are the panel's Legendre polynomials.

    x: (rows,) or (coordinates, rows).
    panels: the numbers of the panels that are wanted, if not all.
    sizes: (rows,), what is known of each row's ∫|k| already, against which an error may be negligible.
    work: pieces are not subdivided once it is overspent.
    """
    panels = np.arange(len(edges) - 1) if panels is None else panels
    x = np.atleast_2d(x)
    sizes = np.zeros(x.shape[1]) if sizes is None else sizes
    step, work = max(ORDER, _BLOCK // max(1, len(panels))), work or Work()
    with np.errstate(all="ignore"):
        blocks = [
            _Block(kernel, x[:, start : start + step], edges, panels, work).integrate(sizes[start : start + step])
            for start in range(0, max(1, x.shape[1]), step)
        ]
    return RowIntegrals(*(np.concatenate(parts) for parts in zip(*blocks, strict=True)))


@cache
def _to_moments() -> Floats:
    """(POINTS, ORDER): from the samples on a panel of width 1 to their integrals against its polynomials."""
    nodes, weights = rule()[:2]
    return np.asarray(weights[:, None] * legendre.legvander(2 * nodes - 1, ORDER - 1))


def plain_rows(kernel: Kernel, x: Floats, edges: Floats) -> Floats:
    """The moments (rows, panels, ORDER) by one Gauss rule on each panel, for a kernel that is known to be resolved."""
    nodes = rule()[0]
    widths = np.diff(edges)[:, None]
    samples = kernel.matrix(x, (edges[:-1, None] + widths * nodes).reshape(1, -1)).reshape(-1, POINTS)
    moments = samples @ _to_moments()
    return np.asarray(moments.reshape(x.shape[1], -1, ORDER) * widths)


def kept_panels(old: Floats, new: Floats) -> Ints:
    """For each panel between the new edges, its number between the old ones, or -1."""
    start = np.searchsorted(old, new[:-1]).clip(max=len(old) - 2)
    return np.where((old[start] == new[:-1]) & (old[start + 1] == new[1:]), start, -1)


def updated_rows(
    kernel: Kernel, x: Floats, edges: Floats, before: RowIntegrals, rows: Ints, panels: Ints, work: Work
) -> RowIntegrals:
    """As `integrate_rows`, for what is new only. `rows` and `panels` give each one's place in `before`, or -1."""
    x = np.atleast_2d(x)
    (old_rows, new_rows), (old, new) = ((np.flatnonzero(one >= 0), np.flatnonzero(one < 0)) for one in (rows, panels))
    parts = [np.empty((x.shape[1], len(panels), *part.shape[2:]), part.dtype) for part in before]
    for part, known in zip(parts, before, strict=True):
        part[np.ix_(old_rows, old)] = known[np.ix_(rows[old_rows], panels[old])]
    if len(new_rows):
        for part, fresh in zip(parts, integrate_rows(kernel, x[:, new_rows], edges, work=work), strict=True):
            part[new_rows] = fresh
    if len(new) and len(old_rows):
        sizes = np.abs(before.moments[rows[old_rows], :, 0]).sum(axis=1)
        for part, fresh in zip(parts, integrate_rows(kernel, x[:, old_rows], edges, new, sizes, work), strict=True):
            part[np.ix_(old_rows, new)] = fresh
    return RowIntegrals(*parts)


def _stated(errors: Floats, sizes: Floats) -> Floats:
    """The error to report. The last coefficients overstate that of a resolved piece by far."""
    return np.where(errors <= _RESOLVED * sizes, _SUPERCONVERGENCE * errors, errors)


class _Block:
    """Some rows on some panels, which are few enough to be sampled at once."""

    def __init__(self, kernel: Kernel, x: Floats, edges: Floats, panels: Ints, work: Work) -> None:
        self._kernel, self._x, self._work = kernel, x, work
        self._rows = Rows(kernel, x, linear_roots(kernel, x, edges))
        self._edges, self._panels = edges, panels
        self._lefts, self._widths = edges[panels], np.diff(edges)[panels]

    def integrate(self, known_sizes: Floats) -> RowIntegrals:
        """Integrate every row on every panel.

        1. Sample each with one Gauss rule, and at a probe beside each end, where no node is.
        2. Call it rough if its last Legendre coefficients are large, a probe is mispredicted, or a switch is zero in
           it.
        3. Cut the rough ones at the switches' zeros, and subdivide the pieces.
        """
        kernel, x, widths = self._kernel, self._x, self._widths
        nodes, weights, to_tail, to_probes = rule()
        where = np.concatenate([nodes, [PROBES[1], 1 - PROBES[1]]])
        y = (self._lefts[:, None] + widths[:, None] * where)[None]
        values = self._sampled(y)
        self._work.operations(values.size * (kernel.program.cost + _PANEL_COST))
        samples, ends = values[..., :POINTS], values[..., POINTS:]
        missed = np.abs(ends - samples @ np.stack([to_probes[:, 1], to_probes[::-1, 1]], axis=1)).sum(axis=2)
        errors = (np.abs(samples @ to_tail).sum(axis=2) + BLIND * missed) * widths
        sizes = (np.abs(samples) @ weights) * widths
        moments = (samples @ _to_moments()) * widths[:, None]
        noise = np.nan_to_num(kernel.rounding.stacked(x[:, :, None], [y[:, :, POINTS // 2]])[0], posinf=0) * widths

        zeros = cuts(self._rows, self._edges, self._panels, self._work)
        rough = ~np.isfinite(errors)
        hidden = self._may_hide(zeros, samples, errors <= _RESOLVED * sizes, sizes)
        rough[zeros.row[hidden], zeros.panel[hidden]] = True
        row_sizes = known_sizes + np.where(rough, 0, sizes).sum(axis=1)
        rough |= errors > _RESOLVED * sizes + _NEGLIGIBLE * row_sizes[:, None] + TINY
        moments[rough] = 0
        errors, noise = np.where(rough, 0, _stated(errors, sizes)), np.where(rough, 0, noise)
        result = RowIntegrals(moments, errors, noise, np.zeros_like(noise))
        if not rough.any():
            return result
        zeros = Cuts(*(column[rough[zeros.row, zeros.panel]] for column in zeros))
        pieces = first_pieces(rough, zeros, self._lefts, self._edges[self._panels + 1])
        self._subdivide(pieces, known_sizes + np.where(rough, 0, sizes).sum(axis=1), result)
        return result

    def _sampled(self, y: Floats) -> Floats:
        """(rows, panels, points). Rows that differ in their first coordinate alone share all the work on the rest."""
        program, x = self._kernel.program, self._x[:, :, None, None]
        starts = np.flatnonzero(np.diff(self._x[1:]).any(axis=0)) + 1
        if len(x) == 1 or ORDER * len(starts) >= x.shape[1]:
            return np.asarray(program.stacked(x, [y])[0])
        return np.concatenate([program.stacked([run[0], *run[1:, :1]], [y])[0] for run in np.split(x, starts, axis=1)])

    def _may_hide(self, zeros: Cuts, samples: Floats, resolved: Mask, sizes: Floats) -> Mask:
        """Which zeros to cut at: (zeros,).

        A kink or a jump is always cut at. A ridge is only if the kernel beside it differs from what the samples
        predict, as it does at a peak that is narrower than their spacing.
        """
        kinds = np.array([self._kernel.switches[switch.node] for switch in switches_in_y(self._kernel)], int)
        hidden = (kinds[zeros.owner] > Kind.RIDGE) | ~resolved[zeros.row, zeros.panel]
        row, panel, _, place = (column[~hidden] for column in zeros)
        if not len(row):
            return np.asarray(hidden)
        width = self._widths[panel, None]
        local = (place - self._lefts[panel])[:, None] / width
        steps = np.where(local < 0.5, _BESIDE_A_RIDGE, -_BESIDE_A_RIDGE)
        values = self._kernel.program.stacked(self._x[:, row, None], [place[:, None] + width * steps])[0]
        self._work.operations(values.size * (self._kernel.program.length + 2 * POINTS))
        missed = np.abs(values - interpolated(samples[row, panel], local + steps)) * width
        hidden[~hidden] = ~(missed.max(axis=1) <= _PREDICTED * sizes[row, panel])
        return np.asarray(hidden)

    def _subdivide(self, pieces: Pieces, row_sizes: Floats, into: RowIntegrals) -> None:
        """Add the pieces' integrals to `into`, splitting each until one of these holds.

        1. It is resolved.
        2. Its error is explained by the formula's rounding, and is booked as noise.
        3. It is too short to split, or the work is spent. It then counts as unknown.
        """
        kernel, rows = self._kernel, self._x.shape[1]
        allowance, is_first = _PIECES_PER_ROW * rows, True
        while len(pieces.row):
            allowance -= len(pieces.row)
            found = sample(self._rows, pieces, self._widths[pieces.panel])
            self._work.operations(found.weighted.size * (2 * kernel.program.length + _PIECE_COST))
            sizes = np.abs(found.weighted).sum(axis=1)
            if is_first:
                np.add.at(into.cancelled, (pieces.row, pieces.panel), self._misplaced(pieces, sizes))
                is_first = False
            row_size = (row_sizes + np.bincount(pieces.row, sizes, rows))[pieces.row]
            resolved = found.errors <= _RESOLVED * sizes + _NEGLIGIBLE * row_size + TINY

            noise, noisy = self._noise(pieces, found, ~resolved)
            done = resolved | noisy | self._at_a_callables_limit(pieces, found.errors, sizes, row_size, ~resolved)
            self._refuse_divergence(pieces, ~done & (sizes > _DIVERGENT_SHARE * row_size))
            stuck = (pieces.far < _NEAREST) | (pieces.far - pieces.near < _INDIVISIBLE * pieces.far)
            overspent = allowance < 0 or self._work.left < 0
            errors = np.where(stuck, 10 * sizes, _stated(found.errors, sizes))
            errors = np.where(done, np.minimum(errors, 10 * sizes), errors)
            done |= stuck | overspent

            lost = noisy & (noise > _DIGITS_LOST * sizes)
            shares = np.where(noisy, 0, errors), np.where(noisy & ~lost, noise, 0), np.where(lost, 10 * noise, 0)
            last = pieces.take(done)
            np.add.at(into.moments, (last.row, last.panel), self._moments(last, found, done))
            for total, share in zip(into[1:], shares, strict=True):
                np.add.at(total, (last.row, last.panel), share[done])
            row_sizes = row_sizes + np.bincount(last.row, sizes[done], rows)
            pieces = pieces.take(~done).split()

    def _misplaced(self, pieces: Pieces, sizes: Floats) -> Floats:
        """What rounding a jump's place to a float adds to the piece beside it, or takes away."""
        kinds = [self._kernel.switches[switch.node] for switch in switches_in_y(self._kernel)]
        at_a_jump = np.array([kind == Kind.JUMP for kind in kinds] + [False])[pieces.owner]
        shares = np.spacing(np.abs(pieces.anchor)) / pieces.far
        return np.where(at_a_jump & (shares < _SLIVER), shares * sizes, 0)

    def _noise(self, pieces: Pieces, found: Sample, unresolved: Mask) -> tuple[Floats, Mask]:
        """The formula's rounding over each unresolved piece, and whether it explains the piece's error."""
        noise, noisy = np.zeros(len(unresolved)), np.zeros(len(unresolved), bool)
        chosen = np.flatnonzero(unresolved)
        if len(chosen):
            noise[chosen], noisy[chosen] = found.rounding(self._rows, pieces, chosen)
            # Within a few floats of a removable hole the bound is useless, and the piece holds next to nothing.
            is_sliver = pieces.far < _INDIVISIBLE * self._widths[pieces.panel]
            noise = np.where(is_sliver, np.minimum(noise, np.abs(found.weighted).sum(axis=1)), noise)
            self._work.operations(len(chosen) * POINTS * self._kernel.rounding.length)
        return noise, noisy

    def _at_a_callables_limit(
        self, pieces: Pieces, errors: Floats, sizes: Floats, row_size: Floats, unresolved: Mask
    ) -> Mask:
        """The running bound cannot see into a callable, whose noise shows only as pieces that keep multiplying."""
        crowded = np.bincount(pieces.row[unresolved], minlength=self._x.shape[1])[pieces.row] > _CROWDED_PIECES
        done = crowded & (errors < _HIDDEN_NOISE * sizes + _NEGLIGIBLE * np.median(row_size))
        if self._kernel.opaque:  # it sees y itself, so its values are no better than y's rounding
            spacing = np.spacing(np.abs(pieces.anchor))
            done |= (pieces.far < 1000 * spacing) | ((pieces.near > 0) & (errors * pieces.near < spacing * sizes))
        return np.asarray(done)

    def _refuse_divergence(self, pieces: Pieces, heavy: Mask) -> None:
        divergent = np.flatnonzero(heavy & (pieces.far < _NEAREST))
        if len(divergent):
            at = pieces.take(divergent[0])
            raise DivergenceError(
                f"the integral diverges: at x = {self._x[0, at.row]:.6g} the singularity at y = {at.anchor:.6g} is not "
                "integrable. It must be weaker than 1/|x - y|; principal values are not supported.",
                x=float(self._x[0, at.row]),
            )

    def _moments(self, pieces: Pieces, found: Sample, done: Mask) -> Floats:
        """(done, ORDER): the finished pieces' integrals against their panels' Legendre polynomials."""
        distances = (pieces.anchor - self._lefts[pieces.panel])[:, None] + found.offsets[done, :POINTS]
        local = 2 * distances / self._widths[pieces.panel, None] - 1
        before, current = np.zeros(local.shape), found.weighted[done]
        moments = np.empty((ORDER, len(local)), current.dtype)
        for degree in range(ORDER):  # Bonnet's recurrence, on the weighted polynomials
            moments[degree] = current @ np.ones(POINTS)
            following = (2 * degree + 1) / (degree + 1) * local * current - degree / (degree + 1) * before
            before, current = current, following
        return moments.T
