"""Markov chains whose invariant laws, or at least their moments, are known."""

import math

import numpy as np
from scipy import special, stats
from scipy.linalg import solve_discrete_lyapunov

from benchmarks.equations.known import LINE, Known, in_other_units, log_uniform, pick

# A density of t given its location m, with its mean less m and its variance.
_NOISES = [
    ("normal_pdf(t, m, 1)", 0.0, 1.0),
    ("laplace_pdf(t, m, 1)", 0.0, 2.0),
    ("logistic_pdf(t, m, 1)", 0.0, math.pi**2 / 3),
    ("uniform_pdf(t, m - 1, m + 1)", 0.0, 1 / 3),
    ("gamma_pdf(t - m, 3, 1)", 3.0, 3.0),
    ("student_t_pdf(t, 9, m, 1)", 0.0, 9 / 7),
    ("0.7*normal_pdf(t, m - 1.5, 0.5) + 0.3*normal_pdf(t, m + 3.5, 1)", 0.0, 0.7 * 2.5 + 0.3 * 13.25),
]


def _persistence(rng: np.random.Generator, most: float) -> float:
    return float(rng.uniform(-0.8, 0.8)) if rng.random() < 0.6 else 1 - log_uniform(rng, 1 - most, 0.2)


def recursion(rng: np.random.Generator) -> Known:
    """X' = ρX + b + noise."""
    (kernel, bias, variance), rho, b = pick(rng, _NOISES), _persistence(rng, 0.99), float(rng.normal(0, 3))
    problem = {"parameters": {"m": f"{rho}*v + {b}"}, "kernel": kernel, "domain": LINE}
    return in_other_units(Known(problem, 1.0, (b + bias) / (1 - rho), variance / (1 - rho**2), [1.0]), rng)


def rare_jump(rng: np.random.Generator) -> Known:
    """An autoregression with a rare far jump, or a rare wide shock, in one to five dimensions."""
    d, rho = pick(rng, [1, 1, 1, 1, 1, 2, 3, 5]), float(rng.uniform(0, 0.6))
    chance = log_uniform(rng, 1e-14, 1e-2) if d == 1 else log_uniform(rng, 1e-7, 5e-2)
    size = log_uniform(rng, 10, 1e5) if d == 1 else log_uniform(rng, 4, 40)
    jump, spread = (size * np.eye(d)[rng.integers(d)], 1.0) if rng.random() < 0.75 or d > 1 else (np.zeros(d), size)
    rare = f"prod(normal_pdf(t, {rho}*v + {jump.tolist()}, {spread}))"
    kernel = f"(1 - {chance})*prod(normal_pdf(t, {rho}*v, 1)) + {chance}*{rare}"
    variance = 1 - chance + chance * spread**2 + chance * (1 - chance) * jump**2
    problem = {"kernel": kernel, "domain": LINE, "dimension": d}
    return in_other_units(Known(problem, 1.0, chance * jump / (1 - rho), variance / (1 - rho**2), [1.0]), rng)


def immigration(rng: np.random.Generator) -> Known:
    """Arrivals from a normal density, each of which survives a step of a recursion with probability λ."""
    (kernel, bias, variance), rho = pick(rng, _NOISES), float(rng.uniform(-0.5, 1))
    lam, b, width = float(rng.uniform(0.1, 0.95)), float(rng.normal(0, 3)), log_uniform(rng, 0.05, 20)
    drift = b + bias
    mean = lam * drift / (1 - lam * rho)
    square = ((1 - lam) * width**2 + lam * (variance + drift**2 + 2 * rho * drift * mean)) / (1 - lam * rho**2)
    problem = {"parameters": {"m": f"{rho}*v + {b}"}, "kernel": kernel, "domain": LINE}
    problem |= {"forcing": f"normal_pdf(t, 0, {width})", "lambda": lam}  # type: ignore[dict-item]
    return in_other_units(Known(problem, 1 / (1 - lam), mean, square - mean**2), rng)


def heavy_tail(rng: np.random.Generator) -> Known:
    """ARCH(1), a Kesten process whose law is beta-prime, and autoregressions with Cauchy or Student noise."""
    kind, rho, t = rng.integers(4), float(rng.uniform(0.1, 0.8)), np.array([0.3, 1.0, 4.0])
    if kind == 0:
        alpha = pick(rng, [float(rng.uniform(0.1, 0.9)), float(rng.uniform(0.9, 0.99)), float(rng.uniform(1.1, 1.4))])
        problem = {"kernel": f"normal_pdf(t, 0, sqrt(1 + {alpha}*v^2))", "domain": LINE}
        known = Known(problem, 1.0, 0.0, 1 / (1 - alpha) if alpha < 1 else np.inf, [1.0])
    elif kind == 1:
        a, b = float(rng.integers(2, 5)), pick(rng, [float(rng.uniform(1.1, 1.9)), float(rng.uniform(2.1, 5))])
        kernel = f"{1 / special.beta(a, a + b)}*r^({a} - 1)*(1 + r)^(-2*{a} - {b})/(1 + v)"
        problem = {"parameters": {"r": "t/(1 + v)"}, "kernel": kernel, "domain": [0, np.inf]}  # type: ignore[dict-item]
        variance = a * (a + b - 1) / ((b - 2) * (b - 1) ** 2) if b > 2 else np.inf
        known = Known(problem, 1.0, a / (b - 1), variance, [1.0], t[:, None], stats.betaprime(a, b).pdf(t))
    elif kind == 2:
        problem = {"kernel": f"cauchy_pdf(t, {rho}*v, 1)", "domain": LINE}
        known = Known(problem, 1.0, np.inf, np.inf, [1.0], t[:, None], stats.cauchy(0, 1 / (1 - rho)).pdf(t))
    else:
        freedom = float(rng.uniform(2.2, 6))
        problem = {"kernel": f"student_t_pdf(t, {freedom}, {rho}*v, 1)", "domain": LINE}
        known = Known(problem, 1.0, 0.0, freedom / (freedom - 2) / (1 - rho**2), [1.0])
    return in_other_units(known, rng, shift=kind != 1)


def changed_variable(rng: np.random.Generator) -> Known:
    """A Gaussian autoregression seen through exp, sinh or the logistic function."""
    rho, sd, kind = _persistence(rng, 0.97), float(rng.uniform(0.2, 1.0)), rng.integers(3)
    centre = float(rng.uniform(-15, 15) if kind == 0 else rng.uniform(-2, 2))
    inverse, slope, domain, forward = [
        ("log({})", "1/t", [0, np.inf], np.exp),
        ("asinh({})", "1/sqrt(1 + t^2)", LINE, np.sinh),
        ("log({0}/(1 - {0}))", "1/(t*(1 - t))", [0, 1], special.expit),
    ][kind]
    step = f"{centre} + {rho}*({inverse.format('v')} - {centre})"
    kernel = f"normal_pdf({inverse.format('t')}, {step}, {sd * math.sqrt(1 - rho**2)})*{slope}"
    z, weights = special.roots_hermitenorm(150)
    seen, weights = forward(centre + sd * z), weights / weights.sum()
    mean, z = weights @ seen, centre + sd * np.array([-1.0, 0.1, 1.5])
    t = forward(z)
    values = stats.norm(centre, sd).pdf(z) / [t, np.cosh(z), t * (1 - t)][kind]
    known = Known(
        {"kernel": kernel, "domain": domain}, 1.0, mean, weights @ (seen - mean) ** 2, [1.0], t[:, None], values
    )
    return in_other_units(known, rng, shift=False)


def vector_recursion(rng: np.random.Generator) -> Known:
    """X' = AX + b + correlated normal noise, in two to five dimensions."""
    d = pick(rng, [2, 2, 2, 2, 3, 3, 4, 5])
    turn = np.linalg.qr(rng.standard_normal((d, d)))[0]
    most = {2: 0.99, 3: 0.9}.get(d, 0.8)
    slope = (
        turn @ (np.diag([_persistence(rng, most) for _ in range(d)]) + np.triu(rng.normal(0, 0.1, (d, d)), 1)) @ turn.T
    )
    root = rng.standard_normal((d, d + 2))
    noise, b = root @ root.T / d, rng.normal(0, 2, d)
    mean, covariance = np.linalg.solve(np.eye(d) - slope, b), solve_discrete_lyapunov(slope, noise)
    parameters = {"A": slope.tolist(), "Q": noise.tolist(), "b": b.tolist()}
    problem = {"parameters": parameters, "kernel": "mvnormal_pdf(t, A @ v + b, Q)", "domain": LINE, "dimension": d}
    t = rng.multivariate_normal(mean, covariance, 3 if d < 4 else 0)
    t = np.vstack([mean, t]) if d < 4 else t
    values = stats.multivariate_normal(mean, covariance).pdf(t) if d < 4 else np.empty(0)
    return in_other_units(Known(problem, 1.0, mean, np.diag(covariance), [1.0], t, values), rng)


def two_wells(rng: np.random.Generator) -> Known:
    """A Gibbs sampler of a mixture of two normals, from overlapping to all but separate."""
    d, share = pick(rng, [1, 1, 1, 2, 3, 5]), float(rng.uniform(0.2, 0.8))
    m = log_uniform(rng, 1, 10) / math.sqrt(d)
    parameters = {"p": f"logistic({2 * m}*sum(v) + {math.log(share / (1 - share))})"}
    wells = [f"prod(normal_pdf(t, {side * m} + 0.6*(v - {side * m}), 0.8))" for side in (1, -1)]
    problem = {"parameters": parameters, "kernel": f"p*{wells[0]} + (1 - p)*{wells[1]}", "domain": LINE, "dimension": d}
    return in_other_units(Known(problem, 1.0, (2 * share - 1) * m, 1 + 4 * share * (1 - share) * m**2, [1.0]), rng)
