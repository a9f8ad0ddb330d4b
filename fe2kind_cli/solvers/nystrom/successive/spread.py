"""The moments of values on a rule, and how far those of two solutions are apart."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.solvers.nystrom.moments import ZERO_MASS


class Spread(NamedTuple):
    mass: float
    mean: Floats
    variance: Floats
    size: float  # ∫|u|
    centre: Floats  # the mean of |u|
    spread: Floats  # its standard deviation
    is_flat: Mask  # the axes along which all the points are level, so that their moments are only rounding

    @property
    def scales(self) -> list[Floats]:
        """What the errors of the three moments are relative to. The more the mass cancels, the larger they are."""
        cancellation = self.size / max(abs(self.mass), ZERO_MASS * self.size)
        return [np.array(1.0), cancellation**2 * self.spread, cancellation**3 * self.spread**2]


def spread_of(points: Floats, weights: Floats, u: Floats) -> Spread:
    def moments(masses: Floats) -> tuple[float, Floats, Floats]:
        mean = points @ masses / masses.sum()
        return float(masses.sum()), mean, (points - mean[:, None]) ** 2 @ masses / masses.sum()

    size, centre, variance = moments(weights * np.abs(u) + TINY)
    signed = np.abs(u) if np.iscomplexobj(u) else u  # a complex solution is compared by its modulus
    return Spread(
        *moments(weights * signed), size, centre, np.sqrt(np.abs(variance)) + 1e-150, np.ptp(points, axis=1) == 0
    )


def moment_gaps(ours: Spread, theirs: Spread, either_sign: bool) -> Floats:
    """The relative differences in the mass, the mean and the variance."""
    mass_gap = abs(abs(ours.mass) - abs(theirs.mass) if either_sign else ours.mass - theirs.mass) / ours.size
    if not abs(ours.mass) > ZERO_MASS * ours.size:
        return np.array([mass_gap, 0, 0])
    mean_gap = np.abs(ours.mean - theirs.mean) / ours.scales[1]
    variance_gap = np.abs(ours.variance - theirs.variance) / ours.scales[2]
    largest = (gap[~ours.is_flat].max(initial=0) for gap in (mean_gap, variance_gap))
    return np.asarray(np.nan_to_num([mass_gap, *largest], nan=np.inf))
