"""The user's own equation."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator

from fe2kind_cli import limits
from fe2kind_cli.equation.callables import from_callable
from fe2kind_cli.equation.domain import Domain
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.landmarks import blind_guess
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula import complexes
from fe2kind_cli.formula.functions import Tensor
from fe2kind_cli.formula.graph import ON_X, ON_Y, Expr, variable
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.formula.syntax import parse, spell
from fe2kind_cli.problems.base import Dimension, Exact, Modes, Problem
from fe2kind_cli.problems.parameters import in_order, key_of, names_in, split_element
from fe2kind_cli.settings import invalid

Formula = str | float
Functions = dict[str, Callable[..., Any]]


@contextmanager
def _at(*key: str | int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


class FormulaProblem(Problem):
    """Your own equation, typed as formulas in x and y."""

    kernel: Formula
    """k(x, y). y is the variable of integration, so a transition density is that of x given y."""
    domain: list[Any]
    """[low, high] for every axis, or a list of these. Ends may be infinite."""
    forcing: Formula | None = None
    """φ(x). Left out, the equation is an eigenproblem."""
    lambda_: Formula = Field(1.0, alias="lambda")
    """The number before the integral."""
    dimension: Dimension | None = None
    """Left out: the number of sides in the domain."""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """Numbers, vectors, matrices, or formulas in x, y and other parameters, in any order."""
    modes: Modes = 1
    """How many eigenpairs to find."""
    normalize: Literal["mass", "l2"] | None = None
    """The scale of eigenfunctions. Left out: mass for one mode, l2 for several."""
    breakpoints: list[Formula] = Field(default_factory=list)
    """Rough places that the formulas do not show: numbers, or formulas in x for curves y = f(x)."""
    exact: Formula | None = None
    """The solution, if you know it, to measure errors against."""

    @field_validator("kernel", "forcing", "lambda_", "exact", mode="before")
    @classmethod
    def _formula(cls, value: Any) -> Any:
        if isinstance(value, bool | list | dict):
            raise invalid("a formula or a number is expected. Put quotes round a formula that starts with '[' or '{'.")
        return value

    @property
    def _sides(self) -> list[Any]:
        listed = bool(self.domain) and all(isinstance(side, list | tuple) for side in self.domain)
        sides = self.domain if listed else [self.domain]
        if any(len(side) != 2 for side in sides):
            hint = " A decimal comma splits a number in two: write 0.5, not 0,5." if len(sides[0]) > 2 else ""
            raise InputError(f"a domain is [low, high], or a list of these.{hint}", ("domain",))
        if len(sides) > limits.DIMENSION:
            raise InputError(f"the limit is {limits.DIMENSION} dimensions.", ("domain",))
        if len(sides) > 1 and self.dimension not in (None, len(sides)):
            raise InputError(f"the domain has {len(sides)} sides, but 'dimension' is {self.dimension}.", ("domain",))
        return sides if len(sides) > 1 else sides * (self.dimension or 1)

    @cached_property
    def _scope(self) -> Scope:
        scope = Scope(len(self._sides))
        if "lambda" in self.parameters:
            with _at("parameters", "lambda"):
                scope.define("lambda", None)  # refused: it has a key of its own
        sources = self.parameters | {"lambda": self.lambda_}
        for name in in_order(sources):
            with _at(*key_of(name)):
                if name == "lambda":
                    scope.names[name] = np.asarray(complexes.number(scope.constant(self.lambda_)), dtype=object)
                else:
                    scope.define(name, sources[name])
        return scope

    @cached_property
    def _domain(self) -> Domain:
        scope = self._scope
        with _at("domain"):
            return Domain.from_sides([(scope.number(low), scope.number(high)) for low, high in self._sides])

    def _expression(self, key: str, functions: Functions) -> Expr:
        if key in functions:
            return from_callable(functions[key], "xy" if key == "kernel" else "x", blind_guess(self._domain).centre)
        scope = self._scope
        with _at(key):
            expression = scope.scalar(getattr(self, key))
            if key != "kernel" and expression.depends & ON_Y:
                raise InputError("this is a function of x alone, but it uses y, the variable of integration.")
        return expression

    def _hints(self) -> tuple[Expr, ...]:
        x, y, hints = variable("x", 0), variable("y", 0), []
        for index, source in enumerate(self.breakpoints):
            with _at("breakpoints", index):
                place = self._scope.scalar(source)
                if place.depends & ON_Y or len(self._sides) > 1:
                    raise InputError("a breakpoint is a number or a formula in x, for an equation in one dimension.")
            hints += [y - place] if place.depends == ON_X else [y - place, x - place]
        return tuple(hints)

    def equation(self, functions: Functions | None = None) -> Equation:
        """`functions` holds NumPy callables that stand in for the "kernel" or the "forcing"."""
        scope, sides, functions = self._scope, self._sides, functions or {}
        domain = self._domain
        lam = scope.constant("lambda")
        if not np.isfinite(lam):
            raise InputError("it must be finite.", ("lambda",))
        kernel = Kernel(self._expression("kernel", functions), len(sides), self._hints(), dict(scope.densities))
        normalize = self.normalize or ("l2" if self.modes > 1 else "mass")
        if self.forcing is None:
            return Equation(kernel, domain, lam=lam, modes=self.modes, normalize=normalize)
        if self.modes > 1 or self.normalize:
            key = "modes" if self.modes > 1 else "normalize"
            raise InputError("this belongs to an eigenproblem: remove it, or remove the forcing.", (key,))
        forcing = self._expression("forcing", functions)
        if forcing.op == "const" and forcing.value == 0:
            raise InputError(
                "with a forcing of 0, u = 0 solves it. Remove 'forcing' to get an eigenproblem.", ("forcing",)
            )
        return Equation(kernel, domain, Kernel(forcing, len(sides)), lam)

    def exact_solution(self) -> Exact | None:
        return None if self.exact is None else Exact(Kernel(self._expression("exact", {}), len(self._sides)))

    def names(self) -> dict[str, Tensor]:
        return {name: self._scope.names[name] for name in (*self.parameters, "lambda")}

    def numbers(self, derived: bool = False) -> dict[str, float]:
        """An element of a vector or a matrix is named as in a formula: A[0, 1]."""
        sources, found = self.parameters | ({} if self.forcing is None else {"lambda": self.lambda_}), {}
        for name, source in sources.items():
            for index, entry in np.ndenumerate(self._scope.names[name]):
                listed = reduce(lambda items, at: items[at] if isinstance(items, list) else items, index, source)
                is_free = name == "lambda" or sources.keys().isdisjoint(names_in(listed))
                if entry.op == "const" and np.isfinite(entry.value) and (derived or is_free):
                    found[name + (str(list(index)) if index else "")] = entry.value
        return found

    def varied(self, name: str, value: float) -> Self:
        settings: dict[str, Any] = dict(self) | {"lambda_": value if name == "lambda" else self.lambda_}
        if name != "lambda":
            name, index = split_element(name)
            source = self._with_element(name, index, value) if index else value
            settings["parameters"] = self.parameters | {name: source}
        return type(self)(**settings)

    def _with_element(self, name: str, index: tuple[int, ...], value: float) -> Any:
        """A symmetric matrix that mvnormal_pdf may take for a covariance stays symmetric."""
        current, source = self._scope.names[name], np.array(self.parameters[name], dtype=object)
        if source.shape != current.shape:  # it is given by a formula
            source = np.frompyfunc(lambda entry: entry.value, 1, 1)(current)
        is_symmetric = current.ndim == 2 and current.shape == current.T.shape and (current == current.T).all()
        is_covariance = re.search(
            rf"mvnormal_pdf\(.*,\s*{name}\s*\)", str([self.kernel, self.forcing, self.parameters])
        )
        for place in (index, index[::-1]) if is_symmetric and is_covariance else (index,):
            source[place] = value
        return source.tolist()

    def describe(self) -> dict[str, str]:
        def spelled(source: Any) -> str:
            return (
                spell(parse(source))
                if isinstance(source, str)
                else f"{source:.15g}"
                if isinstance(source, float)
                else str(source)
            )

        lines = {"k(x, y)": spelled(self.kernel)} | ({} if self.forcing is None else {"φ(x)": spelled(self.forcing)})
        for name, source in self.parameters.items():
            value = self._scope.names[name]
            fixed = value.ndim == 0 and not value.item().depends
            lines[name] = f"{complexes.value_of(value.item()):.10g}" if fixed else spelled(source)
        return lines
