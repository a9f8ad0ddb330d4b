"""Rewrite an expression as a short sum of amplitude × exp(exponent).

A product of any number of exponentials then costs one `exp`, and its logarithm exists far past the range of a float.
"""

import math
from typing import NamedTuple

from fe2kind_cli.formula.graph import ONE, ZERO, Expr, apply, ordered, rebuild, split_coefficient, total

_MOST_TERMS = 8
_SWITCHED_OFF = -1e300  # the exponent in the unused branch of a `where`


class Term(NamedTuple):
    amplitude: Expr
    exponent: Expr


def join(terms: list[Term], shift: Expr = ZERO) -> Expr:
    """The sum of the terms, divided by exp(shift)."""
    return total(amplitude * apply("exp", exponent - shift) for amplitude, exponent in terms)


def _term(amplitude: Expr, exponent: Expr) -> Term:
    factor, rest = split_coefficient(amplitude)
    if exponent is ZERO or not 0 < abs(factor) < math.inf:
        return Term(amplitude, exponent)
    return Term(math.copysign(1, factor) * rest, exponent + math.log(abs(factor)))


def _combine(node: Expr, parts: list[list[Term]]) -> list[Term] | None:
    first, last = parts[0], parts[-1]
    match node.op:
        case "add":
            return first + last
        case "sub":
            return first + [Term(-amplitude, exponent) for amplitude, exponent in last]
        case "mul":
            return [_term(a * b, e + f) for a, e in first for b, f in last]
        case "div" if len(last) == 1:
            return [_term(a / last[0].amplitude, e - last[0].exponent) for a, e in first]
        case "square" | "sqrt" | "pow" if len(first) == 1:
            power = {"square": 2.0, "sqrt": 0.5}.get(node.op) or join(last)
            return [_term(first[0].amplitude ** power, first[0].exponent * power)]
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
        terms = None
        if node.op == "exp":
            terms = [Term(ONE, join(parts[0]))]
        elif any(term.exponent is not ZERO for part in parts for term in part):
            terms = _combine(node, parts)
        if not terms or len(terms) > _MOST_TERMS:
            terms = [Term(rebuild(node, [join(part) for part in parts]), ZERO)]
        found[node] = terms
    return found[root]
