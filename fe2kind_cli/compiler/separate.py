"""Rearrange an expression so that as much as possible depends on x alone or on y alone.

Those parts, the features, are computed once per particle. Only the rest is computed once per pair.
"""

import math

from fe2kind_cli.formula.graph import MIXED, ON_X, ON_Y, ONE, Expr, ordered, rebuild, total

Linear = dict[Expr, float]  # a sum of coefficient × node


def _scaled(form: Linear, factor: float) -> Linear:
    return {node: coefficient * factor for node, coefficient in form.items()}


def _sum(left: Linear, right: Linear) -> Linear:
    return left | {node: left.get(node, 0.0) + coefficient for node, coefficient in right.items()}


class _Separator:
    def __init__(self) -> None:
        self.forms: dict[Expr, Linear] = {}
        self.squares: dict[Expr, Linear] = {}  # squares of (a part in x) + (a part in y)

    def expression(self, form: Linear) -> Expr:
        sides = [total(c * node for node, c in form.items() if node.depends in side) for side in ((0, ON_X), (ON_Y,))]
        result = sides[0] + sides[1]
        for node, coefficient in form.items():
            if node in self.squares:  # the coefficient moves inside, where it costs nothing per pair
                square = self.expression(_scaled(self.squares[node], math.sqrt(abs(coefficient)))) ** 2
                result = result + square if coefficient > 0 else result - square
            elif node.depends == MIXED:
                result = result + coefficient * node
        return result

    def visit(self, node: Expr) -> Linear:
        if node.depends != MIXED:
            return {ONE: node.value} if node.op == "const" else {node: 1.0}
        forms = [self.forms[arg] for arg in node.args]
        if node.op in ("add", "sub"):
            return _sum(forms[0], _scaled(forms[1], 1.0 if node.op == "add" else -1.0))
        if node.op == "mul" and node.args[0].op == "const":
            return _scaled(forms[1], node.args[0].value)
        args = [self.expression(form) for form in forms]
        if node.op == "div" and args[1].depends != MIXED:
            return {args[0] * (1 / args[1]): 1.0}
        result = rebuild(node, args)
        if node.op == "square" and result.depends == MIXED and all(part.depends != MIXED for part in forms[0]):
            self.squares[result] = forms[0]
        return {result: 1.0}


def separate(root: Expr) -> Expr:
    separator = _Separator()
    for node in ordered([root], lambda node: node.depends == MIXED):
        separator.forms[node] = separator.visit(node)
    return separator.expression(separator.forms[root])


def features(root: Expr, side: int) -> list[Expr]:
    """The largest parts of `root` that depend on one side alone."""
    return [node for node in ordered([root], lambda node: node.depends == MIXED) if node.depends == side]
