"""A problem together with what is asked of it, at its own parameters or at others."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError, KeyPath, suggest
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.problems.parameters import split_element
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.questions.quantities import SIDES, Quantities

Build = Callable[[Any], Equation]  # from the problem; a caller with Python functions in it has its own way


def _own_equation(problem: Problem) -> Equation:
    return problem.equation()


class Inquiry:
    def __init__(
        self, problem: Problem, asked: Asked, equation: Equation | None = None, build: Build = _own_equation
    ) -> None:
        self.problem, self.asked, self._build = problem, asked, build
        self.equation = equation or build(problem)
        sides = dict(zip(SIDES, asked.find.sides, strict=True)) if asked.find else {}
        self.quantities = Quantities((asked.report or {}) | sides, problem, self.equation)

    def at(self, name: str, value: float, asked: Asked | None = None) -> "Inquiry":
        """With one parameter changed. Raises InputError if the problem cannot have that value."""
        return self.with_numbers({name: value}, asked)

    def with_numbers(self, numbers: Mapping[str, float], asked: Asked | None = None) -> "Inquiry":
        return Inquiry(self.problem.with_numbers(numbers), asked or self.asked, build=self._build)

    def equation_at(self, name: str, value: float) -> Equation:
        return self._build(self.problem.varied(name, value))

    def mapped(self, change: Callable[[Equation], Equation]) -> "Inquiry":
        """The same questions, of an equation that is derived from the problem's own."""
        return Inquiry(self.problem, self.asked, change(self.equation), lambda problem: change(self._build(problem)))

    def named(self, name: str, key: KeyPath) -> dict[str, float]:
        """The parameter, or all the elements of a vector or a matrix."""
        numbers = self.problem.numbers(derived=True)
        whole, index = split_element("lambda" if name == "λ" else name)
        found = {
            k: v for k, v in numbers.items() if split_element(k)[0] == whole and index in ((), split_element(k)[1])
        }
        if found:
            return found
        if whole == "lambda" and self.equation.forcing is None:
            raise InputError("'lambda' plays no part in an eigenproblem.", key)
        if whole in self.problem.names() and not index:
            raise InputError(f"'{name}' is not a real number that can be varied.", key)
        choices = suggest(name, numbers) or "Give the numbers in the formulas names, under 'parameters'."
        raise InputError(f"the problem has no parameter '{name}'. {choices}", key)

    @property
    def wants_all(self) -> bool:
        return isinstance(self.asked.sensitivity, str) and self.asked.sensitivity.lower() == "all"

    @cached_property
    def sensitivity(self) -> dict[str, float]:
        """The parameters to take derivatives by, with their values."""
        if self.wants_all:
            return self.problem.numbers()
        names = self.asked.sensitivity or []
        listed = [self.named(name, ("sensitivity",)) for name in ([names] if isinstance(names, str) else names)]
        return {name: value for found in listed for name, value in found.items()}

    def _one_named(self, name: str, key: str) -> str:
        found = self.named(name, (key, "parameter"))
        if len(found) > 1:
            raise InputError(f"choose one element, as in {next(iter(found))}.", (key, "parameter"))
        return next(iter(found))

    @cached_property
    def sought(self) -> str:
        """The parameter that `find` varies, as `Problem.numbers` spells it."""
        assert self.asked.find is not None
        return self._one_named(self.asked.find.parameter, "find")

    @cached_property
    def followed(self) -> str:
        """The parameter that `follow` varies."""
        assert self.asked.follow is not None
        return self._one_named(self.asked.follow.parameter, "follow")

    def _check_ends(self, key: str, name: str, ends: tuple[float, float]) -> None:
        for end in ends:
            try:
                self.at(name, end).quantities.check()
            except InputError as error:
                raise InputError(f"at {name} = {end:.10g}: {error}", (key, "between")) from None

    def check(self) -> None:
        """Raises InputError for any fault that shows before solving."""
        if self.asked.sensitivity and not self.sensitivity:
            raise InputError("there is no number under 'parameters' to take a derivative by.", ("sensitivity",))
        if self.sensitivity and self.equation.forcing is not None and not self.asked.report:
            raise InputError(
                "name a quantity under 'report' to take the derivative of, such as u(0).", ("sensitivity",)
            )
        if self.asked.follow is not None:
            if self.equation.nonlinear is None and self.equation.as_typed is None:
                raise InputError("it traces an 'equation' that is typed whole. For a kernel, use 'sweep'.", ("follow",))
            self._check_ends("follow", self.followed, self.asked.follow.between)
        if self.asked.find is None:
            self.quantities.check()
        else:
            self._check_ends("find", self.sought, self.asked.find.between)
