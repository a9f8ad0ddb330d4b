"""The functional operations: how each is evaluated by NumPy and how it is spelled in compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.formula import matern, tables

STEPS = ("sign", "floor", "whole", "positive", "nonnegative", "zero", "gamma_sign")  # constant between their jumps
_SPECIAL = 100  # the work of a special function, which takes about 150 ns


class Operation(NamedTuple):
    evaluate: Callable[..., Any]
    source: str | None  # None: no compiled form
    costly: bool = False  # worth storing rather than computing twice
    work: int = 1  # its time, in ordinary operations
    table: Callable[[float], Floats] | None = None  # from its last argument, a constant: what compiled code looks up


def _special(name: str) -> Callable[..., Any]:
    def evaluate(*values: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*values)

    return evaluate


def _own(name: str) -> Callable[..., Any]:
    def evaluate(*values: Any) -> Any:
        from fe2kind_cli.formula import special

        return getattr(special, name)(*values)

    return evaluate


def _called(evaluate: Callable[[str], Callable[..., Any]], name: str, count: int, work: int = _SPECIAL) -> Operation:
    """A function of SciPy's or of special.py, which compiled code calls by the same name."""
    return Operation(evaluate(name), f"{name}({', '.join(f'{{{index}}}' for index in range(count))})", True, work)


def _bessel(general: Operation, first_orders: tuple[str, str]) -> Operation:
    """Orders 0 and 1 have routines of their own, which are ten times as fast."""

    def evaluate(order: Any, x: Any) -> Any:
        is_first = np.ndim(order) == 0 and order in (0, 1)
        return _special(first_orders[int(order)])(x) if is_first else general.evaluate(order, x)

    return general._replace(evaluate=evaluate)


def _tabled(table: Callable[[float], Floats]) -> Operation:
    return Operation(matern.looked_up(table), "look_up(p, {1}, {0})", costly=True, work=6, table=table)


def _library(numpy_function: Callable[..., Any], name: str) -> Operation:
    return Operation(numpy_function, f"math.{name}({{0}})", costly=True)


def _complex(real: Any, imaginary: Any) -> Any:
    """Not real + 1j·imaginary, in which an infinite imaginary part would make the real one NaN."""
    found = np.empty(np.broadcast_shapes(np.shape(real), np.shape(imaginary)), complex)
    found.real, found.imag = real, imaginary
    return found


def _gegenbauer(degree: Any, order: Any, x: Any) -> Any:
    """SciPy takes the stable recurrence only for a degree of a whole type. The order 1/2 gives Legendre's."""
    from scipy import special

    whole = np.rint(np.nan_to_num(degree)).astype(int)
    values = special.eval_legendre(whole, x) if order == 0.5 else special.eval_gegenbauer(whole, order, x)
    return np.where(whole == degree, values, np.nan)


def _log_near_one(value: Any, excess: Any) -> Any:
    return np.where(np.abs(excess) < 0.5, np.log1p(excess), np.log(value))


_LOG_ADD_EXP = "({0} + 0.6931471805599453 if {0} == {1} else max({0}, {1}) + math.log1p(math.exp(-abs({0} - {1}))))"

OPERATIONS: dict[str, Operation] = {
    "add": Operation(np.add, "{0} + {1}"),
    "sub": Operation(np.subtract, "{0} - {1}"),
    "mul": Operation(np.multiply, "{0} * {1}"),
    "div": Operation(np.divide, "{0} / {1}", costly=True),
    "pow": Operation(np.power, "{0} ** {1}", costly=True),
    "square": Operation(np.square, "{0} * {0}"),
    "abs": Operation(np.abs, "abs({0})"),
    "min": Operation(np.minimum, "({0} if {0} < {1} else {1})"),
    "max": Operation(np.maximum, "({0} if {0} > {1} else {1})"),
    "sign": Operation(np.sign, "(1.0 if {0} > 0.0 else (-1.0 if {0} < 0.0 else 0.0))"),
    "floor": Operation(np.floor, "np.floor({0})"),
    "positive": Operation(lambda a: np.greater(a, 0) * 1.0, "(1.0 if {0} > 0.0 else 0.0)"),
    "nonnegative": Operation(lambda a: np.greater_equal(a, 0) * 1.0, "(1.0 if {0} >= 0.0 else 0.0)"),
    "zero": Operation(lambda a: np.equal(a, 0) * 1.0, "(1.0 if {0} == 0.0 else 0.0)"),
    "where": Operation(lambda c, a, b: np.where(c != 0, a, b), "({1} if {0} != 0.0 else {2})"),
    "exp": Operation(np.exp, "fast_exp({0})", costly=True),
    "logistic": Operation(_special("expit"), "1.0 / (1.0 + fast_exp(-{0}))", costly=True),
    "sqrt": _library(np.sqrt, "sqrt"),
    "log": _library(np.log, "log"),
    "log1p": _library(np.log1p, "log1p"),
    "expm1": _library(np.expm1, "expm1"),
    "sin": _library(np.sin, "sin"),
    "cos": _library(np.cos, "cos"),
    "tan": _library(np.tan, "tan"),
    "asin": _library(np.arcsin, "asin"),
    "acos": _library(np.arccos, "acos"),
    "atan": _library(np.arctan, "atan"),
    "sinh": _library(np.sinh, "sinh"),
    "cosh": _library(np.cosh, "cosh"),
    "tanh": _library(np.tanh, "tanh"),
    "asinh": _library(np.arcsinh, "asinh"),
    "acosh": _library(np.arccosh, "acosh"),
    "atanh": _library(np.arctanh, "atanh"),
    "erf": _library(_special("erf"), "erf"),
    "erfc": _library(_special("erfc"), "erfc"),
    "lgamma": _library(_special("gammaln"), "lgamma"),
    "gamma": _library(_special("gamma"), "gamma"),
    "digamma": _called(_special, "psi", 1, work=20),
    "erfcx": _called(_special, "erfcx", 1, work=10),
    "ellipe": _called(_special, "ellipe", 1, work=10),
    "bessel_j": _bessel(_called(_special, "jv", 2), ("j0", "j1")),
    "bessel_y": _bessel(_called(_special, "yv", 2), ("y0", "y1")),
    # The rest have no spelling in a formula. They come from building and rewriting one.
    "complex": Operation(_complex, None),
    "whole": Operation(np.rint, "np.floor({0} + 0.5)"),  # a coordinate on an axis of whole numbers
    "atan2": Operation(np.arctan2, "math.atan2({0}, {1})", costly=True),
    "magnitude": Operation(np.abs, "abs({0})"),  # in an exponent whose kink the amplitude undoes, so not a switch
    "bessel_i_scaled": _bessel(_called(_own, "bessel_i_scaled", 2), ("i0e", "i1e")),
    "bessel_k_scaled": _bessel(_called(_own, "bessel_k_scaled", 2), ("k0e", "k1e")),
    "airy_decay": _called(_own, "airy_decay", 1, work=10),
    "airy_scaled": _called(_own, "airy_scaled", 1, work=3 * _SPECIAL),
    "airy_prime_scaled": _called(_own, "airy_prime_scaled", 1, work=3 * _SPECIAL),
    "expint_scaled": _called(_own, "expint_scaled", 2),
    "log_hyp0f1": _called(_own, "log_hyp0f1", 2, work=3 * _SPECIAL),
    "log_normal_mass": _called(_own, "log_normal_mass", 2, work=50),
    "ellipkm1": _called(_special, "ellipkm1", 1, work=10),
    "gammainc": _called(_special, "gammainc", 2),
    "gammaincc": _called(_special, "gammaincc", 2),
    "stdtr": _called(_special, "stdtr", 2),
    "betainc": _called(_special, "betainc", 3),
    "chndtr": _called(_special, "chndtr", 3, work=5 * _SPECIAL),
    "matern_log": _tabled(matern.log_table),
    "matern_slope": _tabled(matern.slope_table),
    "gegenbauer": Operation(_gegenbauer, None, costly=True, work=_SPECIAL // 2),
    "piecewise": Operation(tables.piecewise, "piecewise_at(p, {1}, {0})", True, 20, tables.array_of),
    "knots": Operation(tables.piecewise, None, work=20),  # a switch: the wave through a table's knots
    "entry": Operation(tables.entry, "entry_at(p, {2}, {0}, {1})", True, 10, tables.array_of),
    "ratio": Operation(np.divide, "{0} / {1}", costly=True),  # a true division by a constant
    "logaddexp": Operation(np.logaddexp, _LOG_ADD_EXP, costly=True),
    # log(a), given a and an accurate a - 1
    "log_near_one": Operation(_log_near_one, "(math.log1p({1}) if abs({1}) < 0.5 else math.log({0}))", costly=True),
    "gamma_sign": Operation(_special("gammasgn"), "(1.0 if {0} > 0.0 or np.floor({0}) % 2.0 == 0.0 else -1.0)"),
}
