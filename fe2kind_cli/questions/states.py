"""Quantities of a system, in which the states' names stand for u."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.paired import TO_UNIT_NORM
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.complexes import conjugate
from fe2kind_cli.formula.functions import Tensor
from fe2kind_cli.formula.graph import ZERO, Expr, constant, substitute, total
from fe2kind_cli.formula.syntax import Tree
from fe2kind_cli.problems.domains import ranges_of
from fe2kind_cli.problems.parameters import names_in_tree
from fe2kind_cli.questions.fields import StateIntegrand, field_of, fields_in
from fe2kind_cli.questions.scope import Functional, FunctionalKind, QuantityScope


def _summands(node: Expr) -> list[Expr]:
    found, waiting = [], [node]
    while waiting:
        node = waiting.pop()
        if node.op in ("add", "sub"):
            waiting += [node.args[1] if node.op == "add" else -node.args[1], node.args[0]]
        else:
            found.append(node)
    return found


class StateScope(QuantityScope):
    """`by_state` has the parameters as each state sees them."""

    def __init__(
        self, equation: Equation, parameters: dict[str, Tensor], by_state: list[dict[str, Tensor]], is_complex: bool
    ) -> None:
        super().__init__(equation, parameters, is_complex)
        assert isinstance(equation.domain, States)
        self._domain, self._by_state = equation.domain, by_state
        self._functions = {f"left_{name}": (index, True) for index, name in enumerate(self._domain.names)}
        self._functions |= {name: (index, False) for index, name in enumerate(self._domain.names)}
        self.names |= dict.fromkeys(self._functions.keys() - parameters.keys(), np.empty(0))
        self._enter((None,), parameters)

    def _example(self) -> str:
        return next((name for name, box in self._domain.states if box.dimension), "plant")

    def _integrated_states(self, tree: Tree) -> Iterator[int]:
        if tree.kind == "call" and tree.text in self._functions and "x" in names_in_tree(tree):
            yield self._functions[tree.text][0]
        for child in tree.children:
            yield from () if child.kind == "call" and child.text == "integral" else self._integrated_states(child)

    def _build(self, tree: Tree, text: str) -> Tensor:
        """Inside an integral, x and the parameters have the shape of the state that is integrated."""
        state = next(self._integrated_states(tree), None) if (tree.kind, tree.text) == ("call", "integral") else None
        if state is None:
            return super()._build(tree, text)
        outer = self._axes, self._parameters
        self._enter(ranges_of(self._domain.states[state].box), self._by_state[state])
        try:
            return super()._build(tree, text)
        finally:
            self._enter(*outer)

    def _value(self, name: str, point: tuple[Expr, ...]) -> Expr:
        state, is_left = self._functions[name]
        if is_left:
            self._need_eigenproblem(name)
        dimension = self._domain.states[state].box.dimension
        if len(point) != dimension:
            usage = (
                f"takes {dimension} coordinate(s), as in {name}(x) inside an integral" if dimension else "is one number"
            )
            raise InputError(f"'{name}' {usage}." + f" Write {name}." * (not dimension))
        if point and point == tuple(self.names["x"].flat):
            return self._number(field_of(state, is_left), self._is_complex)
        self._require_fixed(name, point)
        padding = (ZERO,) * (self._domain.dimension - 1 - dimension)
        kind = FunctionalKind.LEFT_VALUE if is_left else FunctionalKind.VALUE
        return self._read(Functional(kind, (*point, *padding, constant(state))), self._is_complex)

    def _unknown(self, state: int) -> Expr:
        name, box = self._domain.states[state]
        return self._value(name, tuple(self.names["x"].flat) if box.dimension else ())

    def _refuse_whole(self, name: str) -> None:
        state = self._example()
        if name in ("u", "left_u"):
            raise InputError(f"in a system the states stand for u: {', '.join(self._domain.names[:6])}.")
        if name in ("mean", "variance"):
            raise InputError(
                f"each state has its own {name}. Use integrals, as in integral(x*{state}(x))/integral({state}(x))."
            )

    def _look_up(self, name: str) -> Tensor:
        if name not in self.quantities and name not in self._parameters:
            if name in self._functions:
                return np.asarray(self._value(name, ()), dtype=object)
            self._refuse_whole(name)
        return super()._look_up(name)

    def _call(self, name: str, values: list[Tensor]) -> Any:
        if name in self._functions:
            return self._value(name, tuple(entry for value in values for entry in value.flat))
        self._refuse_whole(name)
        return super()._call(name, values)

    def _by_host(self, term: Expr) -> dict[int, Expr]:
        """A sum of states is split, so that each is integrated over its own domain."""
        found = fields_in(term)
        states = sorted({state for state, _ in found})
        if len(states) > 1 and StateIntegrand(term, states[0]).is_linear:
            others = {s: [part for one in found if one[0] != s for part in field_of(*one)] for s in states}
            return {state: substitute(term, dict.fromkeys(others[state], ZERO)) for state in states}
        if len({str(self._domain.states[state].box) for state in states}) > 1:
            raise InputError("states can be multiplied inside an integral only if they have the same domain.")
        return {states[0]: term}

    def _integral(self, integrand: Expr) -> Expr:
        if not (found := fields_in(integrand)):
            raise InputError(f"an integral is over the state that it holds, as in integral({self._example()}(x)).")
        by_host: dict[int, Expr] = {}
        for summand in _summands(integrand):
            for state, term in (self._by_host(summand) if fields_in(summand) else {found[0][0]: summand}).items():
                by_host[state] = by_host.get(state, ZERO) + term
        integral = super()._integral
        return total(integral(term) for term in by_host.values())


class PairScope(StateScope):
    """Of the system whose states are the singular functions u and left_u, each of which has unit norm."""

    def _value(self, name: str, point: tuple[Expr, ...]) -> Expr:
        value = TO_UNIT_NORM * super()._value(name, point)
        return conjugate(value) if self._functions[name][0] >= len(self._domain.states) / 2 else value
