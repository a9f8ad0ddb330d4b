"""The functions that a formula may call, each built from the primitive operations."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, Operand, apply, constant, total

Tensor = np.ndarray[Any, Any]  # of Expr: a scalar, a vector or a matrix
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Function(NamedTuple):
    arguments: str
    build: Callable[..., Any]
    elementwise: bool = True


def _exp(a: Operand) -> Expr:
    return apply("exp", a)


def _log(a: Operand) -> Expr:
    return apply("log", a)


def _lgamma(a: Operand) -> Expr:
    return apply("lgamma", a)


def _only_where_positive(test: Expr, density: Expr) -> Expr:
    return apply("where", apply("positive", test), density, 0.0)


def _spread(value: Expr) -> Expr:
    if value.op == "const" and not value.value > 0:
        raise InputError(f"a density's scale, rate or shape must be positive, not {value.value:g}.")
    return value


def normal_pdf(x: Expr, mean: Expr, sd: Expr) -> Expr:
    return _exp(-0.5 * ((x - mean) / _spread(sd)) ** 2 - (_log(sd) + _LOG_ROOT_TWO_PI))


def _gamma_pdf(x: Expr, shape: Expr, rate: Expr) -> Expr:
    logarithm = (shape - 1) * _log(x) - rate * x + _spread(shape) * _log(_spread(rate)) - _lgamma(shape)
    return _only_where_positive(x, _exp(logarithm))


def _beta_pdf(x: Expr, a: Expr, b: Expr) -> Expr:
    scale = _lgamma(a + b) - _lgamma(_spread(a)) - _lgamma(_spread(b))
    return _only_where_positive(x * (1 - x), _exp((a - 1) * _log(x) + (b - 1) * _log(1 - x) + scale))


def _student_t_pdf(x: Expr, df: Expr, location: Expr, scale: Expr) -> Expr:
    height = _exp(_lgamma((df + 1) / 2) - _lgamma(_spread(df) / 2)) / (apply("sqrt", math.pi * df) * _spread(scale))
    return height * (1 + ((x - location) / scale) ** 2 / df) ** (-(df + 1) / 2)


def _logistic_pdf(x: Expr, location: Expr, scale: Expr) -> Expr:
    z = (x - location) / _spread(scale)
    return apply("logistic", z) * apply("logistic", -z) / scale


def _weibull_pdf(x: Expr, shape: Expr, scale: Expr) -> Expr:
    z = x / _spread(scale)
    return _only_where_positive(x, _spread(shape) / scale * z ** (shape - 1) * _exp(-(z**shape)))


def _uniform_pdf(x: Expr, low: Expr, high: Expr) -> Expr:
    return apply("nonnegative", x - low) * apply("nonnegative", high - x) / _spread(high - low)


def tensor(numbers: Any) -> Tensor:
    return np.asarray(np.frompyfunc(constant, 1, 1)(numbers), dtype=object)


def _square_matrix(matrix: Tensor) -> Tensor:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or any(entry.depends for entry in matrix.flat):
        raise InputError("it needs a square matrix of numbers.")
    return np.array([[entry.value for entry in row] for row in matrix])


def _inverse(matrix: Tensor) -> Tensor:
    try:
        return tensor(np.linalg.inv(_square_matrix(matrix)))
    except np.linalg.LinAlgError:
        raise InputError("the matrix is singular.") from None


def _mvnormal_pdf(x: Tensor, mean: Tensor, covariance: Tensor) -> Expr:
    numbers = _square_matrix(covariance)
    if x.shape != numbers.shape[:1] or mean.shape not in ((), x.shape):
        raise InputError(f"the covariance has {len(numbers)} rows, so the point and the mean need as many elements.")
    if not np.allclose(numbers, numbers.T, rtol=1e-10, atol=0) or np.linalg.eigvalsh(numbers)[0] <= 0:
        raise InputError("the covariance must be symmetric and positive definite.")
    root = np.linalg.cholesky(numbers)
    white = tensor(np.linalg.inv(root)) @ (x - mean)
    return _exp(-0.5 * total(z * z for z in white) - float(np.log(np.diag(root)).sum() + len(x) * _LOG_ROOT_TWO_PI))


def _diagonal(vector: Tensor) -> Tensor:
    if vector.ndim != 1:
        raise InputError("it needs a vector.")
    matrix = np.full((len(vector), len(vector)), ZERO, dtype=object)
    matrix[np.diag_indices(len(vector))] = vector
    return matrix


def _norm(vector: Tensor) -> Expr:
    if vector.size == 1:
        return apply("abs", vector.item())
    return apply("sqrt", total(entry * entry for entry in vector.flat))


def _primitive(op: str, arguments: str = "a") -> Function:
    return Function(arguments, lambda *args: apply(op, *args))


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_PLAIN = ("exp", "expm1", "log", "log1p", "sqrt", "abs", "sign", "floor", "erf", "erfc", "logistic", "gamma", "lgamma")

FUNCTIONS: dict[str, Function] = {
    **{name: _primitive(name) for name in _PLAIN + _CIRCULAR},
    **{prefix + name: _primitive("a" + name) for name in _CIRCULAR for prefix in ("a", "arc")},
    **{name: _primitive(name[:3], "a, b") for name in ("min", "max", "minimum", "maximum", "pow", "power")},
    "ln": _primitive("log"),
    "where": _primitive("where", "condition, a, b"),
    "ceil": Function("a", lambda a: -apply("floor", -a)),
    "log2": Function("a", lambda a: _log(a) / math.log(2)),
    "log10": Function("a", lambda a: _log(a) / math.log(10)),
    "normal_pdf": Function("x, mean, sd", normal_pdf),
    "normal_cdf": Function("x, mean, sd", lambda x, m, s: 0.5 * apply("erfc", (m - x) / _spread(s) / math.sqrt(2))),
    "lognormal_pdf": Function(
        "x, meanlog, sdlog", lambda x, m, s: _only_where_positive(x, normal_pdf(_log(x), m, s) / x)
    ),
    "exponential_pdf": Function(
        "x, rate", lambda x, rate: apply("where", apply("nonnegative", x), _spread(rate) * _exp(-rate * x), 0.0)
    ),
    "gamma_pdf": Function("x, shape, rate", _gamma_pdf),
    "beta_pdf": Function("x, a, b", _beta_pdf),
    "weibull_pdf": Function("x, shape, scale", _weibull_pdf),
    "uniform_pdf": Function("x, low, high", _uniform_pdf),
    "laplace_pdf": Function("x, location, scale", lambda x, m, s: _exp(-apply("abs", x - m) / _spread(s)) / (2 * s)),
    "cauchy_pdf": Function("x, location, scale", lambda x, m, s: _spread(s) / math.pi / (s * s + (x - m) ** 2)),
    "logistic_pdf": Function("x, location, scale", _logistic_pdf),
    "student_t_pdf": Function("x, df, location, scale", _student_t_pdf),
    "mvnormal_pdf": Function("x, mean, covariance", _mvnormal_pdf, elementwise=False),
    "sum": Function("vector", lambda v: total(v.flat), elementwise=False),
    "prod": Function("vector", lambda v: math.prod(v.flat, start=ONE), elementwise=False),
    "norm": Function("vector", _norm, elementwise=False),
    "diag": Function("vector", _diagonal, elementwise=False),
    "inv": Function("matrix", _inverse, elementwise=False),
    "det": Function("matrix", lambda m: constant(np.linalg.det(_square_matrix(m))), elementwise=False),
    "transpose": Function("matrix", np.transpose, elementwise=False),
}
