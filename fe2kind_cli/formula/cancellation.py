"""Rewrite the differences that lose their digits as people type them, such as 1 - exp(-t) and log(a/b).

Whatever matches no pattern keeps the user's order of operations.
"""

import math
from itertools import permutations

from fe2kind_cli.formula.graph import ONE, Expr, apply, ordered, rebuild, split_coefficient, total
from fe2kind_cli.formula.operations import STEPS

Sum = dict[Expr, float]  # Σ coefficient × node; the constant is the coefficient of ONE

_LONGEST_SUM = 8  # longer sums are left as they are, so that the work stays linear in the formula's size
_SAME = 5e-16  # two constants this close differ by their own rounding


def _as_sum(root: Expr) -> Sum:
    found: Sum = {}
    stack = [(root, 1.0)]
    for _ in range(2 * _LONGEST_SUM):
        node, outer = stack.pop()
        factor, node = split_coefficient(node)
        factor *= outer
        if node.op in ("add", "sub"):
            stack.append((node.args[1], factor if node.op == "add" else -factor))
            stack.append((node.args[0], factor))
        else:
            found[node] = found.get(node, 0.0) + factor
        if not stack:
            return found
    return {root: 1.0}


def _as_expression(terms: Sum) -> Expr:
    return total(coefficient * node for node, coefficient in terms.items())


def _without(terms: Sum, *nodes: Expr) -> Sum:
    return {node: coefficient for node, coefficient in terms.items() if node not in nodes}


def _equal(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=_SAME)


def _turned_square(square: Expr, product: Expr, ratio: float) -> Expr | None:
    """(p + q)² - 4pq as (p - q)², which is how a ring's kernel reaches its singularity."""
    inner = _as_sum(square.args[0])
    if inner.keys() != set(product.args) or not _equal(ratio, -4 * math.prod(inner.values())):
        return None
    p, q = product.args
    return (inner[p] * p - inner[q] * q) ** 2


def _exact_difference(left: Expr, right: Expr) -> Expr | None:
    """left - right with their common terms struck out, or None if they have none."""
    first, second = _as_sum(left), _as_sum(right)
    common = [node for node in first if node in second and _equal(first[node], second[node])]
    terms = _without(first, *common)
    for node, coefficient in _without(second, *common).items():
        terms[node] = terms.get(node, 0.0) - coefficient
    for a, b in permutations(terms, 2):
        if a.op == b.op == "square" and terms[a] > 0 and _equal(terms[a], -terms[b]):
            (p,), (q,) = a.args, b.args
            minus, plus = _exact_difference(p, q), _exact_difference(p, -q)
            if minus or plus:  # p² - q² = (p - q)(p + q)
                return terms[a] * (minus or p - q) * (plus or p + q) + _as_expression(_without(terms, a, b))
        if a.op == "square" and b.op == "mul" and (turned := _turned_square(a, b, terms[b] / terms[a])):
            return terms[a] * turned + _as_expression(_without(terms, a, b))
    return _as_expression(terms) if common else None


def _less(node: Expr, limit: float) -> Expr | None:
    """node - limit, where the node tends to that limit and the difference has a form of its own."""
    if node.op == "div":
        top, bottom = node.args
        difference = _exact_difference(top, limit * bottom)
        return difference and difference / bottom
    if node.op == "sqrt" and limit > 0:
        difference = _exact_difference(node.args[0], limit**2 * ONE)
        return difference and difference / (node + limit)
    if node.op == "gammainc" and _equal(limit, 1):
        return -apply("gammaincc", *node.args)
    if node.op == "erfc" and _equal(limit, 2):
        return -apply("erfc", -node.args[0])
    if node.op in ("erf", "tanh") and _equal(limit, -1):
        mirrored = _less(apply(node.op, -node.args[0]), 1)
        return mirrored and -mirrored
    if len(node.args) != 1 or not _equal(limit, 1):
        return None
    (a,) = node.args
    match node.op:
        case "exp":
            return apply("expm1", a)
        case "cos":
            return -2 * apply("sin", a / 2) ** 2
        case "cosh":
            return 2 * apply("sinh", a / 2) ** 2
        case "erf":
            return -apply("erfc", a)
        case "logistic":
            return -apply("logistic", -a)
        case "tanh":
            return -2 * apply("logistic", -2 * a)
    return None


def _pair(first: Expr, second: Expr, limit: float) -> Expr | None:
    """second - limit × first, if it has a form that does not cancel."""
    if first is ONE:
        return _less(second, limit)
    if second.op == "mul" and first in second.args:
        other = second.args[1] if second.args[0] is first else second.args[0]
        difference = _less(other, limit)
        return difference and first * difference
    if first.op == second.op == "exp" and _equal(limit, 1):
        (a,), (b,) = second.args, first.args
        return apply("tanh", (a - b) / 2) * apply("exp", apply("logaddexp", a, b))
    return None


def _sum(node: Expr) -> Expr:
    listed = _as_sum(node)
    terms = {part: coefficient for part, coefficient in listed.items() if coefficient}
    for first, second in permutations(terms, 2):
        if difference := _pair(first, second, -terms[first] / terms[second]):
            return terms[second] * difference + _as_expression(_without(terms, first, second))
    return node if len(terms) == len(listed) else _as_expression(terms)  # as in 1 - (1 - p)


def _logarithm(node: Expr) -> Expr:
    (argument,) = node.args
    factor, rest = split_coefficient(argument)
    if rest.op == "div":
        difference = _less(rest, 1 / factor)
        excess = difference and factor * difference
    else:
        excess = _exact_difference(argument, ONE)
    return apply("log_near_one", argument, excess) if excess else node


def without_cancellation(root: Expr) -> Expr:
    """An equal expression that keeps more digits. Divisions by constants become products, except under a step."""
    nodes = ordered([root])
    under_steps = set(ordered(node.args[0] for node in nodes if node.op in STEPS))
    done: dict[Expr, Expr] = {}
    for node in nodes:
        args = [done[arg] for arg in node.args]
        is_product = node.op == "ratio" and node not in under_steps
        result = args[0] / args[1] if is_product else rebuild(node, args)
        if result.op in ("add", "sub"):
            result = _sum(result)
        elif result.op == "log":
            result = _logarithm(result)
        done[node] = result
    return done[root]
