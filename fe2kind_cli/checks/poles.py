"""Find a pole that no grid or shape follows: one that is not at x = y.

Every set of nodes misses much the same part of it, so the gaps between them understate the error many times over.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domain import Domain
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.poles import NEARER, steady_orders
from fe2kind_cli.equation.shapes import Shape, Sites
from fe2kind_cli.equation.system import FORCING
from fe2kind_cli.equation.traits import place_text, probes, term_probes
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.graph import ON_Y, Expr, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import singular_switches
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_HARMLESS = 1e-6  # nodes that agree this well show that no pole carries any weight
_LEAST_ORDER = 0.1  # a logarithm measures less, and the gaps do bound its error
_STARTS = 256  # pairs (x, y) from which a switch's zero is sought
_NEWTON_STEPS = 60  # at a double zero, as of a squared distance, each halves the way


class _Formula(NamedTuple):
    name: str
    function: Kernel
    points: dict[str, Floats]  # some pairs, as the function's "x" and "y"
    domains: dict[str, Domain]  # of those sides that have no panels


def _formulas(equation: Equation) -> Iterator[_Formula]:
    if equation.is_system:
        equation = equation.by_states
        for term in equation.system.terms + equation.system.supplies:
            boxes = {"x": equation.system.unknowns[term.target].box, "y": equation.system.source_of(term).box}
            if domains := {side: box for side, box in boxes.items() if box.dimension > 1}:
                blocks, x, y = term_probes(equation, term)
                name = "forcing" if term.source == FORCING else "kernel"
                yield _Formula(name, term.kernel, {"x": term.at(x, blocks), "y": y}, dict(domains))
    elif equation.dimension > 1 or isinstance(equation.domain, Shape):
        x, y = probes(equation)
        for name, function in (("kernel", equation.kernel), ("forcing", equation.forcing)):
            if function is not None:
                yield _Formula(name, function, {"x": x, "y": y}, dict.fromkeys("xy", equation.domain))


def _zeros(switch: Expr, starts: dict[str, Floats], side: str, dimension: int) -> Floats:
    """By Newton's method in one side's coordinates."""
    program = Program([switch, *derivatives(switch, [variable(side, axis) for axis in range(dimension)])])
    moved = starts[side].copy()
    for _ in range(_NEWTON_STEPS):
        found = program.stacked(**starts | {side: moved}).real
        moved[:dimension] -= np.nan_to_num(found[0] * found[1:] / (found[1:] ** 2).sum(axis=0))
    return moved


def _pole(formula: _Formula, switch: Expr, side: str) -> Floats | None:
    """A zero of the switch towards which the function grows as a power, from inside the domain."""
    domain, (x, y) = formula.domains[side], formula.points.values()
    if switch.depends & ON_Y and len(x) >= len(y) and not Program([switch]).stacked(x, x[: len(y)]).any():
        return None  # it lies at x = y
    starts = {name: points[:, :: 1 + x.shape[1] // _STARTS] for name, points in formula.points.items()}
    zeros = _zeros(switch, starts, side, domain.dimension)
    nearer = [zeros + share * (starts[side] - zeros) for share in NEARER]
    values = np.transpose([formula.function(**starts | {side: points}) for points in nearer])
    poles = nearer[-1][: domain.dimension, steady_orders(values) > _LEAST_ORDER]
    inside = poles[:, domain.contains(poles)] if poles.size else poles
    return inside[:, 0] if inside.size else None


def unfollowed_pole(solution: Solution) -> list[Finding]:
    if (solution.error or 0) < _HARMLESS or isinstance(solution.equation.domain, Sites):
        return []
    for formula in _formulas(solution.equation):
        rough = singular_switches(formula.function.expression)
        for switch in (node for node in formula.function.switches if node in rough):
            side = "y" if switch.depends & ON_Y else "x"
            if side in formula.domains and (place := _pole(formula, switch, side)) is not None:
                sentence = (
                    f"The {formula.name} has a pole near {side} = {place_text(place.round(5))} that the nodes do not "
                    "follow, so the errors may be far larger than stated. Change the variable, or round the pole off."
                )
                return [Finding(Code.UNSEEN_MASS, sentence)]
    return []
