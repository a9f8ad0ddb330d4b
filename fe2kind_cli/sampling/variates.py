"""A draw from each named density, as an expression in its parameters and in standard noises."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fe2kind_cli.formula.graph import ZERO, Expr, apply, variable

# Those whose density is a function of the distance from one parameter, with that parameter's place among the arguments.
LOCATIONS = {"normal": 1, "laplace": 1, "cauchy": 1, "logistic": 1, "student_t": 2}


class Noise(NamedTuple):
    kind: str  # normal, uniform, exponential, laplace or gamma, each in its standard form
    shape: float = 0.0


class NotDrawnError(Exception):
    """There is no exact draw here."""


class Noises:
    """Each noise stands in a graph as a further coordinate of x."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self.kinds: dict[Expr, Noise] = {}

    def new(self, kind: str, shape: float = 0.0) -> Expr:
        node = variable("x", self._dimension + len(self.kinds))
        self.kinds[node] = Noise(kind, shape)
        return node

    def gamma(self, shape: Expr) -> Expr:
        if shape.op != "const" or not shape.value > 0:
            raise NotDrawnError
        return self.new("gamma", shape.value)


class Variate(NamedTuple):
    value: Expr
    moments: tuple[Expr, Expr] | None = None  # the mean and the variance


def _scaled(location: Expr, scale: Expr, noise: Expr, mean: Expr | float, variance: Expr | float) -> Variate:
    return Variate(location + scale * noise, (location + scale * mean, scale * scale * variance))


def _logistic(noises: Noises, location: Expr, scale: Expr) -> Variate:
    level = noises.new("uniform")
    return _scaled(location, scale, apply("log", level / (1 - level)), 0, math.pi**2 / 3)


def _student_t(noises: Noises, df: Expr, location: Expr, scale: Expr) -> Variate:
    noise = noises.new("normal") * apply("sqrt", df / 2 / noises.gamma(df / 2))
    return _scaled(location, scale, noise, 0, df / (df - 2)) if df.value > 2 else Variate(location + scale * noise)


def _beta(noises: Noises, a: Expr, b: Expr) -> Variate:
    first, second = noises.gamma(a), noises.gamma(b)
    return Variate(first / (first + second), (a / (a + b), a * b / (a + b) ** 2 / (a + b + 1)))


def _noncentral_chi2(noises: Noises, df: Expr, noncentrality: Expr) -> Variate:
    value = (noises.new("normal") + apply("sqrt", noncentrality)) ** 2 + 2 * noises.gamma((df - 1) / 2)
    return Variate(value, (df + noncentrality, 2 * df + 4 * noncentrality))


VARIATES: dict[str, Callable[..., Variate]] = {
    "normal": lambda n, mean, sd: _scaled(mean, sd, n.new("normal"), 0, 1),
    "laplace": lambda n, location, scale: _scaled(location, scale, n.new("laplace"), 0, 2),
    "uniform": lambda n, low, high: _scaled(low, high - low, n.new("uniform"), 1 / 2, 1 / 12),
    "exponential": lambda n, rate: _scaled(ZERO, 1 / rate, n.new("exponential"), 1, 1),
    "gamma": lambda n, shape, rate: _scaled(ZERO, 1 / rate, n.gamma(shape), shape, shape),
    "chi2": lambda n, df: Variate(2 * n.gamma(df / 2), (df, 2 * df)),
    "lognormal": lambda n, meanlog, sdlog: Variate(apply("exp", meanlog + sdlog * n.new("normal"))),
    "weibull": lambda n, shape, scale: Variate(scale * n.new("exponential") ** (1 / shape)),
    "pareto": lambda n, shape, scale: Variate(scale * apply("exp", n.new("exponential") / shape)),
    "cauchy": lambda n, location, scale: Variate(location + scale * n.new("normal") / n.new("normal")),
    "logistic": _logistic,
    "student_t": _student_t,
    "beta": _beta,
    "noncentral_chi2": _noncentral_chi2,
}
