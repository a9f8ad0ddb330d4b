"""Special functions that SciPy has only in part, each scaled so that it neither overflows nor underflows.

NumPy runs these on arrays, and Numba compiles the same source for single numbers. So they have no `if`: `select`
chooses, and a NaN is passed to the branch that is not wanted, which makes it cheap.
"""

import math
from typing import Any

import numpy as np
from numpy import where as select
from scipy.special import expn, gammaln, hyp0f1, ive, jv, kve, log_ndtr


def bessel_i_scaled(order: Any, x: Any) -> Any:
    """exp(-|x|) I(x). SciPy gives up near 1e9, and two terms of the asymptotic series carry on from 1e8."""
    size = np.maximum(np.abs(x), 1e8)
    beyond = np.sqrt(1e8 / size) * (1 - (4 * order * order - 1) / 8 * (1 / size - 1e-8))
    return ive(order, np.minimum(np.maximum(x, -1e8), 1e8)) * beyond


def bessel_k_scaled(order: Any, x: Any) -> Any:
    """exp(x) K(x), continued in the same way."""
    size = np.maximum(x, 1e8)
    beyond = np.sqrt(1e8 / size) * (1 + (4 * order * order - 1) / 8 * (1 / size - 1e-8))
    return kve(order, np.minimum(x, 1e8)) * beyond


def airy_decay(x: Any) -> Any:
    """Ai(x) is exp(-this) times a slowly varying function."""
    return 2 / 3 * np.maximum(x, 0.0) ** 1.5


def airy_scaled(x: Any) -> Any:
    size = np.abs(x)
    phase = 2 / 3 * size**1.5
    falling = np.sqrt(size / 3) / math.pi * bessel_k_scaled(1 / 3, select(x > 0, phase, np.nan))
    phase = select(x < 0, phase, np.nan)
    waving = np.sqrt(size) / 3 * (jv(1 / 3, phase) + jv(-1 / 3, phase))
    return select(size < 1e-20, 0.3550280538878172, select(x > 0, falling, waving))


def airy_prime_scaled(x: Any) -> Any:
    size = np.abs(x)
    phase = 2 / 3 * size**1.5
    falling = -size / math.sqrt(3) / math.pi * bessel_k_scaled(2 / 3, select(x > 0, phase, np.nan))
    phase = select(x < 0, phase, np.nan)
    waving = size / 3 * (jv(2 / 3, phase) - jv(-2 / 3, phase))
    return select(size < 1e-20, -0.2588194037928068, select(x > 0, falling, waving))


def expint_scaled(order: Any, x: Any) -> Any:
    """exp(x) E_n(x). Past 300, where exp would soon overflow, six levels of its continued fraction are exact."""
    near = np.minimum(x, 300.0)
    fraction = x + order + 12.0
    for level in range(6, 0, -1):
        fraction = x + order + 2.0 * (level - 1) - level * (order + level - 1) / fraction
    return select(x > 300.0, 1 / fraction, expn(order, near) * np.exp(near))


def log_hyp0f1(b: Any, z: Any) -> Any:
    """log ₀F₁(; b; z) for z ≥ 0: from the Bessel function, unless that underflows or z is near 0."""
    root = np.sqrt(z)
    scaled = bessel_i_scaled(b - 1, 2 * root)
    is_small = (z < 1.0) | (scaled < 1e-280)
    large = gammaln(b) + (1 - b) * np.log(root) + np.log(scaled) + 2 * root
    return select(is_small, np.log(hyp0f1(b, select(is_small, z, 0.0))), large)


def log_normal_mass(low: Any, high: Any) -> Any:
    """log(Φ(high) - Φ(low)), taken in the lower tail, where Φ keeps its digits."""
    is_upper = low + high > 0
    upper = log_ndtr(select(is_upper, -low, high))
    return upper + np.log(-np.expm1(log_ndtr(select(is_upper, -high, low)) - upper))


COMPILED = (
    bessel_i_scaled,
    bessel_k_scaled,
    airy_decay,
    airy_scaled,
    airy_prime_scaled,
    expint_scaled,
    log_hyp0f1,
    log_normal_mass,
)
