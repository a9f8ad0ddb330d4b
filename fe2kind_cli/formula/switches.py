"""Read from an expression the places where it may kink, jump, blow up or peak: the zeros of its switches."""

import math
from enum import IntEnum

from fe2kind_cli.formula.graph import Expr, apply, ordered, split_coefficient


class Kind(IntEnum):
    RIDGE = 0  # smooth, but a narrow peak or a steep edge may sit here
    BREAK = 1  # a kink, a singularity or a 0/0
    JUMP = 2


def _factors(node: Expr) -> list[Expr]:
    """Expressions that change sign where `node` is zero, as far as its form shows."""
    transparent = ("mul", "square", "abs", "sqrt", "pow", "div")
    found, seen, stack = [], set(), [node]
    while stack:
        node = split_coefficient(stack.pop())[1]
        if node in seen or not node.depends or node.op in ("exp", "cosh", "logistic"):
            continue
        seen.add(node)
        if node.op in transparent:
            stack.extend(node.args if node.op == "mul" else node.args[:1])
        else:
            found.append(node)
    return found


def _candidates(node: Expr) -> list[tuple[Expr, Kind]]:
    args = node.args
    match node.op:
        case "positive" | "nonnegative" | "sign" | "zero":
            return [(args[0], Kind.JUMP)]
        case "floor":
            return [(apply("sin", math.pi * args[0]), Kind.JUMP)]
        case "abs" | "sqrt" | "log" | "pow":
            return [(args[0], Kind.BREAK)]
        case "div":
            return [(args[1], Kind.BREAK)]
        case "min" | "max":
            return [(args[0] - args[1], Kind.BREAK)]
        case "square" | "logistic" | "erf" | "erfc" | "tanh" | "cosh" | "atan":
            return [(args[0], Kind.RIDGE)]
    return []


def find_switches(root: Expr) -> dict[Expr, Kind]:
    found: dict[Expr, Kind] = {}
    for node in ordered([root]):
        for candidate, kind in _candidates(node):
            for factor in _factors(candidate):
                found[factor] = max(kind, found.get(factor, kind))
    return found
