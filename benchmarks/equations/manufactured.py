"""Forced equations that are made to have a chosen solution."""

import math

import numpy as np

from benchmarks.equations.known import LINE, Known, in_other_units, log_uniform, pick

_INSIDE = np.array([0.013, 0.21, 0.5003, 0.77, 0.991])


def kernel_and_moments(rng: np.random.Generator) -> tuple[str, str, str, float]:
    """A kernel on [0, 1]; its integrals against 1 and against v - t; and a bound on its norm."""
    p, w = float(rng.uniform(0.35, 2.5)), log_uniform(rng, 1e-4, 0.5)
    a, f = float(rng.uniform(0.1, 0.8)), log_uniform(rng, 1, 80)
    low, high = f"max(-t, -{w})", f"min(1 - t, {w})"
    options = [
        (f"abs(t - v)^({p} - 1)", f"(t^{p} + (1 - t)^{p})/{p}", f"((1 - t)^({p} + 1) - t^({p} + 1))/({p} + 1)", 2 / p),
        (f"where(v < t, (t - v)^({p} - 1), 0)", f"t^{p}/{p}", f"-t^({p} + 1)/({p} + 1)", 1 / p),
        (
            f"exp(-abs(t - v)/{w})/{w}",
            f"2 - exp(-t/{w}) - exp((t - 1)/{w})",
            f"(t + {w})*exp(-t/{w}) - (1 - t + {w})*exp((t - 1)/{w})",
            2.0,
        ),
        (
            f"normal_pdf(v, t, {w})",
            f"normal_cdf(1, t, {w}) - normal_cdf(0, t, {w})",
            f"{w}^2*(normal_pdf(0, t, {w}) - normal_pdf(1, t, {w}))",
            1.0,
        ),
        (f"(v > t - {w} and v < t + {w})/{w}", f"({high} - {low})/{w}", f"({high}^2 - {low}^2)/(2*{w})", 2.0),
        (f"(v < {a} or v > {a + w / 5})*t", f"(1 - {w / 5})*t", f"(0.5 - t - {w / 5}*({a + w / 10} - t))*t", 1.0),
        (
            f"cos({f}*(v - t))",
            f"(sin({f}*(1 - t)) + sin({f}*t))/{f}",
            f"((1 - t)*sin({f}*(1 - t)) - t*sin({f}*t))/{f} + (cos({f}*(1 - t)) - cos({f}*t))/{f}^2",
            1.0,
        ),
        (
            f"{w}/({w}^2 + (t - v)^2)",
            f"atan((1 - t)/{w}) + atan(t/{w})",
            f"{w}/2*log(({w}^2 + (1 - t)^2)/({w}^2 + t^2))",
            math.pi,
        ),
    ]
    return pick(rng, options)


def rough_kernel(rng: np.random.Generator) -> Known:
    """u = 1 + b·t under a singular, kinked, jumping, narrow or oscillating kernel."""
    kernel, against_one, against_step, norm = kernel_and_moments(rng)
    lam, b = float(rng.uniform(-0.95, 0.95)) / norm, float(rng.uniform(-0.9, 3))
    forcing = f"1 + {b}*t - lambda*((1 + {b}*t)*({against_one}) + {b}*({against_step}))"
    mass = 1 + b / 2
    mean = (1 / 2 + b / 3) / mass
    problem = {"kernel": kernel, "forcing": forcing, "lambda": lam, "domain": [0, 1]}
    known = Known(problem, mass, mean, (1 / 3 + b / 4) / mass - mean**2, None, _INSIDE[:, None], 1 + b * _INSIDE)
    return in_other_units(known, rng, shift="^(" not in kernel)  # a root of t needs t = 0 to be exact


def rough_solution(rng: np.random.Generator) -> Known:
    """u = f + c·cos(t), where f has a kink, a root, a jump or a narrow peak, under a kernel of rank one."""
    a, p, w = float(rng.uniform(0.1, 0.9)), float(rng.uniform(0.2, 2.5)), log_uniform(rng, 1e-6, 1e-2)
    t = _INSIDE
    forcing, values, integral = pick(
        rng,
        [
            (f"abs(t - {a})^{p}", np.abs(t - a) ** p, (a ** (p + 1) + (1 - a) ** (p + 1)) / (p + 1)),
            (f"t^({p} - 0.6)", t ** (p - 0.6), 1 / (p + 0.4)),
            (f"1 + ({a} < t < {a + w})/{w}", 1 + ((a < t) & (t < a + w)) / w, 2.0),
            ("floor(7*t)", np.floor(7 * t), 3.0),
            (f"1 + normal_pdf(t, {a}, {w})", 1 + np.exp(-0.5 * ((t - a) / w) ** 2) / (w * math.sqrt(2 * math.pi)), 2.0),
        ],
    )
    lam = float(rng.uniform(-2, 1.1))
    mass = integral / (1 - lam * math.sin(1))
    problem = {"kernel": "cos(t)", "forcing": forcing, "lambda": lam, "domain": [0, 1]}
    known = Known(problem, mass, points=t[:, None], values=values + lam * mass * np.cos(t))
    return in_other_units(known, rng, shift=False)


def value_function(rng: np.random.Generator) -> Known:
    """The discounted sum of 1 + |X|² along an autoregression, which may have a rare far jump. It does not decay."""
    d, rho, lam = pick(rng, [1, 1, 1, 2]), float(rng.uniform(-0.8, 0.9)), float(rng.uniform(0.3, 0.95))
    chance, jump = (
        (log_uniform(rng, 1e-9, 1e-3), log_uniform(rng, 20, 1e4)) if rng.random() < 0.4 and d == 1 else (0, 0)
    )
    kernel = f"(1 - {chance})*prod(normal_pdf(v, {rho}*t, 1)) + {chance}*prod(normal_pdf(v, {rho}*t + {jump}, 1))"
    first, second = chance * jump, 1 + chance * jump**2  # the noise's moments
    square = 1 / (1 - lam * rho**2)
    linear = 2 * lam * square * rho * first / (1 - lam * rho)
    constant = (1 + d * lam * (square * second + linear * first)) / (1 - lam)
    t = rng.uniform(-1.5, 1.5, (4, d))
    problem = {"kernel": kernel, "forcing": "1 + sum(t^2)", "lambda": lam, "domain": LINE, "dimension": d}
    return in_other_units(
        Known(problem, np.inf, points=t, values=constant + (square * t**2 + linear * t).sum(axis=1)), rng
    )


def product_on_a_box(rng: np.random.Generator) -> Known:
    """u = 1 + c·Π(1 + t) in two to five dimensions, under a kernel of rank one that may kink or jump along the axes."""
    d, a, rate = int(rng.integers(2, 6)), float(rng.uniform(0.2, 0.8)), float(rng.uniform(0.5, 3))
    fall = math.exp(-rate)
    smooth = f"exp(-{rate}*v)", (1 - fall) / rate, (1 - fall * (1 + rate)) / rate**2
    rough = [(f"v < {a}", a, a**2 / 2), (f"abs(v - {a})", a**2 - a + 1 / 2, a**3 / 3 - a / 2 + 1 / 3)]
    weight, zeroth, first = pick(rng, [smooth, *rough]) if d < 4 else smooth
    lam = float(rng.uniform(0.1, 0.8)) / (zeroth + first) ** d
    c = lam * zeroth**d / (1 - lam * (zeroth + first) ** d)
    problem = {"kernel": f"prod((1 + t)*({weight}))", "forcing": 1, "lambda": lam, "domain": [0, 1], "dimension": d}
    t, mass = rng.uniform(0, 1, (4, d)), 1 + c * 1.5**d
    mean = (1 / 2 + c * 1.5 ** (d - 1) * 5 / 6) / mass
    values = 1 + c * (1 + t).prod(axis=1) if d < 4 else np.empty(0)  # particles are judged by their moments
    return in_other_units(Known(problem, mass, mean, points=t[: len(values)], values=values), rng)
