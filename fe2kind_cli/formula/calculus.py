"""Symbolic derivatives and polynomial degrees of expression graphs."""

import math
from collections.abc import Callable, Sequence

from fe2kind_cli.formula.graph import ONE, ZERO, Expr, Mended, apply, call, ordered, rebuild, total
from fe2kind_cli.formula.operations import STEPS
from fe2kind_cli.formula.partials import PARTIALS, partial

_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)

# The slope of f at a, given a and the node f(a).
_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "square": lambda a, f: 2 * a,
    "abs": lambda a, f: apply("sign", a),
    "magnitude": lambda a, f: apply("sign", a),
    "exp": lambda a, f: f,
    "expm1": lambda a, f: f + 1,
    "logistic": lambda a, f: f * apply("logistic", -a),
    # Zero at the tip of a norm, as the slope of abs is.
    "sqrt": lambda a, f: 0.5 * apply("where", f, 1 / f, 0.0),
    "log": lambda a, f: 1 / a,
    "log1p": lambda a, f: 1 / (1 + a),
    "sin": lambda a, f: apply("cos", a),
    "cos": lambda a, f: -apply("sin", a),
    "tan": lambda a, f: 1 + f * f,
    "asin": lambda a, f: (1 - a * a) ** -0.5,
    "acos": lambda a, f: -((1 - a * a) ** -0.5),
    "atan": lambda a, f: 1 / (1 + a * a),
    "sinh": lambda a, f: apply("cosh", a),
    "cosh": lambda a, f: apply("sinh", a),
    "tanh": lambda a, f: 1 - f * f,
    "asinh": lambda a, f: (a * a + 1) ** -0.5,
    "acosh": lambda a, f: (a * a - 1) ** -0.5,
    "atanh": lambda a, f: 1 / (1 - a * a),
    "erf": lambda a, f: _TWO_OVER_ROOT_PI * apply("exp", -(a * a)),
    "erfc": lambda a, f: -_TWO_OVER_ROOT_PI * apply("exp", -(a * a)),
    "lgamma": lambda a, f: apply("digamma", a),
    "gamma": lambda a, f: f * apply("digamma", a),
}


def chain_rule(node: Expr, slopes: Sequence[Expr]) -> Expr:
    """The derivative of a node, given those of its arguments."""
    op, args = node.op, node.args
    if op in _SLOPES:
        return _SLOPES[op](args[0], node) * slopes[0]
    if op in STEPS:
        return ZERO
    if op in PARTIALS:
        return total(partial(node, index) * slope for index, slope in enumerate(slopes) if slope is not ZERO)
    if op == "call" and isinstance(node.value, Mended):
        return total(node.value.slope(i, *args) * s for i, s in enumerate(slopes) if s is not ZERO)
    if op == "call":
        return total(call(node.value.partial(i), *args) * s for i, s in enumerate(slopes) if s is not ZERO)
    if op == "where":
        return apply("where", args[0], slopes[1], slopes[2])
    (a, b), (da, db) = args, slopes
    match op:
        case "mul":
            return da * b + a * db
        case "div":
            return (1 / b) * da - (node * (1 / b)) * db
        case "ratio":
            return da / b
        case "log_near_one":
            return (1 / a) * da
        case "logaddexp":
            return apply("exp", a - node) * da + apply("exp", b - node) * db
        case "pow":
            return b * a ** (b - 1) * da + node * apply("log", a) * db
        case "min":
            return apply("where", apply("positive", b - a), da, db)
        case "max":
            return apply("where", apply("positive", a - b), da, db)
    return rebuild(node, slopes)  # add, sub and complex


def derivatives(root: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """The partial derivatives of `root`. Forward mode, so that the unused branch of a `where` stays unused."""
    nodes = ordered([root])
    found = []
    for variable in variables:
        slope = {variable: ONE}
        for node in nodes:
            if any(arg in slope for arg in node.args):
                slope[node] = chain_rule(node, [slope.get(arg, ZERO) for arg in node.args])
        found.append(slope.get(root, ZERO))
    return found


def degree(root: Expr, side: int) -> float:
    """The degree of `root` as a polynomial in x (ON_X) or y (ON_Y); infinite if it is not one."""
    found: dict[Expr, float] = {}
    for node in ordered([root]):
        below = [found[arg] for arg in node.args]
        if not node.depends & side:
            found[node] = 0
        elif not below:
            found[node] = 1
        elif node.op in ("add", "sub"):
            found[node] = max(below)
        elif node.op == "mul" or (node.op in ("div", "ratio") and below[1] == 0):
            found[node] = sum(below)
        else:
            found[node] = 2 * below[0] if node.op == "square" else math.inf
    return found[root]
