"""Formulas that hold the unknowns and integrals of them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula import unknowns
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.complexes import complex_of, parts
from fe2kind_cli.formula.functions import FUNCTIONS, Tensor
from fe2kind_cli.formula.graph import ONE, ZERO, Expr, apply, substitute, variable
from fe2kind_cli.formula.scope import Axes
from fe2kind_cli.formula.syntax import Tree
from fe2kind_cli.formula.unknowns import has_coordinate, state_of, unknowns_in
from fe2kind_cli.problems.domains import ranges_of
from fe2kind_cli.problems.scopes import ParameterScope

_TAKE_PARTS = ("re", "im", "conj", "arg", "abs")


def _is_past(limit: Expr) -> Expr:
    """1 where y is above the limit, and else 0."""
    if limit.op == "const" and np.isinf(limit.value):
        return ONE if limit.value < 0 else ZERO
    return apply("positive", variable("y", 0) - limit)


class Written(NamedTuple):
    """An integral as it was typed."""

    integrand: Expr  # real
    limits: tuple[Expr, ...]  # none, or the two

    @property
    def window(self) -> Expr:
        """1 between the limits and 0 outside; or -1 between them, where they are the wrong way round."""
        return _is_past(self.limits[0]) - _is_past(self.limits[1]) if self.limits else ONE

    def within_limits(self, formula: Expr) -> Expr:
        return apply("where", self.window, self.window * formula, ZERO)


@dataclass
class Unknowns:
    """What the scopes of one problem share."""

    names: list[str]
    domains: list[Domain]
    integrals: list[Written] = field(default_factory=list)
    are_taken_apart: bool = False  # into real and imaginary parts, which is not linear if they are complex

    @property
    def shapes(self) -> list[Axes]:
        """That y can have."""
        return list(dict.fromkeys(ranges_of(domain) for domain in self.domains if domain.dimension)) or [(None,)]

    def integral(self, written: Written) -> Expr:
        if written.integrand is ZERO:
            return ZERO
        if written not in self.integrals:
            self.integrals.append(written)
        return unknowns.integral(self.integrals.index(written))


def _linear_text(*terms: tuple[float, str]) -> str:
    texts = [f"{size:.6g}*{name}".rstrip("*") for size, name in terms if size]
    return (" + " + " + ".join(texts)).replace("+ -", "- ").replace(" 1*", " ").removeprefix(" + ").strip()


def _change_of_variable(name: str, point: tuple[Expr, ...]) -> str:
    """Advice for an unknown that is read elsewhere."""
    x, y = variable("x", 0), variable("y", 0)
    if not any(has_coordinate(entry, "y") for entry in point):
        return "A value elsewhere, as with a delay, is no part of an integral equation."
    numbers = [*derivatives(point[0], [x, y]), substitute(point[0], {x: ZERO, y: ZERO})]
    if len(point) > 1 or any(number.op != "const" for number in numbers):
        return f"Take the point at which {name} is read as the variable of integration, and divide by its slope."
    of_x, of_y, shift = (number.value for number in numbers)
    old = _linear_text((of_x, "x"), (of_y, "y"), (shift, ""))
    new = _linear_text((-of_x / of_y, "x"), (1 / of_y, "y"), (-shift / of_y, ""))
    low, high = (_linear_text((of_x, "x"), (of_y, end), (shift, "")) for end in ("ab" if of_y > 0 else "ba"))
    stretch = f"/{abs(of_y):.6g}" * (abs(of_y) != 1)
    return (
        f"Change the variable: integral(k(y)*{name}({old}), a, b) is "
        f"integral(k({new})*{name}(y), {low}, {high}){stretch}."
    )


class EquationScope(ParameterScope):
    """others: gives the scope with another shape of y, for an integral over a state that has that shape."""

    def __init__(
        self, parameters: dict[str, Any], lam: Any, x: Axes, y: Axes, shared: Unknowns, others: Callable[[Axes], Any]
    ) -> None:
        self._shared, self._axes = shared, {"x": x, "y": y}
        self._others: Callable[[Axes], EquationScope] | None = None
        super().__init__(parameters, lam, x, y)
        self._others = others

    def _look_up(self, name: str) -> Tensor:
        if name not in self._shared.names:
            return super()._look_up(name)
        state = self._shared.names.index(name)
        if self._shared.domains[state].dimension:
            raise InputError(f"'{name}' is a function: write {name}(x), or {name}(y) inside an integral.")
        return np.asarray(unknowns.at_x(state), dtype=object)

    def _read(self, name: str, point: tuple[Expr, ...]) -> Expr:
        state = self._shared.names.index(name)
        domain = self._shared.domains[state]
        if not domain.dimension:
            raise InputError(f"'{name}' is discrete, so it is one number. Write {name}.")
        for side, stand_in in (("x", unknowns.at_x), ("y", unknowns.at_y)):
            if point == tuple(self.names[side].flat):
                if self._axes[side] != ranges_of(domain):
                    raise InputError(f"here {side} does not lie in the domain of '{name}'.")
                return stand_in(state)
        raise InputError(f"{name} can be read only at x or at y. {_change_of_variable(name, point)}")

    def _integral(self, values: list[Tensor]) -> Tensor:
        if len(values) not in (1, 3):
            raise InputError("write integral(f), which is over y in the domain, or integral(f, low, high).")
        if len(values) == 3 and self._axes["y"] != (None,):
            raise InputError("an integral has limits only on a line. Multiply by a condition, as in (y[0] < x[0]).")
        limits = tuple(entry for value in values[1:] for entry in value.flat)
        if any(has_coordinate(limit, "y") or unknowns_in(limit) or limit.op == "complex" for limit in limits):
            raise InputError("the limits of an integral are real formulas in x.")

        def of(integrand: Expr) -> Expr:
            return complex_of(*(self._shared.integral(Written(part, limits)) for part in parts(integrand)))

        return self._each(of, values[0])

    def _call(self, name: str, values: list[Tensor]) -> Any:
        entries = tuple(entry for value in values for entry in value.flat)
        if name in self._shared.names:
            return self._read(name, entries)
        if name == "integral":
            return self._integral(values)
        is_known = name in FUNCTIONS or name in self.names or name.rstrip("'″") in self.definitions
        if not is_known and self._shared.names == ["u"] and entries in (tuple(self.names[side].flat) for side in "xy"):
            raise InputError(f"unknown function '{name}'. The unknown is called u; other names go under 'states'.")
        if name in _TAKE_PARTS and any(map(unknowns_in, entries)):
            self._shared.are_taken_apart = True
        return super()._call(name, values)

    def _build(self, tree: Tree, text: str) -> Tensor:
        """Inside an integral, y has the shape of the states that are read there."""
        try:
            return super()._build(tree, text)
        except InputError:
            if (tree.kind, tree.text) != ("call", "integral") or self._others is None or len(self._calls) > 1:
                raise
            for shape in self._shared.shapes:
                with suppress(InputError):
                    return ParameterScope._build(self._others(shape), tree, text)
            raise


def states_read(formula: Expr, side: str) -> list[int]:
    return [state for node in unknowns_in(formula) if node.op == side and (state := state_of(node)) is not None]
