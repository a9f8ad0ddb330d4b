"""Named quantities, evaluated from what a solver reads off its solution, with their errors."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import place_text
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.formula.graph import ON_Y, Expr, constant, ordered, substitute
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.syntax import NAME
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.problems.template import Template
from fe2kind_cli.questions.fields import FIELDS, LEFT, fields_in, stand_in
from fe2kind_cli.questions.scope import FIRST_SLOT, Functional, FunctionalKind, QuantityScope, uses
from fe2kind_cli.questions.states import PairScope, StateScope

SIDES = ("so_that, left", "so_that, right")  # the quantities that `find` compares; no user's name has a comma
_STEP = 1e-6  # of a functional's size, for the slope of a quantity by it
_FAR = np.array([1e12, 1e15])  # where an integrand without u must have faded


class Evaluation(NamedTuple):
    value: Scalar
    error: float = 0.0
    size: float = 0.0  # what the value would be if nothing in it cancelled


class Answer(NamedTuple):
    value: Scalar
    error: float
    size: float
    slopes: Floats  # |∂value/∂functional|, for each functional

    def as_record(self) -> dict[str, Any]:
        """Strict JSON: what is not finite is null."""
        parts = {"value": np.real(self.value), "error": self.error} | (
            {"imag": self.value.imag} if self.value.imag else {}
        )
        return {key: float(part) if np.isfinite(part) else None for key, part in parts.items()}


Evaluate = Callable[[int, Functional], Evaluation]  # the functional has numbers in place of those before it


def key_of(name: str) -> KeyPath:
    return ("find", "so_that") if name in SIDES else ("report", name)


def shown_name(name: str) -> str:
    return "so_that" if name in SIDES else name


def point_of(functional: Functional) -> Floats:
    """(d, 1), of a value at a point."""
    return np.array([[argument.value] for argument in functional.arguments])


class Graphs:
    def __init__(self, scope: QuantityScope) -> None:
        self.functionals, self.outputs = scope.functionals, scope.quantities
        self._program = Program(self.outputs.values())

    @cached_property
    def used(self) -> list[int]:
        """The functionals that a quantity depends on. `eigenvalues[1]` reads all the eigenvalues, and uses one."""
        arguments = [node for functional in self.functionals for node in functional.arguments]
        nodes = set(ordered([*self.outputs.values(), *arguments]))
        return [index for index in range(len(self.functionals)) if not nodes.isdisjoint(stand_in(FIRST_SLOT + index))]

    def is_fixed(self, index: int) -> bool:
        """Whether a functional uses none before it."""
        nodes = ordered(self.functionals[index].arguments)
        return not any(node.op == "y" and node not in FIELDS for node in nodes)

    def user_of(self, index: int) -> str:
        """The first quantity that needs a functional."""
        needed = set(stand_in(FIRST_SLOT + index))
        for later in range(index + 1, len(self.functionals)):
            if not needed.isdisjoint(ordered(self.functionals[later].arguments)):
                needed.update(stand_in(FIRST_SLOT + later))
        return next(
            (name for name, node in self.outputs.items() if uses(node, tuple(needed))), next(iter(self.outputs))
        )

    def _evaluations(self, evaluate: Evaluate, shifted: tuple[int, Scalar] = (-1, 0)) -> list[Evaluation]:
        known: dict[Expr, Expr] = {}
        evaluations = []
        for index, functional in enumerate(self.functionals):
            arguments = tuple(substitute(node, known) if node.depends & ON_Y else node for node in functional.arguments)
            is_defined = all(np.isfinite(known[node].value) for node in ordered(functional.arguments) if node in known)
            evaluation = (
                evaluate(index, functional._replace(arguments=arguments)) if is_defined else Evaluation(np.nan, np.inf)
            )
            value = complex(evaluation.value + (shifted[1] if index == shifted[0] else 0))
            known |= zip(stand_in(FIRST_SLOT + index), (constant(value.real), constant(value.imag)), strict=True)
            evaluations.append(evaluation._replace(value=value))
        return evaluations

    def _values(self, evaluations: list[Evaluation]) -> Floats:
        y = [0.0] * len(FIELDS) + [part for one in evaluations for part in (one.value.real, one.value.imag)]
        return np.array(self._program((), np.array(y)), dtype=complex)

    def values(self, evaluate: Evaluate) -> dict[str, complex]:
        return dict(zip(self.outputs, self._values(self._evaluations(evaluate)), strict=True))

    def answers(self, evaluate: Evaluate) -> dict[str, Answer]:
        """An error is the sum of each functional's, times the slope of the quantity by it."""
        remembered: dict[tuple[int, Functional], Evaluation] = {}

        def evaluate_once(index: int, functional: Functional) -> Evaluation:
            if (index, functional) not in remembered:
                remembered[index, functional] = evaluate(index, functional)
            return remembered[index, functional]

        evaluations = self._evaluations(evaluate_once)
        values, slopes = self._values(evaluations), np.zeros((len(self.outputs), len(evaluations)))
        is_complex = any(evaluation.value.imag for evaluation in evaluations)
        for index in self.used:
            step = _STEP * (max(abs(evaluations[index].value), evaluations[index].size) or 1)
            for direction in (1, 1j) if is_complex else (1,):
                moved = self._values(self._evaluations(evaluate_once, (index, direction * step)))
                slopes[:, index] = np.hypot(slopes[:, index], np.nan_to_num(np.abs(moved - values) / step, nan=0))
        errors, sizes = (
            np.where(slopes > 0, slopes * np.array(column, dtype=float), 0).sum(axis=1)
            for column in ([one.error for one in evaluations], [max(one.size, abs(one.value)) for one in evaluations])
        )
        return {
            name: Answer(value if value.imag else value.real, error + 4e-16 * abs(value), max(size, abs(value)), row)
            for name, value, error, size, row in zip(self.outputs, values, errors, sizes, slopes, strict=True)
        }


class Quantities:
    """The formulas of `report`, and the two sides of `find`. Raises InputError for any fault in them."""

    def __init__(self, formulas: dict[str, str | float], problem: Problem | Template, equation: Equation) -> None:
        self.formulas, self._problem, self._equation = formulas, problem, equation
        self._graphs: dict[bool, Graphs] = {}
        self.usual = self.graphs(equation.is_complex)

    def __bool__(self) -> bool:
        return bool(self.formulas)

    def _scope(self, is_complex: bool) -> QuantityScope:
        if self._equation.pair_of is not None:
            by_state = self._problem.state_names() or [self._problem.names()]
            return PairScope(self._equation, self._problem.names(), 2 * by_state, is_complex)
        if isinstance(self._equation.domain, States):
            return StateScope(self._equation, self._problem.names(), self._problem.state_names(), is_complex)
        return QuantityScope(self._equation, self._problem.names(), is_complex)

    def graphs(self, is_complex: bool) -> Graphs:
        """A real kernel's first eigenfunction can turn out complex, and then needs graphs of its own."""
        if is_complex not in self._graphs:
            scope = self._scope(is_complex)
            scope.definitions = self._problem.definitions()
            for name, formula in self.formulas.items():
                try:
                    if name not in SIDES and (not re.fullmatch(NAME, name) or name in ("x", "y")):
                        raise InputError("a quantity's name has letters, digits and '_', and is not x or y.")
                    scope.quantities[name] = scope.quantity(formula)
                    scope.names[name] = np.empty(0)  # so that a misspelling of it is recognised
                except InputError as error:
                    raise InputError(str(error), key_of(name)) from None
            self._graphs[is_complex] = Graphs(scope)
        return self._graphs[is_complex]

    def _of_kind(self, *kinds: FunctionalKind) -> list[tuple[int, Functional]]:
        return [(index, one) for index, one in enumerate(self.usual.functionals) if one.kind in kinds]

    @property
    def fixed(self) -> list[tuple[int, Functional]]:
        """The functionals that are known in full before solving."""
        return [(index, one) for index, one in enumerate(self.usual.functionals) if self.usual.is_fixed(index)]

    @cached_property
    def points(self) -> Floats:
        """(d, n): the places, known before solving, at which u or its left eigenfunction is asked for."""
        fixed = [one for _, one in self.fixed if one.kind in (FunctionalKind.VALUE, FunctionalKind.LEFT_VALUE)]
        points, domain = list(map(point_of, fixed)), self._equation.system.domain
        for function, *limits in (one.arguments for _, one in self.fixed if one.kind is FunctionalKind.ROOT):
            state = next((state for state, _ in fields_in(function)), 0)
            points.append(domain.joined(state, np.array([[limit.value for limit in limits]])))
        return np.hstack([np.empty((self._equation.dimension, 0)), *points])

    @property
    def integrands(self) -> list[Expr]:
        return [functional.arguments[0] for _, functional in self._of_kind(FunctionalKind.INTEGRAL)]

    @property
    def later_modes(self) -> list[int]:
        """Those past the first whose eigenvalues are used."""
        return [
            one.axis for index, one in self._of_kind(FunctionalKind.EIGENVALUE) if one.axis and index in self.usual.used
        ]

    @property
    def uses_left(self) -> bool:
        of_states = any(is_left for integrand in self.integrands for _, is_left in fields_in(integrand))
        return (
            bool(self._of_kind(FunctionalKind.LEFT_VALUE))
            or of_states
            or any(uses(one, LEFT) for one in self.integrands)
        )

    @property
    def domain(self) -> Domain:
        return self._equation.domain

    def fault(self, index: int, sentence: str) -> InputError:
        return InputError(sentence, key_of(self.usual.user_of(index)))

    def require_inside(self, index: int, point: Floats) -> None:
        domain = self._equation.domain
        if not (np.isfinite(point).all() and domain.admits(point)[0]):
            if isinstance(domain, States):
                state, _, point = next(domain.split(point))
                domain = domain.states[state].box
            raise self.fault(index, f"the point {place_text(point[:, 0])} lies outside the domain {domain}.")

    def check(self) -> None:
        """Refuse what can be seen to fail before solving: a point outside the domain, an integrand that never fades."""
        for index, functional in self._of_kind(FunctionalKind.VALUE, FunctionalKind.LEFT_VALUE):
            if self.usual.is_fixed(index):
                self.require_inside(index, point_of(functional))
        domain, d = self._equation.domain, self._equation.dimension
        for index, functional in self._of_kind(FunctionalKind.INTEGRAL):
            if domain.bounded or self._equation.is_system or self._equation.nonlinear or not self.usual.is_fixed(index):
                continue
            centre = self._equation.landmarks[0].centre[:, None, None]
            rays = np.hstack([np.eye(d)[:, np.isinf(domain.high)], -np.eye(d)[:, np.isinf(domain.low)]])
            program = Program(functional.arguments)
            sizes = np.abs(program.stacked(centre + rays[:, :, None] * _FAR, np.zeros((len(FIELDS), 1, 1)))[0]) * _FAR
            if ((sizes[:, 1] >= sizes[:, 0]) & (sizes[:, 1] > 0)).any():
                raise self.fault(index, "the integral diverges: the part of it that has no u does not fade far out.")
