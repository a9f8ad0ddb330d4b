"""Nonlinear equations that are made to have a chosen solution. Their feedback is weak enough for it to be stable."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.equations.known import LINE, Known, log_uniform, pick
from benchmarks.equations.manufactured import kernel_and_moments

_INSIDE = np.array([[0.013], [0.21], [0.5003], [0.77], [0.991]])
_UNIT = [0, 1]


class _Density(NamedTuple):
    """h(u), its inverse as a formula and as a function, and its largest slope where it lies between 0.5 and 3."""

    formula: str
    inverse: str
    solution: Callable[[Any], Any]
    steepest: float


_DENSITIES = [
    _Density("{}^2", "sqrt({})", np.sqrt, 3.5),
    _Density("{}^3", "({})^(1/3)", np.cbrt, 6.3),
    _Density("exp({})", "log({})", np.log, 3.0),
    _Density("sqrt({})", "({})^2", np.square, 1.0),
    _Density("4*tanh({})", "atanh(({})/4)", lambda h: np.arctanh(h / 4), 4.0),
    _Density("log1p({})", "expm1({})", np.expm1, 0.7),
]


def _in_other_units(
    rng: np.random.Generator, equation: str, domain: Sequence[float], t: Any, u: Any, **more: str
) -> Known:
    """From an equation in U(t), V = U(v) and ∫, to one in x = scale·t and u = size·U."""
    scale, size = 10.0 ** rng.uniform(-6, 6), pick(rng, [1, 1, 1, 1e-3, 300])
    units = {"t": f"x/{scale}", "v": f"y/{scale}", "U": f"u(x)/{size}", "V": f"u(y)/{size}"}
    problem = {
        "equation": equation.replace("∫(", f"{1 / scale}*integral("),
        "parameters": units | more,
        "domain": [scale * end for end in domain],
    }
    return Known(problem, points=scale * t, values=size * u[:, 0])


def _linear_density(rng: np.random.Generator, form: str) -> Known:
    """h(u) = 1 + b·t under any rough kernel.
    form: the equation, in the integral I, its true value J and the true u, W.
    """
    kernel, against_one, against_step, norm = kernel_and_moments(rng)
    density, b = pick(rng, _DENSITIES), float(rng.uniform(-0.5, 2))
    lam = float(rng.uniform(-0.6, 0.3)) / norm / density.steepest
    parts = {
        "W": density.inverse.format(f"1 + {b}*t"),
        "J": f"{lam}*((1 + {b}*t)*({against_one}) + {b}*({against_step}))",
    }
    equation = form.replace("I", f"{lam}*∫(({kernel})*{density.formula.format('V')})")
    return _in_other_units(rng, equation, _UNIT, _INSIDE, density.solution(1 + b * _INSIDE), **parts)


def hammerstein(rng: np.random.Generator) -> Known:
    return _linear_density(rng, "U = W - J + I")


def outside_the_integral(rng: np.random.Generator) -> Known:
    forms = [
        "U = W + tanh(I - J)",
        "U + U^3 = W + W^3 - J + I",
        "U = W + (I - J)*U/(1 + W^2)",
        "U = W - 1 + 1/(1 - (I - J)/2)",
    ]
    return _linear_density(rng, pick(rng, forms))


def urysohn(rng: np.random.Generator) -> Known:
    """u = a + b·t, where the integrand is no product."""
    a, b, lam = float(rng.uniform(0.5, 2)), float(rng.uniform(0.2, 2)), float(rng.uniform(-0.25, 0.25))
    integral, truth = pick(
        rng,
        [
            ("∫(1/(t + v + V))", f"log((t + 1 + {a + b})/(t + {a}))/{1 + b}"),
            ("∫(cos(t + V))", f"(sin(t + {a + b}) - sin(t + {a}))/{b}"),
            ("∫(sin(V - U))", f"(cos({b}*t) - cos({b}*(1 - t)))/{b}"),
            ("∫(abs(V - U))", f"{b}*(t^2 + (1 - t)^2)/2"),
            ("∫(exp(-(1 + t)*V))", f"(exp(-(1 + t)*{a}) - exp(-(1 + t)*{a + b}))/((1 + t)*{b})"),
        ],
    )
    return _in_other_units(rng, f"U = {a} + {b}*t + {lam}*({integral} - {truth})", _UNIT, _INSIDE, a + b * _INSIDE)


def moving_kink(rng: np.random.Generator) -> Known:
    """A `max` or a step at the level that a + b·t passes at t = c."""
    a, b, c = float(rng.uniform(0.5, 2)), float(rng.uniform(0.5, 3)), float(rng.uniform(0.05, 0.95))
    lam, level, line = float(rng.uniform(-0.5, 0.5)), a + b * c, a + b * _INSIDE
    of_max = f"({level + b * (1 - c) ** 2 / 2} + t*{level / 2 + b * (1 - c) ** 2 * (2 + c) / 6})"
    equation, u = pick(
        rng,
        [
            (f"U = {a} + {b}*t + {lam}*(∫((1 + t*v)*max(V, {level})) - {of_max})", line),
            (f"U = max({level}, {a} + {b}*t + {lam}*(∫((1 + t*v)*V) - {of_max}))", np.maximum(line, level)),
            (f"U = {a} + {b}*t + {lam * b / 2}*(∫((1 + t*v)*(V > {level})) - {1 - c} - t*{(1 - c * c) / 2})", line),
        ],
    )
    return _in_other_units(rng, equation, _UNIT, _INSIDE, u)


def whole_line(rng: np.random.Generator) -> Known:
    """A bump with crowding, or the value of a risk-sensitive agent, which does not decay."""
    rho, sd, t = float(rng.uniform(-0.7, 0.9)), log_uniform(rng, 0.1, 2), rng.uniform(-1.5, 1.5, (4, 1))
    if rng.random() < 0.5:
        lam, truth = float(rng.uniform(-0.8, 0.3)), f"sqrt(pi)*normal_pdf(t, 0, {(rho**2 / 2 + sd**2) ** 0.5})"
        equation = f"U = exp(-t^2/2) + {lam}*(∫(normal_pdf(t, {rho}*v, {sd})*V^2) - {truth})"
        return _in_other_units(rng, equation, LINE, t, np.exp(-(t**2) / 2))
    beta, risk = float(rng.uniform(0.3, 0.97)), float(rng.uniform(-0.5, 0.5)) * (1 - abs(rho))
    slope = 1 / (1 - beta * rho)
    equation = f"U = t + {beta / risk}*log(∫(normal_pdf(v, {rho}*t, {sd})*exp({risk}*V)))"
    return _in_other_units(rng, equation, LINE, t, slope * t + beta * risk * (slope * sd) ** 2 / 2 / (1 - beta))


def volterra(rng: np.random.Generator) -> Known:
    """Logistic growth from its integrated form."""
    rate, first, t = float(rng.uniform(1, 12)), log_uniform(rng, 0.01, 2), _INSIDE
    problem = {"equation": f"u(x) = {first} + {rate}*integral(u(y)*(1 - u(y)), 0, x)", "domain": _UNIT}
    return Known(problem, points=t, values=1 / (1 + (1 / first - 1) * np.exp(-rate * t[:, 0])))


def system(rng: np.random.Generator) -> Known:
    """f = 1 + b·x and g = 2 - x, with a discrete n = 3 that an equation or a side condition fixes."""
    b, lam = float(rng.uniform(0, 2)), float(rng.uniform(-0.2, 0.2))
    last = pick(rng, ["n = 3*sqrt(integral(g(y))/1.5)", f"integral(f(y)) = {1 + b / 2}"])
    equations = [
        f"f(x) = 1 + {b}*x + (n - 3)/4 + {lam}*(integral(x*f(y)*g(y)) - x*{1.5 + 2 * b / 3})",
        f"g(x) = (2 - x)*(1 + {lam}*tanh(f(x) - 1 - {b}*x))",
        last,
    ]
    points = np.hstack([_INSIDE, 0 * _INSIDE])
    problem = {"states": {"f": _UNIT, "g": _UNIT, "n": "discrete"}, "equations": equations}
    return Known(problem, points=points, values=1 + b * _INSIDE[:, 0])


def other_domains(rng: np.random.Generator) -> Known:
    """u² = 1 + b·x[0] under a polynomial kernel, on a domain whose moments 1, x[0] and x[0]² are known."""
    domain, moments = pick(
        rng,
        [
            ([_UNIT] * 2, (1, 1 / 2, 1 / 3)),
            ([_UNIT] * 3, (1, 1 / 2, 1 / 3)),
            ([_UNIT, {"integers": [0, 2]}], (3, 3 / 2, 1)),
            ([{"integers": [0, 1]}, {"integers": [0, 2]}], (6, 3, 3)),
            ({"box": [_UNIT] * 2, "where": "norm(x) < 1"}, (np.pi / 4, 1 / 3, np.pi / 16)),
        ],
    )
    b, lam = float(rng.uniform(0, 2)), float(rng.uniform(-0.3, 0.1)) / moments[0]
    truth = f"({moments[0] + b * moments[1]} + x[0]*{moments[1] + b * moments[2]})"
    equation = f"u(x) = sqrt(1 + {b}*x[0]) + {lam}*(integral((1 + x[0]*y[0])*u(y)^2) - {truth})"
    points = np.zeros((2, len(domain) if isinstance(domain, list) else 2))
    points[1, 0] = 1
    return Known({"equation": equation, "domain": domain}, points=points, values=np.sqrt(1 + b * points[:, 0]))
