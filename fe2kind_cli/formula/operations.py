"""The primitive operations: how each is evaluated by NumPy and how it is spelled in compiled code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

STEPS = ("sign", "floor", "positive", "nonnegative", "zero", "gamma_sign")  # constant between their jumps


class Operation(NamedTuple):
    evaluate: Callable[..., Any]
    source: str | None  # None: no compiled form
    costly: bool = False  # worth storing rather than computing twice


def _special(name: str) -> Callable[..., Any]:
    def evaluate(*values: Any) -> Any:
        from scipy import special

        return getattr(special, name)(*values)

    return evaluate


def _library(numpy_function: Callable[..., Any], name: str) -> Operation:
    return Operation(numpy_function, f"math.{name}({{0}})", costly=True)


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
    "digamma": Operation(_special("digamma"), None),
    # The rest have no spelling in a formula. They come from rewriting one.
    "ratio": Operation(np.divide, "{0} / {1}", costly=True),  # a true division by a constant
    "logaddexp": Operation(np.logaddexp, _LOG_ADD_EXP, costly=True),
    # log(a), given a and an accurate a - 1
    "log_near_one": Operation(_log_near_one, "(math.log1p({1}) if abs({1}) < 0.5 else math.log({0}))", costly=True),
    "gamma_sign": Operation(_special("gammasgn"), "(1.0 if {0} > 0.0 or np.floor({0}) % 2.0 == 0.0 else -1.0)"),
}
