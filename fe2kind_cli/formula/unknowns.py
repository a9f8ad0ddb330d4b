"""In an equation that is typed whole, the unknowns and the integrals stand in the graph as further coordinates."""

from fe2kind_cli.formula.graph import Expr, ordered, variable

_FIRST_STATE, _FIRST_INTEGRAL = 10_000, 20_000  # past any true coordinate, and past those of a quantity's fields
_LAST = 100_000  # no stand-in has a number this high

STRENGTH = variable("x", _FIRST_STATE - 1)  # a factor on the integrals, which is 1 but in a homotopy


def at_x(state: int) -> Expr:
    """A state's value at x; or a discrete state's one value."""
    return variable("x", _FIRST_STATE + state)


def at_y(state: int) -> Expr:
    return variable("y", _FIRST_STATE + state)


def integral(index: int) -> Expr:
    return variable("x", _FIRST_INTEGRAL + index)


def state_of(node: Expr) -> int | None:
    """Of a variable: the state that it reads, if it reads one."""
    return int(node.value - _FIRST_STATE) if _FIRST_STATE <= node.value < _FIRST_INTEGRAL else None


def index_of(node: Expr) -> int:
    """Of the variable that stands for an integral."""
    return int(node.value - _FIRST_INTEGRAL)


def unknowns_in(expression: Expr) -> list[Expr]:
    """The states and the integrals that it holds."""
    return [node for node in ordered([expression]) if node.op in ("x", "y") and _FIRST_STATE <= node.value < _LAST]


def has_coordinate(expression: Expr, side: str) -> bool:
    """Whether it holds "x" or "y" itself."""
    return any(node.op == side and node.value < STRENGTH.value for node in ordered([expression]))
