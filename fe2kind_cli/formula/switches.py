"""Read from an expression the places where it may kink, jump, blow up or peak: the zeros of its switches."""

import math
from collections.abc import Container
from enum import IntEnum

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.formula import tables
from fe2kind_cli.formula.graph import Expr, Mended, apply, ordered, split_coefficient
from fe2kind_cli.formula.operations import STEPS

# Operations that are zero just where their first argument is.
_KEEP_ZEROS = ("square", "abs", "sqrt", "pow", "div", "ratio", "expm1", "log1p", "sinh", "tanh", "atan", "erf")
_SINGULAR = (
    "sqrt",
    "pow",
    "log",
    "log_near_one",
    "log1p",
    "div",
    "bessel_y",
    "bessel_k_scaled",
    "expint_scaled",
    "ellipkm1",
)
_MOST_LEVELS = 5000  # more are those of a search far out, which sampling serves
_NEVER_ZERO = ("exp", "cosh", "logistic")


class Kind(IntEnum):
    RIDGE = 0  # smooth, but a narrow peak or a steep edge may sit here
    BREAK = 1  # a kink, a singularity or a 0/0
    JUMP = 2


def _factors(node: Expr) -> list[Expr]:
    """Expressions that change sign where `node` is zero, as far as its form shows."""
    found, seen, stack = [], set(), [node]
    while stack:
        node = split_coefficient(stack.pop())[1]
        if node in seen or not node.depends or node.op in _NEVER_ZERO:
            continue
        seen.add(node)
        if node.op in STEPS:  # it changes only at its own argument's zeros, which are switches already
            continue
        if node.op == "call" and isinstance(node.value, Mended):  # it lists its zero among its switches
            continue
        if node.op == "mul":
            stack.extend(node.args)
        elif node.op in _KEEP_ZEROS:
            stack.append(node.args[0])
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
        case "abs" | "sqrt" | "log" | "log_near_one" | "pow":
            return [(args[0], Kind.BREAK)]
        case "piecewise":
            knots, jumps = tables.breaks_of(args[1].value)
            kind = Kind.JUMP if jumps else Kind.BREAK
            if len(knots) <= 1:
                return [(args[0] - float(knot), kind) for knot in knots]
            return [(apply("knots", args[0], tables.wave_of(args[1].value)), kind)]
        case "call" if isinstance(node.value, Mended):
            return list(node.value.switches(*args).items())
        case "digamma" | "ellipkm1":
            return [(args[0], Kind.BREAK)]
        case "ellipe":
            return [(1 - args[0], Kind.BREAK)]
        case "bessel_j" | "bessel_i_scaled" if args[0].op == "const" and args[0].value.is_integer():
            return [(args[1], Kind.RIDGE)]
        case "bessel_j" | "bessel_i_scaled" | "bessel_y" | "bessel_k_scaled" | "expint_scaled":
            return [(args[1], Kind.BREAK)]
        case "stdtr":
            return [(args[1], Kind.RIDGE)]
        case "gammainc" | "gammaincc":  # a steep edge at the mean
            return [(args[1] - args[0], Kind.RIDGE)]
        case "betainc":
            return [(args[2] - args[0] / (args[0] + args[1]), Kind.RIDGE)]
        case "chndtr":
            return [(args[0] - args[1] - args[2], Kind.RIDGE)]
        case "atan2":
            return [(args[0], Kind.JUMP), (args[1], Kind.RIDGE)]
        case "log1p":
            return [(1 + args[0], Kind.BREAK)]
        case "logaddexp":
            opposite = args[1] is -args[0]
            return [(args[0] if opposite else args[0] - args[1], Kind.RIDGE)]
        case "div":
            return [(args[1], Kind.BREAK)]
        case "min" | "max":
            return [(args[0] - args[1], Kind.BREAK)]
        case "square" | "logistic" | "erf" | "erfc" | "erfcx" | "tanh" | "cosh" | "atan":
            return [(args[0], Kind.RIDGE)]
    return []


def levels_of(switch: Expr, low: float, high: float) -> Floats | None:
    """Of a switch that is zero wherever its first argument has one of a known set of values: those in a range.

    None for any other switch, or if there are too many.
    """
    if switch.op == "knots":
        knots = tables.unpacked_pieces(switch.args[1].value)[0]
        return knots[(knots >= low) & (knots <= high)]
    if switch.op == "sin" and high - low < math.pi * _MOST_LEVELS:
        return math.pi * np.arange(math.ceil(low / math.pi), math.floor(high / math.pi) + 1)
    return None


def singular_switches(root: Expr) -> set[Expr]:
    """The switches under a root, power, logarithm or denominator: next to their zeros rounding is magnified."""
    nodes = [node for node in ordered([root]) if node.op in _SINGULAR]
    return {factor for node in nodes for candidate, _ in _candidates(node) for factor in _factors(candidate)}


def find_switches(root: Expr, operations: Container[str] | None = None) -> dict[Expr, Kind]:
    """operations: those whose switches are wanted, if not all."""
    found: dict[Expr, Kind] = {}
    for node in ordered([root]):
        for candidate, kind in _candidates(node) if operations is None or node.op in operations else ():
            for factor in _factors(candidate):
                found[factor] = max(kind, found.get(factor, kind))
    return found
