"""Recognise a linear equation of the second kind, and take its kernel and its forcing from it."""

import math
from typing import NamedTuple

from fe2kind_cli.equation.joined import Key
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, ordered, substitute
from fe2kind_cli.formula.unknowns import at_x, index_of, state_of, unknowns_in
from fe2kind_cli.problems.whole.reading import Reading


class Linear(NamedTuple):
    kernels: dict[Key, Expr]  # by the target and the source
    forcings: dict[Key, Expr]


def _is_affine(formula: Expr) -> bool:
    """In the unknowns and the integrals, by its form."""
    degrees = dict.fromkeys(unknowns_in(formula), 1.0)
    for node in ordered([formula]):
        below = [degrees.get(arg, 0) for arg in node.args]
        if not any(below):
            continue
        if node.op in ("add", "sub", "complex") or (node.op == "where" and not below[0]):
            degrees[node] = max(below)
        elif node.op == "mul" or (node.op in ("div", "ratio") and not below[1]):
            degrees[node] = sum(below)
        else:
            degrees[node] = math.inf
    return degrees.get(formula, 0) <= 1


def _coefficients(formula: Expr) -> tuple[dict[Expr, Expr], Expr] | None:
    """Of each unknown, and what is left without them."""
    if not _is_affine(formula):
        return None
    variables = unknowns_in(formula)
    slopes = dict(zip(variables, derivatives(formula, variables), strict=True))
    return slopes, substitute(formula, dict.fromkeys(variables, ZERO))


def _terms(reading: Reading, node: Expr) -> list[tuple[int, Expr]] | None:
    """The sources and the kernels of a discrete state or of an integral. None if it is neither, or is not linear."""
    if (state := state_of(node)) is not None:
        return None if reading.domains[state].dimension else [(state, ONE)]
    written = reading.shared.integrals[index_of(node)]
    found = _coefficients(written.integrand)
    if found is None or found[1] is not ZERO or any(read.op == "x" for read in found[0]):
        return None
    return [(state_of(read) or 0, written.within_limits(kernel)) for read, kernel in found[0].items()]


def as_linear(reading: Reading) -> Linear | None:
    """None unless each equation can be written as c·u(x) = φ + ∫k u, with formulas for c, φ and k."""
    linear = Linear({}, {})
    for target, sides in enumerate(reading.equations):
        found = _coefficients(sides.residual)
        if found is None or found[0].get(at_x(target), ZERO) is ZERO:
            return None
        slopes, rest = found
        own = -slopes.pop(at_x(target))
        if rest is not ZERO:
            linear.forcings[target,] = rest / own
        for node, slope in slopes.items():
            if (terms := _terms(reading, node)) is None:
                return None
            for source, kernel in terms:
                linear.kernels[target, source] = linear.kernels.get((target, source), ZERO) + slope / own * kernel
    return linear if linear.kernels else None
