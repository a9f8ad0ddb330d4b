"""Eigenproblems whose eigenvalues are known."""

import itertools
import math

import numpy as np
from scipy.optimize import brentq

from benchmarks.equations.known import LINE, Known, in_other_units, log_uniform, pick


def _exponential(length: float, modes: int) -> list[float]:
    """Of exp(-|t - v|/length) on [-1, 1]: 2ℓ/(1 + ℓ²ω²), where ω + atan(ℓω) is a multiple of π/2."""

    def omega(mode: int) -> float:
        return float(brentq(lambda w: w + math.atan(length * w) - mode * math.pi / 2, 0, 2 * mode, xtol=1e-15))

    return [2 * length / (1 + (length * omega(mode)) ** 2) for mode in range(1, modes + 1)]


def covariance(rng: np.random.Generator) -> Known:
    """Kinked kernels: exponential, Brownian, and a Green's function whose sinh overflows as it is typed."""
    modes, length, a = pick(rng, [1, 3, 10, 40]), log_uniform(rng, 0.01, 10), log_uniform(rng, 1, 1500)
    j = np.arange(1, modes + 1)
    green = f"sinh({a}*min(t, v))*sinh({a}*(1 - max(t, v)))*exp(-{a}*t)*exp({a}*(t - 1))*2/({a}*(1 - exp(-2*{a})))"
    kernel, domain, eigenvalues = pick(
        rng,
        [
            (f"exp(-abs(t - v)/{length})", [-1, 1], _exponential(length, modes)),
            ("min(t, v)", [0, 1], list((2 / (2 * j - 1) / math.pi) ** 2)),
            ("where(t < v, t*(1 - v), v*(1 - t))", [0, 1], list(1 / (j * math.pi) ** 2)),
            (green, [0, 1], list(1 / (a**2 + (j * math.pi) ** 2))),
        ],
    )
    return in_other_units(Known({"kernel": kernel, "domain": domain, "modes": modes}, eigenvalues=eigenvalues), rng)


def drift(rng: np.random.Generator) -> Known:
    """Dispersal with a drift, which is similar to a symmetric kernel but far from normal."""
    length, modes = log_uniform(rng, 0.02, 0.5), pick(rng, [1, 1, 3])
    rate = float(rng.uniform(-0.9, 0.9)) / length
    problem = {"kernel": f"exp({rate}*(t - v) - abs(t - v)/{length})", "domain": [-1, 1], "modes": modes}
    return in_other_units(Known(problem, eigenvalues=_exponential(length, modes)), rng)


def gaussian_product(rng: np.random.Generator) -> Known:
    """A squared exponential kernel under a normal weight (Rasmussen and Williams 2006, section 4.3.1)."""
    d = pick(rng, [1, 1, 2, 2, 3, 4])
    modes, b = pick(rng, [1, 4]) if d < 3 else 1, log_uniform(rng, 0.3, 30 if d == 1 else 5)
    c = math.sqrt(1 + 2 * b)
    total = 1 + b + c
    powers = sorted(map(sum, itertools.product(range(modes), repeat=d)))[:modes]
    eigenvalues = [(2 / total) ** (d / 2) * (b / total) ** power for power in powers]
    kernel = f"exp(-{b}*sum((t - v)^2))*prod(normal_pdf(v, 0, 0.5))"
    problem = {"kernel": kernel, "domain": LINE, "dimension": d, "modes": modes}
    return in_other_units(Known(problem, None, 0.0, 1 / (2 * (c - 1)), eigenvalues), rng)
