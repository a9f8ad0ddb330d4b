"""The functions that a formula may call, each built from the functional operations."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.formula import complexes, distributions, matern
from fe2kind_cli.formula.distributions import DISTRIBUTIONS, LOG_ROOT_TWO_PI
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, Operand, apply, constant, split_coefficient, total

Tensor = np.ndarray[Any, Any]  # of Expr: a scalar, a vector or a matrix

_HIGHEST_DEGREE = 10_000  # each costs an operation at every point


class Builtin(NamedTuple):
    arguments: str
    build: Callable[..., Any]
    elementwise: bool = True


def _exp(a: Operand) -> Expr:
    return apply("exp", a)


def _log(a: Operand) -> Expr:
    return apply("log", a)


def _size(a: Expr) -> Expr:
    """abs, unless the form shows that it changes nothing."""
    factor, rest = split_coefficient(a)
    if rest.op == "ratio" and rest.args[1].value > 0:
        rest = rest.args[0]
    return a if factor > 0 and rest.op in ("sqrt", "abs", "square", "exp") else apply("abs", a)


def _expint(order: Expr, x: Expr) -> Expr:
    if order.op != "const" or order.value < 0 or not order.value.is_integer():
        raise InputError("the order n of expint(n, x) must be a whole number, from 0.")
    return apply("expint_scaled", order, x) * _exp(-x)


def _matern(r: Expr, order: Expr) -> Expr:
    if order.op == "const" and not 0 < order.value <= matern.HIGHEST_ORDER:
        raise InputError(f"nu must be above 0 and at most {matern.HIGHEST_ORDER}, not {order.value:g}.")
    z = apply("sqrt", 2 * order) * _size(r)
    if order.op != "const":
        scale = (1 - order) * math.log(2) - apply("lgamma", order)
        value = _exp(scale + order * _log(z) - z) * apply("bessel_k_scaled", order, z)
        return apply("where", apply("positive", z), value, 1.0)
    polynomials = {0.5: ONE, 1.5: 1 + z, 2.5: 1 + z + z * z / 3}
    if order.value in polynomials:
        return polynomials[order.value] * _exp(-z)
    return _exp(apply("matern_log", z, order) - z)


def tensor(numbers: Any) -> Tensor:
    return np.asarray(np.frompyfunc(constant, 1, 1)(numbers), dtype=object)


def _square_matrix(matrix: Tensor) -> Tensor:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or any(entry.op != "const" for entry in matrix.flat):
        raise InputError("it needs a square matrix of real numbers.")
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
    return _exp(-0.5 * total(z * z for z in white) - float(np.log(np.diag(root)).sum() + len(x) * LOG_ROOT_TWO_PI))


def _diagonal(vector: Tensor) -> Tensor:
    if vector.ndim != 1:
        raise InputError("it needs a vector.")
    matrix = np.full((len(vector), len(vector)), ZERO, dtype=object)
    matrix[np.diag_indices(len(vector))] = vector
    return matrix


def _norm(vector: Tensor) -> Expr:
    if vector.size == 1:
        return apply("abs", vector.item())
    return apply("sqrt", total(part * part for entry in vector.flat for part in complexes.parts(entry)))


def _legendre(degree: Expr, x: Expr) -> Expr:
    if degree.op == "const" and not (0 <= degree.value <= _HIGHEST_DEGREE and degree.value.is_integer()):
        raise InputError(f"the degree n of legendre(n, x) must be a whole number from 0 to {_HIGHEST_DEGREE:,}.")
    return apply("gegenbauer", degree, 0.5, x)


def _great_circle(first: Tensor, second: Tensor) -> Expr:
    """From the haversines of the angle and of its supplement, so that near and opposite points keep their digits."""
    if first.shape != (2,) or second.shape != (2,):
        raise InputError("it needs two points, each a longitude and a latitude in degrees.")
    half = math.pi / 360
    east, north = (half * (second[axis] - first[axis]) for axis in (0, 1))
    narrowing = apply("cos", 2 * half * first[1]) * apply("cos", 2 * half * second[1])
    near = apply("sin", north) ** 2 + narrowing * apply("sin", east) ** 2
    far = apply("sin", half * (first[1] + second[1])) ** 2 + narrowing * apply("cos", east) ** 2
    return 2 * apply("atan", apply("sqrt", near / far))


def _functional(op: str, arguments: str = "a") -> Builtin:
    return Builtin(arguments, lambda *args: apply(op, *args))


_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_PLAIN = ("exp", "expm1", "log", "log1p", "sqrt", "abs", "sign", "floor", "erf", "erfc", "logistic", "gamma", "lgamma")

FUNCTIONS: dict[str, Builtin] = {
    **{name: _functional(name) for name in _PLAIN + _CIRCULAR},
    **{prefix + name: _functional("a" + name) for name in _CIRCULAR for prefix in ("a", "arc")},
    **{name: _functional(name[:3], "a, b") for name in ("min", "max", "minimum", "maximum", "pow", "power")},
    "ln": _functional("log"),
    "where": _functional("where", "condition, a, b"),
    "ceil": Builtin("a", lambda a: -apply("floor", -a)),
    "log2": Builtin("a", lambda a: _log(a) / math.log(2)),
    "log10": Builtin("a", lambda a: _log(a) / math.log(10)),
    "re": Builtin("z", lambda z: complexes.parts(z)[0]),
    "im": Builtin("z", lambda z: complexes.parts(z)[1]),
    "conj": Builtin("z", complexes.conjugate),
    "arg": Builtin("z", complexes.argument),
    "digamma": _functional("digamma"),
    "erfcx": _functional("erfcx"),
    "bessel_j": _functional("bessel_j", "nu, x"),
    "bessel_y": _functional("bessel_y", "nu, x"),
    "bessel_i": Builtin("nu, x", lambda nu, x: apply("bessel_i_scaled", nu, x) * _exp(apply("magnitude", x))),
    "bessel_k": Builtin("nu, x", lambda nu, x: apply("bessel_k_scaled", nu, x) * _exp(-x)),
    "airy_ai": Builtin("x", lambda x: apply("airy_scaled", x) * _exp(-apply("airy_decay", x))),
    "airy_ai_prime": Builtin("x", lambda x: apply("airy_prime_scaled", x) * _exp(-apply("airy_decay", x))),
    "expint": Builtin("n, x", _expint),
    "ellipk": Builtin("m", lambda m: apply("ellipkm1", 1 - m)),
    "ellipe": _functional("ellipe", "m"),
    "matern": Builtin("r, nu", _matern),
    **{f"{name}_pdf": Builtin(f"x, {law.parameters}", law.pdf) for name, law in DISTRIBUTIONS.items()},
    **{f"{name}_cdf": Builtin(f"x, {law.parameters}", law.cdf) for name, law in DISTRIBUTIONS.items()},
    "legendre": Builtin("n, x", _legendre),
    "poisson_pmf": Builtin("k, mean", distributions.poisson_pmf),
    "binomial_pmf": Builtin("k, n, p", distributions.binomial_pmf),
    "negative_binomial_pmf": Builtin("k, size, p", distributions.negative_binomial_pmf),
    "great_circle": Builtin("x, y", _great_circle, elementwise=False),
    "mvnormal_pdf": Builtin("x, mean, covariance", _mvnormal_pdf, elementwise=False),
    "sum": Builtin("vector", lambda v: total(v.flat), elementwise=False),
    "prod": Builtin("vector", lambda v: math.prod(v.flat, start=ONE), elementwise=False),
    "norm": Builtin("vector", _norm, elementwise=False),
    "diag": Builtin("vector", _diagonal, elementwise=False),
    "inv": Builtin("matrix", _inverse, elementwise=False),
    "det": Builtin("matrix", lambda m: constant(np.linalg.det(_square_matrix(m))), elementwise=False),
    "transpose": Builtin("matrix", np.transpose, elementwise=False),
}
