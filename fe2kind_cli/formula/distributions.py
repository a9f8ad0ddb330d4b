"""The densities that a formula may call, each with its distribution function, built from the functional operations."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import ON_PARAMETERS, ZERO, Expr, Operand, apply, constant

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_HALF = constant(0.5)


class Distribution(NamedTuple):
    parameters: str
    pdf: Callable[..., Expr]
    cdf: Callable[..., Expr]


class Density(NamedTuple):
    """A call of a density in a formula. It equals `coefficient` times the node that it is filed under."""

    name: str
    arguments: tuple[Expr, ...]
    coefficient: float


def _exp(a: Operand) -> Expr:
    return apply("exp", a)


def _log(a: Operand) -> Expr:
    return apply("log", a)


def _lgamma(a: Operand) -> Expr:
    return apply("lgamma", a)


def _where_positive(test: Expr, value: Expr, otherwise: Operand = 0.0) -> Expr:
    return apply("where", apply("positive", test), value, otherwise)


def _required(value: Expr, test: Callable[[Expr], Expr], fault: str) -> Expr:
    """A constant that fails the test is refused. One that rests on open parameters is NaN wherever it fails."""
    if value.op == "complex":
        return value
    if (condition := test(value)) is ZERO:
        raise InputError(fault.format(f"{value.value:g}"))
    return apply("where", condition, value, math.nan) if condition.depends == ON_PARAMETERS else value


def _spread(value: Expr) -> Expr:
    return _required(value, partial(apply, "positive"), "a density's scale, rate or shape must be positive, not {}.")


def _is_infinite(end: Expr) -> bool:
    return end.op == "const" and math.isinf(end.value)


def _log_normal_pdf(x: Expr, mean: Expr, sd: Expr) -> Expr:
    return -0.5 * ((x - mean) / _spread(sd)) ** 2 - (_log(sd) + LOG_ROOT_TWO_PI)


def normal_pdf(x: Expr, mean: Expr, sd: Expr) -> Expr:
    return _exp(_log_normal_pdf(x, mean, sd))


def _normal_cdf(x: Expr, mean: Expr, sd: Expr) -> Expr:
    return 0.5 * apply("erfc", (mean - x) / _spread(sd) / math.sqrt(2))


def _log_normal_mass(mean: Expr, sd: Expr, low: Expr, high: Expr) -> Expr:
    if low.op == high.op == "const" and not low.value < high.value:
        raise InputError(f"'low' must be below 'high', not {low.value:g} and {high.value:g}.")
    return apply("log_normal_mass", *(end if _is_infinite(end) else (end - mean) / _spread(sd) for end in (low, high)))


def _truncated_normal_pdf(x: Expr, mean: Expr, sd: Expr, low: Expr, high: Expr) -> Expr:
    density = _exp(_log_normal_pdf(x, mean, sd) - _log_normal_mass(mean, sd, low, high))
    for end, room in ((low, x - low), (high, high - x)):
        density = density if _is_infinite(end) else apply("where", apply("nonnegative", room), density, 0.0)
    return density


def _truncated_normal_cdf(x: Expr, mean: Expr, sd: Expr, low: Expr, high: Expr) -> Expr:
    below = apply("log_normal_mass", low if _is_infinite(low) else (low - mean) / sd, (x - mean) / sd)
    share = _exp(below - _log_normal_mass(mean, sd, low, high))
    share = share if _is_infinite(high) else _where_positive(high - x, share, 1.0)
    return share if _is_infinite(low) else _where_positive(x - low, share)


def log_gamma_density(x: Expr, shape: Expr, rate: Expr) -> Expr:
    return (shape - 1) * _log(x) - rate * x + _spread(shape) * _log(_spread(rate)) - _lgamma(shape)


def _gamma_pdf(x: Expr, shape: Expr, rate: Expr) -> Expr:
    return _where_positive(x, _exp(log_gamma_density(x, shape, rate)))


def _gamma_cdf(x: Expr, shape: Expr, rate: Expr) -> Expr:
    return apply("gammainc", _spread(shape), _spread(rate) * apply("max", x, 0.0))


def _noncentrality(value: Expr) -> Expr:
    return _required(value, partial(apply, "nonnegative"), "the noncentrality must not be negative, and is {}.")


def noncentral_chi2_pdf(x: Expr, df: Expr, noncentrality: Expr) -> Expr:
    series = apply("log_hyp0f1", df / 2, _noncentrality(noncentrality) * x / 4)
    return _where_positive(x, _exp(log_gamma_density(x, df / 2, _HALF) + series - noncentrality / 2))


def _beta_pdf(x: Expr, a: Expr, b: Expr) -> Expr:
    return _where_positive(x * (1 - x), _beta_density(x, _spread(a), _spread(b)))


def _beta_density(x: Expr, a: Expr, b: Expr) -> Expr:
    return _exp((a - 1) * _log(x) + (b - 1) * _log(1 - x) + (_lgamma(a + b) - _lgamma(a) - _lgamma(b)))


def student_t_pdf(x: Expr, df: Expr, location: Expr, scale: Expr) -> Expr:
    height = _exp(_lgamma((df + 1) / 2) - _lgamma(_spread(df) / 2)) / (apply("sqrt", math.pi * df) * _spread(scale))
    return height * (1 + ((x - location) / scale) ** 2 / df) ** (-(df + 1) / 2)


def _logistic_pdf(x: Expr, location: Expr, scale: Expr) -> Expr:
    z = (x - location) / _spread(scale)
    return apply("logistic", z) * apply("logistic", -z) / scale


def _weibull_pdf(x: Expr, shape: Expr, scale: Expr) -> Expr:
    z = x / _spread(scale)
    return _where_positive(x, _spread(shape) / scale * z ** (shape - 1) * _exp(-(z**shape)))


def _laplace_cdf(x: Expr, location: Expr, scale: Expr) -> Expr:
    tail = 0.5 * _exp(-apply("abs", x - location) / _spread(scale))
    return _where_positive(x - location, 1 - tail, tail)


def _pareto_pdf(x: Expr, shape: Expr, scale: Expr) -> Expr:
    density = _spread(shape) / _spread(scale) * (scale / x) ** (shape + 1)
    return apply("where", apply("nonnegative", x - scale), density, 0.0)


def _between_0_and_1(z: Expr) -> Expr:
    return apply("min", apply("max", z, 0.0), 1.0)


DISTRIBUTIONS = {
    "normal": Distribution("mean, sd", normal_pdf, _normal_cdf),
    "lognormal": Distribution(
        "meanlog, sdlog",
        lambda x, m, s: _where_positive(x, normal_pdf(_log(x), m, s) / x),
        lambda x, m, s: _where_positive(x, _normal_cdf(_log(x), m, s)),
    ),
    "truncated_normal": Distribution("mean, sd, low, high", _truncated_normal_pdf, _truncated_normal_cdf),
    "exponential": Distribution(
        "rate",
        lambda x, rate: apply("where", apply("nonnegative", x), _spread(rate) * _exp(-rate * x), 0.0),
        lambda x, rate: 1 - _exp(-_spread(rate) * apply("max", x, 0.0)),
    ),
    "gamma": Distribution("shape, rate", _gamma_pdf, _gamma_cdf),
    "chi2": Distribution("df", lambda x, df: _gamma_pdf(x, df / 2, _HALF), lambda x, df: _gamma_cdf(x, df / 2, _HALF)),
    "noncentral_chi2": Distribution(
        "df, noncentrality",
        noncentral_chi2_pdf,
        lambda x, df, shift: apply("chndtr", apply("max", x, 0.0), _spread(df), _noncentrality(shift)),
    ),
    "beta": Distribution(
        "a, b", _beta_pdf, lambda x, a, b: apply("betainc", _spread(a), _spread(b), _between_0_and_1(x))
    ),
    "weibull": Distribution(
        "shape, scale",
        _weibull_pdf,
        lambda x, shape, scale: 1 - _exp(-((apply("max", x, 0.0) / _spread(scale)) ** _spread(shape))),
    ),
    "pareto": Distribution(
        "shape, scale",
        _pareto_pdf,
        lambda x, shape, scale: 1 - (scale / apply("max", x, _spread(scale))) ** _spread(shape),
    ),
    "uniform": Distribution(
        "low, high",
        lambda x, low, high: apply("nonnegative", x - low) * apply("nonnegative", high - x) / _spread(high - low),
        lambda x, low, high: _between_0_and_1((x - low) / _spread(high - low)),
    ),
    "laplace": Distribution(
        "location, scale", lambda x, m, s: _exp(-apply("abs", x - m) / _spread(s)) / (2 * s), _laplace_cdf
    ),
    "cauchy": Distribution(
        "location, scale",
        lambda x, m, s: _spread(s) / math.pi / (s * s + (x - m) ** 2),
        lambda x, m, s: apply("atan2", _spread(s), m - x) / math.pi,
    ),
    "logistic": Distribution("location, scale", _logistic_pdf, lambda x, m, s: apply("logistic", (x - m) / _spread(s))),
    "student_t": Distribution(
        "df, location, scale", student_t_pdf, lambda x, df, m, s: apply("stdtr", _spread(df), (x - m) / _spread(s))
    ),
}


def _times_log(count: Expr, chance: Expr) -> Expr:
    """count·log(chance), which is 0 for a count of 0 even if the chance is 0."""
    return apply("where", apply("zero", count), 0.0, count * _log(chance))


def _chance(value: Expr) -> Expr:
    return _required(value, lambda p: apply("nonnegative", p * (1 - p)), "a probability must be from 0 to 1, not {}.")


def _not_negative(value: Expr) -> Expr:
    return _required(value, partial(apply, "nonnegative"), "a mean or a size must not be negative, and is {}.")


def _where_counted(count: Expr, value: Expr) -> Expr:
    return apply("where", apply("nonnegative", count), value, 0.0)


def poisson_pmf(k: Expr, mean: Expr) -> Expr:
    return _where_counted(k, _exp(_times_log(k, _not_negative(mean)) - mean - _lgamma(k + 1)))


def binomial_pmf(k: Expr, n: Expr, p: Expr) -> Expr:
    ways = _lgamma(_not_negative(n) + 1) - _lgamma(k + 1) - _lgamma(n - k + 1)
    return _where_counted(k, _where_counted(n - k, _exp(ways + _times_log(k, _chance(p)) + _times_log(n - k, 1 - p))))


def negative_binomial_pmf(k: Expr, size: Expr, p: Expr) -> Expr:
    """Of k failures before `size` successes, each of which has the probability p."""
    ways = apply("where", apply("zero", k), 0.0, _lgamma(k + _not_negative(size)) - _lgamma(size) - _lgamma(k + 1))
    return _where_counted(k, _exp(ways + _times_log(size, _chance(p)) + _times_log(k, 1 - p)))
