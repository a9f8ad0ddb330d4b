"""Kernels that carry a weight, so that the solution grows exponentially towards an infinite end."""

import numpy as np

from benchmarks.equations.known import LINE, Known, in_other_units, log_uniform, pick

_TERMS = 5000  # of a series whose terms fall by 3% each, at the least


def weighted_recursion(rng: np.random.Generator) -> Known:
    """The expected product of exp(c·X) along an autoregression: its growth rate, or its discounted sum, a price.

    After n steps the expectation is exp(A + B·t), with B → c + ρB and A → A + B²/2.
    """
    rho, slope = float(rng.uniform(-0.8, 0.95)), pick(rng, [-1, 1]) * log_uniform(rng, 0.02, 1.0)
    weight, radius = f"exp({slope * (1 - rho)}*t)", float(np.exp(slope**2 / 2))
    problem = {"kernel": f"{weight}*normal_pdf(v, {rho}*t, 1)", "domain": LINE}
    if rng.random() < 0.4:
        return in_other_units(Known(problem, eigenvalues=[radius]), rng)
    lam, t = float(rng.uniform(0.3, 0.97)) / radius, rng.uniform(-1.5, 1.5, (4, 1))
    slopes = slope * (1 - rho ** np.arange(1, _TERMS + 1))
    levels = np.concatenate([[0], np.cumsum(np.log(lam) + slopes[:-1] ** 2 / 2)])
    prices = np.exp(levels + slopes * t).sum(axis=1)
    return in_other_units(Known(problem | {"forcing": weight, "lambda": lam}, np.inf, points=t, values=prices), rng)
