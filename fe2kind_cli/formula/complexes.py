"""Complex arithmetic, carried out on real and imaginary parts.

A complex value is a node "complex" of two real expressions, and no other node ever has one as an argument. So all that
reads a graph, from the switches to the rounding errors, knows real operations only.
"""

import math
from collections.abc import Callable

from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, apply, constant, pair

_LONGEST_PRODUCT = 16  # a higher whole power goes through the logarithm


def parts(z: Expr) -> tuple[Expr, Expr]:
    return (z.args[0], z.args[1]) if z.op == "complex" else (z, ZERO)


def complex_of(real: Expr, imaginary: Expr) -> Expr:
    return pair(_apply_to_complex, real, imaginary)


def number(value: complex) -> Expr:
    return complex_of(constant(value.real), constant(value.imag))


def value_of(z: Expr) -> complex:
    """Of a constant: a float if it is real."""
    real, imaginary = parts(z)
    return complex(real.value, imaginary.value) if z.op == "complex" else float(z.value)


def conjugate(z: Expr) -> Expr:
    return complex_of(parts(z)[0], -parts(z)[1])


def argument(z: Expr) -> Expr:
    return apply("atan2", parts(z)[1], parts(z)[0])


def _square_of_size(z: Expr) -> Expr:
    return parts(z)[0] ** 2 + parts(z)[1] ** 2


def _polar(size: Expr, angle: Expr) -> Expr:
    return complex_of(size * apply("cos", angle), size * apply("sin", angle))


def _each_part(op: str) -> Callable[[Expr, Expr], Expr]:
    return lambda a, b: complex_of(*(apply(op, p, q) for p, q in zip(parts(a), parts(b), strict=True)))


def _product(a: Expr, b: Expr) -> Expr:
    (p, q), (r, s) = parts(a), parts(b)
    return complex_of(p * r - q * s, p * s + q * r)


def _quotient(a: Expr, b: Expr) -> Expr:
    if b.op == "complex":
        a, b = a * conjugate(b), _square_of_size(b)
    return complex_of(*(part / b for part in parts(a)))


def _logarithm(z: Expr) -> Expr:
    return complex_of(0.5 * apply("log", _square_of_size(z)), argument(z))


def _power(base: Expr, power: Expr) -> Expr:
    if power.op == "const" and power.value.is_integer() and abs(power.value) <= _LONGEST_PRODUCT:
        product = math.prod([base] * abs(int(power.value)), start=ONE)
        return product if power.value >= 0 else 1 / product
    if power.op != "complex":
        return _polar(_square_of_size(base) ** (power / 2), argument(base) * power)
    return apply("exp", power * _logarithm(base))


def _wave(first: str, second: str, sign: float) -> Callable[[Expr], Expr]:
    """sin and cos: f(p + iq) = f(p) cosh q ± i g(p) sinh q."""

    def rule(z: Expr) -> Expr:
        p, q = parts(z)
        return complex_of(apply(first, p) * apply("cosh", q), sign * apply(second, p) * apply("sinh", q))

    return rule


_RULES: dict[str, Callable[..., Expr]] = {
    "add": _each_part("add"),
    "sub": _each_part("sub"),
    "mul": _product,
    "div": _quotient,
    "ratio": _quotient,
    "pow": _power,
    "square": lambda z: z * z,
    "sqrt": lambda z: z**0.5,
    "abs": lambda z: apply("sqrt", _square_of_size(z)),
    "exp": lambda z: _polar(apply("exp", parts(z)[0]), parts(z)[1]),
    "expm1": lambda z: apply("exp", z) - 1,
    "log": _logarithm,
    "log1p": lambda z: _logarithm(1 + z),
    "sin": _wave("sin", "cos", 1),
    "cos": _wave("cos", "sin", -1),
    "tan": lambda z: apply("sin", z) / apply("cos", z),
    "sinh": lambda z: -number(1j) * apply("sin", number(1j) * z),
    "cosh": lambda z: apply("cos", number(1j) * z),
    "tanh": lambda z: apply("sinh", z) / apply("cosh", z),
    "zero": lambda z: apply("zero", _square_of_size(z)),
    "where": lambda test, a, b: complex_of(
        *(apply("where", _truth(test), p, q) for p, q in zip(parts(a), parts(b), strict=True))
    ),
}


def _truth(test: Expr) -> Expr:
    return _square_of_size(test) if test.op == "complex" else test


def _apply_to_complex(op: str, args: tuple[Expr, ...]) -> Expr:
    if op not in _RULES:
        raise InputError(
            "this needs real numbers. Complex ones go into arithmetic, powers, exp, log, the circular and hyperbolic "
            "functions, re, im, conj, arg and abs."
        )
    return _RULES[op](*args)
