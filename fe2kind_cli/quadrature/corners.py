"""Corners: the places on a line where the kernel grows as one over the distance when x and y both come near.

A double layer does so where its curve has a corner, which on a closed curve may join the interval's two ends. The
equation then looks the same at every scale, and the solution has a power of the distance that no formula shows. Panels
that are graded towards the corner make the solution right away from it, but never on the innermost panel.
"""

from itertools import product

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.system import System
from fe2kind_cli.quadrature.breaks import with_constants

_DISTANCES = np.array([1e-5, 1e-7])  # of the span: near enough to see the corner alone, and far from rounding
# The distances of x and of y, as shares of those: side by side but off the diagonal, and with x all but at the corner.
_APPROACHES = ((1.0, 0.7), (1e-7, 1.0))
_STEADY = 0.05  # distance × kernel changes by less than this share between the two, as for no other power
_FAINT = 1e-6  # a smaller distance × kernel, which has no unit, changes the solution by too little to matter
# Of the span: two points ever nearer to a wall, and how near to it their rows must stay. x^0.15 does.
_NEAR_A_WALL, _STAYING = (1e-60, 1e-120), (1e-8, 1e-16)
_LOG_STEP = 0.005  # of the sum over log y there, which sees a shock with a standard deviation as small


def corners(system: System, state: int, edges: Floats) -> Floats:
    """Those of a line's walls and breaks that are corners. Its outer edges count only if they are walls."""
    box, steps = system.unknowns[state].box, np.ptp(edges) * _DISTANCES
    edges = edges[np.isfinite([box.low[0], *edges[1:-1], box.high[0]])]
    is_corner = np.zeros(len(edges), bool)
    partners = [edges, np.concatenate([edges[-1:], edges[1:-1], edges[:1]])] if box.bounded else [edges]
    terms = [term for term in system.into[state] if term.source == state]
    approaches = list(product(partners, (-1, 1), (-1, 1), _APPROACHES))
    x = np.concatenate([edges[:, None] + side * shares[0] * steps for _, side, _, shares in approaches])
    y = np.concatenate([others[:, None] + side * shares[1] * steps for others, _, side, shares in approaches])
    for term in terms if len(edges) else []:
        at = with_constants(term, x.reshape(1, -1))
        values = term.kernel.program.stacked(at, np.resize(y, (1, at.shape[1])))[0]
        sizes = np.abs(values).reshape(-1, *x.shape) * steps
        is_steady = (np.abs(sizes[..., 1] - sizes[..., 0]) < _STEADY * sizes[..., 0]) & (sizes[..., 0] > _FAINT)
        is_inside = box.contains(x[None, :, 0]) & box.contains(y[None, :, 0])
        is_corner |= (is_steady.any(axis=0) & is_inside).reshape(len(approaches), -1).any(axis=0)
    return edges[is_corner]


def has_sticky_wall(system: System, state: int, edges: Floats) -> bool:
    """Whether a line starts at 0, and a point near there sends mass to points near there, however near it is.

    An autoregression in log x does so, by way of powers of x, which `corners` does not see since y keeps no proportion
    to x. The wall then is an infinite end in disguise, and u may change all the way to it.
    """
    terms = [term for term in system.into[state] if term.source == state]
    if edges[0] != 0 or system.unknowns[state].box.low[0] != 0:
        return False
    kept = np.zeros(2)
    for term, (index, (near, staying)) in product(terms, enumerate(zip(_NEAR_A_WALL, _STAYING, strict=True))):
        x = with_constants(term, np.array([[near * edges[-1]]]))
        y = edges[-1] * np.exp(np.arange(np.log(near * staying), np.log(staying), _LOG_STEP))
        kept[index] += _LOG_STEP * np.nansum(y * np.abs(term.kernel.program.stacked(x[:, :, None], [y[None]])))
    return bool(kept[0] > _FAINT and abs(kept[1] - kept[0]) < _STEADY * kept[0])
