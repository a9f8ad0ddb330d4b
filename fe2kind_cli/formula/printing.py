"""An expression graph as a formula for people, to show what was understood."""

from collections.abc import Mapping

from fe2kind_cli.formula.distributions import Density
from fe2kind_cli.formula.graph import Expr, ordered

_LONGEST = 200  # characters of any part
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly each kind of text binds
_INFIX = {
    "add": ("{} + {}", _SUM, (_SUM, _SUM)),
    "sub": ("{} - {}", _SUM, (_SUM, _PRODUCT)),
    "mul": ("{}*{}", _PRODUCT, (_PRODUCT, _PRODUCT)),
    "div": ("{}/{}", _PRODUCT, (_PRODUCT, _POWER)),
    "ratio": ("{}/{}", _PRODUCT, (_PRODUCT, _POWER)),
    "pow": ("{}^{}", _POWER, (_ATOM, _ATOM)),
    "square": ("{}^2", _POWER, (_ATOM,)),
    "complex": ("{} + 1i*{}", _SUM, (_SUM, _PRODUCT)),
    "positive": ("({} > 0)", _ATOM, (_SUM,)),
    "nonnegative": ("({} >= 0)", _ATOM, (_SUM,)),
    "zero": ("({} == 0)", _ATOM, (_SUM,)),
    "whole": ("{}", _ATOM, (_ATOM,)),
    "piecewise": ("table({})", _ATOM, (_SUM, _SUM)),
}


def printed(root: Expr, dimension: int, densities: Mapping[Expr, Density]) -> str:
    """With the parameters' values in it. Named densities keep their names."""
    found: dict[Expr, tuple[str, int]] = {}

    def text_of(node: Expr, least: int = _SUM) -> str:
        text, binding = found[node]
        text = text if len(text) <= _LONGEST else text[:_LONGEST] + "..."
        return text if binding >= least else f"({text})"

    named = [node for node in ordered([root]) if node in densities]
    for node in ordered([*(argument for one in named for argument in densities[one].arguments), root]):
        scaled = node.args[1] if node.op == "mul" and node.args[0].op == "const" else node
        if node.op == "const":
            found[node] = f"{node.value:.10g}", _ATOM if node.value >= 0 else _PRODUCT
        elif not node.args:
            found[node] = node.op + f"[{node.value}]" * (dimension > 1), _ATOM
        elif scaled in densities and found.keys() >= set(densities[scaled].arguments):
            name, arguments, coefficient = densities[scaled]
            factor = (1 if scaled is node else node.args[0].value) / coefficient
            call = f"{name}_pdf({', '.join(map(text_of, arguments))})"
            found[node] = (call, _ATOM) if abs(factor - 1) < 1e-14 else (f"{factor:.10g}*{call}", _PRODUCT)
        elif node.op in _INFIX:
            form, binding, needed = _INFIX[node.op]
            found[node] = form.format(*map(text_of, node.args, needed)), binding
        else:
            found[node] = f"{node.op}({', '.join(map(text_of, node.args))})", _ATOM
    return text_of(root).replace("+ -", "- ").replace("-1*", "-")
