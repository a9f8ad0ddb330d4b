"""Where an integrand is rough or narrow, and whether a solution's own nodes see that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.probing.curves import distinct, ridges_of, variables_of
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.system import Unknown, blocks_of
from fe2kind_cli.formula.calculus import degree
from fe2kind_cli.formula.complexes import parts
from fe2kind_cli.formula.graph import ON_X, Expr, ordered, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind, find_switches
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.quadrature.following import axis_zeros
from fe2kind_cli.questions.fields import StateIntegrand, fields_in

_SAMPLES = 13  # nodes at which switches are compared; a prime, so that they lie on no line of a grid
_MOST_STENCILS = 20_000  # of the points that are given, since each costs several evaluations
# A fourth difference over half spacings, beside the largest value. It is that of a Gaussian whose standard deviation is
# one spacing, which two sets of nodes cannot both miss.
_NARROW = 0.16


class Switches(NamedTuple):
    breaks: list[Expr]  # kinks, jumps and poles
    ridges: list[Expr]  # smooth, but a peak or a steep edge may lie at their zeros


def _continuous_axes(unknown: Unknown) -> list[Expr]:
    return list(unknown.renumbering("x"))


def _switches(expression: Expr, unknown: Unknown) -> Switches:
    """Those that vary within a label."""
    axes = _continuous_axes(unknown)
    breaks = [node for node, kind in find_switches(expression).items() if kind >= Kind.BREAK]

    def varies(node: Expr) -> bool:
        return node.depends == ON_X and (bool(fields_in(node)) or not set(axes).isdisjoint(ordered([node])))

    return Switches(list(filter(varies, breaks)), list(filter(varies, ridges_of(expression, axes))))


def own_switches(integrand: StateIntegrand, unknown: Unknown) -> Switches:
    return _switches(integrand.rewritten, unknown)


def is_bare_field(switch: Expr) -> bool:
    """Whether it is u itself, as under the logarithm of an entropy. That matters only where u changes its sign."""
    return not switch.args and bool(fields_in(switch))


def is_polynomial(integrand: StateIntegrand) -> bool:
    return max(degree(part, ON_X) for part in parts(integrand.expression)) < np.inf


def all_switches(integrand: StateIntegrand, operator: Operator, evaluate: Callable[..., Floats]) -> list[Expr]:
    """Those of the integrand, of the equation's formulas in x, which u inherits, and of a region's boundary.

    evaluate: from a switch and the keyword x, points (width, n), to its values.
    """
    equation, unknown = operator.equation, operator.system.unknowns[integrand.host]
    own = own_switches(integrand, unknown)
    found = own.breaks + [switch for switch in own.ridges if not is_bare_field(switch)]
    formulas = [equation.domain.inside]
    for function, sides in ((equation.kernel, 2), (equation.forcing, 1)):
        blocks = {} if function is None else blocks_of(function, sides)
        formulas += [block.expression for key, block in blocks.items() if key[0] in integrand.states]
    for formula in formulas:
        found += [switch for some in _switches(formula, unknown) for switch in some]
    nodes = operator.spaces[integrand.host].nodes
    x = nodes[:, evenly(np.arange(nodes.shape[1]), _SAMPLES)]
    found = list(dict.fromkeys(found))
    return distinct(found, np.array([evaluate(switch, x=x) for switch in found]).reshape(len(found), x.shape[1]))


def is_followed(switch: Expr, operator: Operator, state: int) -> bool:
    """Whether a switch is of one coordinate alone, and the state's grid is cut at all its zeros."""
    grid, unknown = operator.spaces[state].grid, operator.system.unknowns[state]
    axes, used = _continuous_axes(unknown), variables_of(switch, "x")
    if grid is None or len(used) != 1 or variable("x", *used) not in axes:
        return False
    axis = axes.index(variable("x", *used))
    zeros = axis_zeros(
        substitute(switch, unknown.renumbering("x")), axis, unknown.box, operator.equation.places[state][0]
    )
    zeros = zeros[(zeros > unknown.box.low[axis]) & (zeros < unknown.box.high[axis])]
    return bool(np.isclose(zeros[:, None], grid.axes[axis].breaks, rtol=1e-14, atol=0).any(axis=1).all())


def is_narrow(integrand: StateIntegrand, operator: Operator, label: int, x: Floats) -> bool:
    """Whether a part of the integrand changes too fast for the solution's nodes, around any of the points (width, n).

    Each function in the formula is judged by itself, so a faint peak on a large background counts as a high one does.
    """
    nodes = ordered([integrand.rewritten])
    functions = [node for node in nodes if node.depends and not fields_in(node) and degree(node, ON_X) == np.inf]
    x = x[:, evenly(np.arange(x.shape[1]), _MOST_STENCILS)]
    unknown, program = operator.system.unknowns[integrand.host], Program(functions)
    for step in operator.spacing_at(integrand.host, x) if x.size and functions else ():
        stencils = (x[:, :, None] + step[:, :, None] * np.arange(-2, 3) / 2).reshape(len(x), -1)
        values = program.stacked(unknown.points(np.full(stencils.shape[1], label), stencils))
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(len(functions), -1, 5)
        if (np.abs(np.diff(values, 4)).max(axis=(1, 2)) > _NARROW * np.abs(values).max(axis=(1, 2))).any():
            return True
    return False
