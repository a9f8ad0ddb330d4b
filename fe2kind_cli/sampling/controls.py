"""Control variates for the moments of a Markov chain.

For any f, E[f(X') | X] - f(X) has the mean 0 at rest. Taking a multiple of it from an average leaves that unbiased, and
removes the part of its noise that the two share. After Henderson (1997), and Dellaportas and Kontoyiannis (2012).
"""

from collections.abc import Callable

import numpy as np

from fe2kind_cli.arrays import TINY, Floats

_FEWEST = 32  # slots, for two coefficients to be fitted
_DISTINCT = 1e-9  # controls that differ by less are one


def corrections(series: Floats, controls: Floats, error_of: Callable[[Floats], Floats]) -> Floats:
    """What to take from each column of `series` (n, k), given its two controls (n, k, 2); 0 where it is no help."""
    if len(series) < _FEWEST or not np.isfinite(controls).all():
        return np.zeros(series.shape)
    controls = controls / (controls.std(axis=0) + TINY)
    centred = (controls - controls.mean(axis=0)).transpose(1, 0, 2)
    coefficients = np.linalg.pinv(centred, _DISTINCT) @ (series - series.mean(axis=0)).T[:, :, None]
    found = np.einsum("nkc,kc->nk", controls, coefficients[:, :, 0])
    return np.where(error_of(series - found) < error_of(series), found, 0)
