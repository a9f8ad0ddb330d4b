"""A running bound on the rounding error of an expression, itself an expression.

To first order a node's error is Σ |∂node/∂argument| × the argument's error, plus its own rounding.
"""

from collections.abc import Callable

from fe2kind_cli.arrays import TINY
from fe2kind_cli.formula.calculus import chain_rule
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, Mended, apply, ordered, total
from fe2kind_cli.formula.operations import STEPS

_UNIT = 2.0**-54  # the mean relative error of one rounding
_EXACT = ("const", "p", "x", *STEPS)  # y is not: it is a node of a quadrature, rounded to the nearest float
_ROOTS: dict[str, Callable[[Expr], Expr]] = {  # the inverse square of each one's slope
    "sqrt": lambda a: 4 * a,
    **dict.fromkeys(("asin", "acos", "acosh"), lambda a: 1 - a * a),
}
_CHOICES = ("abs", "magnitude", "min", "max")  # they pass an error on and add none


def _error(node: Expr, below: list[Expr]) -> Expr:
    if node.op in _EXACT:
        return ZERO
    if node.op == "where":
        return apply("where", node.args[0], below[1], below[2])
    if node.op == "complex":
        return total(below)
    own = ZERO if node.op in _CHOICES else _UNIT * apply("abs", node)
    if node.op == "call":  # nothing is known of the insides of a user's
        return node.value.rounding(*node.args) if isinstance(node.value, Mended) else own
    if node.op in _ROOTS and below[0] is not ZERO:
        # At the branch point the slope is infinite, but an error e in the argument moves the value by about √e only.
        gap = apply("abs", _ROOTS[node.op](node.args[0]))
        return own + below[0] / (apply("sqrt", gap) + apply("sqrt", below[0] / 2) + TINY)
    if node.op == "square":  # to second order, since a difference that has cancelled may come out as 0
        return own + (2 * apply("abs", node.args[0]) + below[0]) * below[0]
    if node.op == "log_near_one":
        near = apply("positive", 0.5 - apply("abs", node.args[1]))
        return own + apply("where", near, below[1], below[0] / apply("abs", node.args[0]))
    inherited = []
    for index, error in enumerate(below):
        if error is not ZERO:
            slope = chain_rule(node, [ONE if other == index else ZERO for other in range(len(below))])
            inherited.append(apply("abs", slope) * error)
    return own + total(inherited)


def rounding_errors(root: Expr, is_y_exact: bool = False) -> dict[Expr, Expr]:
    """The absolute rounding error of every node under the root. y is exact if it is one of a set of given points."""
    errors: dict[Expr, Expr] = {}
    for node in ordered([root]):
        errors[node] = ZERO if is_y_exact and node.op == "y" else _error(node, [errors[arg] for arg in node.args])
    return errors


def rounding_error(root: Expr, is_y_exact: bool = False) -> Expr:
    """The absolute rounding error of the root alone."""
    return rounding_errors(root, is_y_exact)[root]
