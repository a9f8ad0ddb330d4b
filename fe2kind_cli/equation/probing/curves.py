"""The curves, or in space the surfaces, on which a formula kinks or jumps whatever its other argument is."""

from collections.abc import Iterable, Sequence

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.graph import ON_X, Expr, ordered, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.switches import Kind, find_switches

_NEWTON_STEPS = 60  # at a double zero, as of a squared distance, each only halves the way
_BESIDE = 1e-9  # of the domain's size: the step across a zero, which is well above rounding even in map coordinates
_PROPORTIONAL = 1e-10  # two switches whose normalised samples differ by less have the same zeros


def variables_of(node: Expr, side: str) -> set[int]:
    """The axes of "x" or of "y" that an expression depends on."""
    return {part.value for part in ordered([node]) if part.op == side}


def towards_zeros(switch: Expr, starts: dict[str, Floats], side: str, dimension: int) -> tuple[Floats, Floats]:
    """Move points to a zero of a switch by Newton's method, along its gradient in the first coordinates of one side.

    starts: "x" and "y", each (coordinates, n). Gives that side's new points, and the unit normals (dimension, n) there.
    """
    program = Program([switch, *derivatives(switch, [variable(side, axis) for axis in range(dimension)])])
    moved = starts[side].copy()
    for _ in range(_NEWTON_STEPS):
        found = program.stacked(**starts | {side: moved}).real
        lengths = np.linalg.norm(found[1:], axis=0)
        steps = np.nan_to_num(found[0] * found[1:] / lengths**2)
        moved[:dimension] -= steps
        if not (np.abs(steps) > 1e-15 * np.abs(moved[:dimension])).any():
            break
    return moved, np.nan_to_num(found[1:] / lengths)


def changes_sign(switch: Expr, starts: Floats, domain: Domain) -> bool:
    """Whether a switch in x takes both signs inside a domain, if only on a tiny patch.

    starts: (coordinates, n), spread over the domain. Rows past its dimension hold constants.
    """
    d, program = domain.dimension, Program([switch])
    zeros, normals = towards_zeros(switch, {"x": starts}, "x", d)
    step = np.zeros(starts.shape)
    step[:d] = _BESIDE * np.ptp(starts[:d], axis=1).max() * normals
    beside = np.hstack([zeros + step, zeros - step])
    beside = beside[:, np.isfinite(beside).all(axis=0)]
    values = program.stacked(np.hstack([starts, beside[:, domain.contains(beside[:d])]]))[0]
    return bool((values > 0).any() and (values < 0).any())


def ridges_of(expression: Expr, axes: Sequence[Expr]) -> list[Expr]:
    """Switches whose zeros pass through the peaks of a formula and the centres of its patches.

    They are the ones that its squares and steep functions give away, and the slopes of its exponents and of the smooth
    switches that enclose something.
    """
    switches = find_switches(expression)
    exponents = [node.args[0] for node in ordered([expression]) if node.op == "exp"]
    ridges = [node for node, kind in switches.items() if kind == Kind.RIDGE]
    for node in [*exponents, *(node for node, kind in switches.items() if kind >= Kind.BREAK)]:
        if degree(node, ON_X) > 1 and max(find_switches(node).values(), default=Kind.RIDGE) == Kind.RIDGE:
            ridges += [slope for slope in derivatives(node, axes) if slope.op != "const"]
    return ridges


def distinct(switches: Iterable[Expr], samples: Floats) -> list[Expr]:
    """Without those that are constant, or a multiple of another. Those that lie inside others come first.

    samples: (switches, n), their values at some points.
    """
    switches = list(switches)
    shapes = np.nan_to_num(samples / (np.abs(samples).max(axis=1, keepdims=True) + TINY))
    kept: list[int] = []
    for index in sorted(range(len(switches)), key=lambda index: len(ordered([switches[index]]))):
        gaps = [np.abs(shapes[kept] - sign * shapes[index]).max(axis=1).min(initial=1) for sign in (1, -1)]
        if np.ptp(samples[index]) != 0 and min(gaps) > _PROPORTIONAL:
            kept.append(index)
    return [switches[index] for index in kept]
