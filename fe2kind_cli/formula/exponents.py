"""Rewrite an expression as a short sum of amplitude × exp(exponent).

A product of any number of exponentials then costs one `exp`, and its logarithm exists far past the range of a float.
Functions that overflow, such as sinh and gamma, take the same form, so that exp(-a)*sinh(a) is finite at any a.
"""

import math
from functools import reduce
from typing import NamedTuple

from fe2kind_cli.formula.graph import ONE, ZERO, Expr, apply, ordered, rebuild, split_coefficient, total

_MOST_TERMS = 8  # products of sums multiply out, so the count must be stopped
_SWITCHED_OFF = -1e300  # the exponent in the unused branch of a `where`
_HIGH_POWER = 8  # a lower one overflows only past 1e38, where no node lies


class Term(NamedTuple):
    amplitude: Expr
    exponent: Expr


def join(terms: list[Term], shift: Expr = ZERO) -> Expr:
    """The sum of the terms, divided by exp(shift)."""
    if len(terms) == 1 and terms[0].exponent is shift:
        return terms[0].amplitude
    return total(amplitude * apply("exp", exponent - shift) for amplitude, exponent in terms)


def _term(amplitude: Expr, exponent: Expr) -> Term:
    factor, rest = split_coefficient(amplitude)
    if exponent is ZERO or not 0 < abs(factor) < math.inf:
        return Term(amplitude, exponent)
    return Term(math.copysign(1, factor) * rest, exponent + math.log(abs(factor)))


def _merge(first: Term, second: Term) -> Term:
    """The sum of two terms as one, whose amplitude is a weighted mean of theirs."""
    exponent = apply("logaddexp", first.exponent, second.exponent)
    if first.amplitude is second.amplitude:
        return Term(first.amplitude, exponent)
    gap = first.exponent - second.exponent
    return Term(first.amplitude * apply("logistic", gap) + second.amplitude * apply("logistic", -gap), exponent)


def _single(terms: list[Term]) -> Term:
    return reduce(_merge, terms)


def _growing(op: str, args: list[Expr]) -> Term | None:
    """A function that can overflow, as a bounded amplitude and an exponent."""
    match op, args:
        case "exp", [a]:
            return Term(ONE, a)
        case "sinh" | "cosh", [a]:
            return Term(apply("tanh", a) if op == "sinh" else ONE, apply("logaddexp", a, -a) - math.log(2))
        case "expm1", [a]:
            return Term(apply("tanh", a / 2), apply("logaddexp", a, 0.0))
        case "gamma", [a]:
            return Term(apply("gamma_sign", a), apply("lgamma", a))
        case "pow", [a, power] if power.op == "const" and abs(power.value) > _HIGH_POWER:
            return Term(apply("sign", a) ** power, power * apply("log", apply("abs", a)))
    return None


def _combine(node: Expr, parts: list[list[Term]]) -> list[Term] | None:
    first, last = parts[0], parts[-1]
    match node.op:
        case "add":
            return first + last
        case "sub":
            return first + [Term(-amplitude, exponent) for amplitude, exponent in last]
        case "mul":
            return [_term(a * b, e + f) for a, e in first for b, f in last]
        case "div":
            bottom = _single(last)
            return [_term(a / bottom.amplitude, e - bottom.exponent) for a, e in first]
        case "square" if len(first) == 1:
            return [_term(first[0].amplitude ** 2, 2 * first[0].exponent)]
        case "sqrt" | "pow":
            base, power = _single(first), 0.5 if node.op == "sqrt" else join(last)
            return [_term(base.amplitude**power, base.exponent * power)]
        case "log" | "log_near_one":
            amplitude, exponent = _single(first)
            if node.op == "log" or amplitude is ONE:
                return [Term(apply("log", amplitude) + exponent, ZERO)]
        case "where":
            test = join(first)
            yes = [Term(apply("where", test, a, 0.0), apply("where", test, e, _SWITCHED_OFF)) for a, e in parts[1]]
            no = [Term(apply("where", test, 0.0, a), apply("where", test, _SWITCHED_OFF, e)) for a, e in last]
            return [term for term in yes + no if term.amplitude is not ZERO]
    return None


def exponential_terms(root: Expr) -> list[Term]:
    found: dict[Expr, list[Term]] = {}
    for node in ordered([root]):
        parts = [found[arg] for arg in node.args]
        has_exponent = any(term.exponent is not ZERO for part in parts for term in part)
        terms = _combine(node, parts) if has_exponent else None
        if not terms or len(terms) > _MOST_TERMS:
            args = [join(part) for part in parts]
            terms = [_growing(node.op, args) or Term(rebuild(node, args), ZERO)]
        found[node] = terms
    return found[root]
