"""Whether a symmetric kernel can have been meant as a covariance, and whether its variance is finite."""

import numpy as np

from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import jumps, probes, traits

_SLACK = 1e-9  # relative: rounding may break Cauchy and Schwarz's inequality by this much
_NEARER = np.array([1e-8, 1e-12])  # of an axis, from its wall; and in widths, their inverses towards an infinite end
_FADING = 0.9  # distance × variance must fall to this share between the two, as it does for any power but 1/distance


def resembles_a_covariance(equation: Equation) -> bool:
    """Whether it is symmetric and continuous, with k(x, y) ≤ √(k(x, x) k(y, y)) and a positive diagonal, as any
    covariance is.

    Whoever types such a kernel may well take it for one. A Green's function with a pole, or a wave, is none.
    """
    if not traits(equation).symmetric or equation.spectrum != "largest":
        return False
    (x, y), kernel = probes(equation), equation.kernel
    at_x, at_y = kernel(x, x), kernel(y, y)
    is_bounded = (at_x >= 0) & (at_x.max() > 0) & (kernel(x, y) <= np.sqrt(at_x * at_y) + _SLACK * at_x.max())
    return bool(np.isfinite(at_x).all() and is_bounded.all() and not jumps(kernel, equation, moving_only=True))


def has_finite_trace(equation: Equation) -> bool:
    """Whether ∫k(x, x) dx converges at the ends of each axis. Nodes alone give a finite sum in any case."""
    domain = equation.domain
    if not isinstance(domain, Box):
        return True
    core = equation.region(1)
    middle, sides = (core.low + core.high) / 2, core.high - core.low
    for axis in np.flatnonzero(~domain.whole):
        for inwards, end in ((1, domain.low[axis]), (-1, domain.high[axis])):
            distances = sides[axis] * (_NEARER if np.isfinite(end) else 1 / _NEARER)
            x = domain.rounded(np.repeat(middle[:, None], 2, axis=1))
            x[axis] = end + inwards * distances if np.isfinite(end) else middle[axis] - inwards * distances
            outer, outermost = np.abs(equation.kernel(x, x)) * distances
            if outermost > _FADING * outer:
                return False
    return True
