"""Find a pole that no grid or shape follows: one that is not at x = y.

Every set of nodes misses much the same part of it, so the gaps between them understate the error many times over.
"""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.probing.curves import towards_zeros
from fe2kind_cli.equation.probing.parts import Part, parts_without_panels
from fe2kind_cli.equation.probing.poles import NEARER, steady_orders
from fe2kind_cli.equation.probing.traits import place_text
from fe2kind_cli.formula.graph import ON_Y, Expr
from fe2kind_cli.formula.switches import singular_switches
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding

_HARMLESS = 1e-6  # nodes that agree this well show that no pole carries any weight
_LEAST_ORDER = 0.1  # a logarithm measures less, and the gaps do bound its error
_STARTS = 256  # pairs (x, y) from which a switch's zero is sought


def _pole(part: Part, switch: Expr, side: str) -> Floats | None:
    """A zero of the switch towards which the function grows as a power, from inside the domain."""
    domain, stride = part.domains[side], 1 + part.points["x"].shape[1] // _STARTS
    starts = {name: points[:, ::stride] for name, points in part.points.items()}
    zeros = towards_zeros(switch, starts, side, domain.dimension)[0]
    nearer = [zeros + share * (starts[side] - zeros) for share in NEARER]
    values = np.transpose([part.function(**starts | {side: points}) for points in nearer])
    poles = nearer[-1][: domain.dimension, steady_orders(values) > _LEAST_ORDER]
    inside = poles[:, domain.contains(poles)] if poles.size else poles
    return inside[:, 0] if inside.size else None


def unfollowed_pole(solution: Solution) -> list[Finding]:
    if (solution.error or 0) < _HARMLESS:
        return []
    for part in parts_without_panels(solution.equation):
        rough = singular_switches(part.function.expression)
        for switch in (
            node for node in part.function.switches if node in rough and not part.lies_at_the_diagonal(node)
        ):
            side = "y" if switch.depends & ON_Y else "x"
            if side in part.domains and (place := _pole(part, switch, side)) is not None:
                sentence = (
                    f"The {part.name} has a pole near {side} = {place_text(place.round(5))} that the nodes do not "
                    "follow, so the errors may be far larger than stated. Change the variable, or round the pole off."
                )
                return [Finding(Code.UNSEEN_MASS, sentence)]
    return []
