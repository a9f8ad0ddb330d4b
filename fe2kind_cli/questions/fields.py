"""Inside an integral over a system, each state's function and its left one stand in the graph as coordinates of x."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from fe2kind_cli import limits
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.system import Unknown
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.cancellation import without_cancellation
from fe2kind_cli.formula.complexes import parts
from fe2kind_cli.formula.graph import ON_Y, ZERO, Expr, ordered, substitute, variable
from fe2kind_cli.formula.switches import Kind, find_switches

_FIRST = limits.DIMENSION + 1  # past any true coordinate


def stand_in(slot: int) -> tuple[Expr, Expr]:
    """The real and the imaginary part of something that is read from a solution, as coordinates of y."""
    return variable("y", 2 * slot), variable("y", 2 * slot + 1)


U, LEFT = stand_in(0), stand_in(1)  # u(x) and left_u(x), inside an integral
FIELDS = (*U, *LEFT)


def field_of(state: int, is_left: bool) -> tuple[Expr, Expr]:
    """The real and the imaginary part."""
    first = _FIRST + 4 * state + 2 * is_left
    return variable("x", first), variable("x", first + 1)


@lru_cache(maxsize=1024)
def fields_in(expression: Expr) -> list[tuple[int, bool]]:
    """The states in it, each with whether it is the left function."""
    slots = {(node.value - _FIRST) // 2 for node in ordered([expression]) if node.op == "x" and node.value >= _FIRST}
    return [(slot // 2, bool(slot % 2)) for slot in sorted(slots)]


@dataclass(frozen=True)
class StateIntegrand:
    """It is integrated on the nodes of its `host`. Any other state in it has the same domain."""

    expression: Expr
    host: int

    @cached_property
    def fields(self) -> list[tuple[int, bool]]:
        return fields_in(self.expression)

    @property
    def states(self) -> list[int]:
        return sorted({self.host, *(state for state, _ in self.fields)})

    @cached_property
    def is_linear(self) -> bool:
        """Whether it is a sum of states, each times a function of x."""
        variables = [part for one in self.fields for part in field_of(*one)]
        in_y = substitute(self.expression, {part: variable("y", 0) for part in variables})
        is_affine = not any(is_left for _, is_left in self.fields) and max(degree(p, ON_Y) for p in parts(in_y)) <= 1
        return is_affine and substitute(self.expression, dict.fromkeys(variables, ZERO)) is ZERO

    def slopes(self, state: int, is_left: bool) -> list[Expr]:
        """By the real and by the imaginary part."""
        return derivatives(self.expression, field_of(state, is_left))

    @cached_property
    def rewritten(self) -> Expr:
        """So that it neither overflows nor cancels where that can be helped, as a kernel is."""
        return Kernel(self.expression, 1).expression

    @cached_property
    def jumps_at_a_level(self) -> bool:
        """Whether it jumps where the solution passes a value, so that its slopes do not show how it depends on that."""
        return any(kind == Kind.JUMP and fields_in(node) for node, kind in find_switches(self.expression).items())


def in_states(expression: Expr, count: int) -> list[StateIntegrand]:
    """An integrand of named states; or one in u, which is a term in each of the `count` states."""
    if named := fields_in(expression):
        return [StateIntegrand(expression, named[0][0])]
    renamings = [
        dict(zip(FIELDS, field_of(state, False) + field_of(state, True), strict=True)) for state in range(count)
    ]
    return [StateIntegrand(substitute(expression, renaming), state) for state, renaming in enumerate(renamings)]


def grid_switches(integrands: Sequence[Expr], unknown: Unknown) -> list[Expr]:
    """The breaks of the integrands over one state that depend on its continuous axes alone, numbered 0, 1, ..."""
    renumbering, found = unknown.renumbering("x"), []
    for integrand in integrands:
        if unknown.index in ({state for state, _ in fields_in(integrand)} or {unknown.index}):
            for node, kind in find_switches(without_cancellation(integrand)).items():
                is_plain = renumbering.keys() >= {part for part in ordered([node]) if part.op in ("x", "y")}
                found += [substitute(node, renumbering)] if kind >= Kind.BREAK and is_plain else []
    return found
