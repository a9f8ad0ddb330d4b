"""Panels towards an infinite end, for a solution that changes there by many orders of magnitude.

A polynomial is accurate relative to its largest value. On a panel over which u grows steeply, as a price or a value
function does, the inner values are therefore noise, and a kernel that grows too turns that noise into false
eigenvalues. So on the way to such an end the panels are kept narrow enough for u to grow only moderately over each.
"""

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.quadrature.panels import ORDER, Panels
from fe2kind_cli.solvers.nystrom.bounds.farfield import FarField

_STEEP = 9.0  # in the logarithm: a panel that grows by more loses four digits at its inner end
_AIMED = 5.0  # the growth over each of the parts that it is cut into, which sixteen nodes resolve to twelve digits
_MOST_PARTS = 16  # in one round, since values that are noise overstate the growth
_CENTRE = 0.5  # in radii: growth is measured from the largest value within this
_END_NODES = 3  # at each end of a panel, whose largest value stands for that end, so that a zero of u does not
_HIGHEST = 140.0  # in the logarithm, above the centre: twice this is still within the range of an envelope


def _log_ends(sizes: Floats) -> Floats:
    """(k, panels, 2): the logarithms at each panel's two ends, from sizes (k, nodes)."""
    by_panel = sizes.reshape(len(sizes), -1, ORDER) + TINY
    ends = [by_panel[..., :_END_NODES].max(axis=2), by_panel[..., -_END_NODES:].max(axis=2)]
    return np.asarray(np.log(np.stack(ends, axis=2)))


class Growth:
    """How a solution grows on a line. sizes: (k, nodes), of u and of whatever else the polynomials stand for."""

    def __init__(self, far: FarField, panels: Panels, sizes: Floats) -> None:
        self._far, self._panels, self._logs = far, panels, _log_ends(sizes)
        distances = far.distance(np.column_stack([panels.edges[:-1], panels.edges[1:]]))
        self._at_centre = self._logs[:, distances <= max(_CENTRE, distances.min())].max(axis=1)
        self._sides = [side for side in far.sides if self._height(side) > _STEEP / 2]

    def _height(self, side: int) -> float:
        """log |u| in the last doubling, above that at the centre."""
        return float(
            (self._logs[:, self._far.last_doubling(self._panels, side)].max(axis=(1, 2)) - self._at_centre).max()
        )

    def _rises(self, side: int) -> Floats:
        """(panels,): the growth of log |u| outwards over each panel on one side of the centre; 0 on the other."""
        is_on_side = self._panels.edges[1:] > self._far.centre if side else self._panels.edges[:-1] < self._far.centre
        return np.asarray((self._logs[..., side] - self._logs[..., 1 - side]).max(axis=0) * is_on_side)

    @property
    def is_steep(self) -> bool:
        return bool(self._sides)

    @property
    def has_light_tails(self) -> bool:
        return all(self._height(side) < -_STEEP for side in self._far.sides)

    def may_extend(self, side: int) -> bool:
        """Not before the present panels follow the growth, and never so far that u would overflow."""
        return side not in self._sides or (self._rises(side).max() <= 2 * _STEEP and self._height(side) < _HIGHEST)

    def followed(self, finer: Panels) -> Panels:
        """Finer panels, with those cut up over which u grows steeply. Past the old ends it is taken to go on so."""
        old = self._panels
        for side in self._sides:
            slopes = self._rises(side) / old.widths
            beyond = slopes[self._far.last_doubling(old, side)].max()
            is_beyond = finer.middles > old.edges[-1] if side else finer.middles < old.edges[0]
            within = np.concatenate([[0], slopes, [0]])[np.searchsorted(old.edges, finer.middles)]
            rises = np.where(is_beyond, beyond, within) * finer.widths
            parts = np.minimum(np.ceil(rises / _AIMED), _MOST_PARTS).astype(int)
            cuts = [
                np.linspace(finer.edges[i], finer.edges[i + 1], parts[i] + 1)[1:-1]
                for i in np.flatnonzero(rises > _STEEP)
            ]
            finer = finer.with_edges(np.concatenate([np.empty(0), *cuts]))
        return finer


def extended_evenly(far: FarField, panels: Panels, more: list[int]) -> Panels:
    """One doubling further where any is wanted, in panels as narrow as those of the last.

    The later modes of a kernel that is far from symmetric reach deep into a light tail, where their left functions are
    huge. A wide panel there has false eigenvalues that outrank them.
    """
    for side in (side for side in far.sides if more[side]):
        parts = 2 * int(far.last_doubling(panels, side).sum())
        ends = far.place(side, far.count(panels, side) + np.array([0.0, 1.0]))
        panels = panels.with_edges(np.linspace(ends[0], ends[1], parts + 1)[1:])
    return panels
