"""What is shared in laying a slightly changed equation on the nodes of a solution."""

from collections.abc import Sequence

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.curves import variables_of
from fe2kind_cli.equation.system import System
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.following import axis_breaks, stretched
from fe2kind_cli.questions.fields import grid_switches


def jumps_across_axes(system: System, fewest_axes: int = 2) -> set[Expr]:
    """The switches at which a term jumps, over or into a grid, in at least so many coordinates."""
    found = set()
    for term in system.terms + system.supplies:
        for node, kind in term.kernel.switches.items() if max(term.widths) >= fewest_axes else ():
            axes = len(variables_of(node, "y")) + sum(axis < term.widths[0] for axis in variables_of(node, "x"))
            if kind == Kind.JUMP and axes >= fewest_axes:
                found.add(node)
    return found


def moved_grid(space: Space, state: int, old: Equation, new: Equation, integrands: Sequence[Expr]) -> Space:
    """A state's grid, stretched to the new equation's walls and breaks. It is the same object if none has moved."""
    assert space.grid is not None
    unknown = new.system.unknowns[state]
    asked = grid_switches(integrands, unknown)
    if not asked and layout_facts(new.system) == layout_facts(old.system):
        return space
    if jumps_across_axes(new.system) != jumps_across_axes(old.system):
        raise InputError("it moves a jump that does not lie along an axis, which a grid cannot follow.")
    breaks = axis_breaks(new.system, state, old.places[state][0], asked)
    nodes, weights = stretched(space.grid, unknown.box, breaks)
    return space if (nodes == space.nodes).all() else Space(nodes, weights, grid=space.grid)


def layout_facts(system: System) -> list[object]:
    """All that decides where a state's walls and breaks are."""
    walls = [(*unknown.box.low, *unknown.box.high) for unknown in system.unknowns]
    terms = system.terms + system.supplies
    breaks = [[node for node, kind in term.kernel.switches.items() if kind >= Kind.BREAK] for term in terms]
    return [walls, breaks, [term.constants.tobytes() for term, own in zip(terms, breaks, strict=True) if own]]
