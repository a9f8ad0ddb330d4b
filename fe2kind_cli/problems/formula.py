"""The user's own equation."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.advice import NYSTROM_DIMENSIONS
from fe2kind_cli.equation.callables import from_callable
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.shapes import Sites
from fe2kind_cli.equation.domains.states import NOWHERE, States
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.joined import Joined, Key
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.landmarks import blind_guess
from fe2kind_cli.errors import InputError, KeyPath
from fe2kind_cli.formula import complexes
from fe2kind_cli.formula.definitions import Definition
from fe2kind_cli.formula.diagonal import without_diagonal_noise
from fe2kind_cli.formula.functions import Tensor
from fe2kind_cli.formula.graph import ON_X, ON_Y, ZERO, Expr, ordered, substitute, variable
from fe2kind_cli.formula.quotients import without_holes
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.formula.syntax import parse, spell
from fe2kind_cli.formula.syntax import sides_of as sides_of_equation
from fe2kind_cli.inputs import shapes
from fe2kind_cli.problems.base import Exact
from fe2kind_cli.problems.domains import box_of, ranges_of, sides_of
from fe2kind_cli.problems.files import described
from fe2kind_cli.problems.formula_settings import FormulaSettings
from fe2kind_cli.problems.parameters import names_in, numbers_in, split_element, with_element
from fe2kind_cli.problems.scopes import ParameterScope, Scopes, at_key
from fe2kind_cli.problems.shapes import shape_of
from fe2kind_cli.problems.systems import Wiring, states_of
from fe2kind_cli.problems.whole.forms import Whole
from fe2kind_cli.problems.whole.reading import Reading

Functions = dict[KeyPath, Callable[..., Any]]  # NumPy callables, by the key of the formula that each stands in for


def _spelled(source: Any) -> str:
    if isinstance(source, dict):
        return described(**source)
    if isinstance(source, str):
        return spell(parse(source))
    return f"{source:.15g}" if isinstance(source, float) else str(source)


def _spelled_equation(text: str) -> str:
    return " = ".join(map(_spelled, sides_of_equation(text)))


def _from_function(function: Callable[..., Any], scope: Scope, sides: dict[str, Domain]) -> Expr:
    """It gets no argument for a discrete state, and whole numbers on an axis of them."""
    samples = {side: blind_guess(domain).centre for side, domain in sides.items() if domain.dimension}
    if not samples:
        raise InputError("between discrete states a term is a number or a formula, not a function.")
    samples = {side: sides[side].rounded(point[:, None])[:, 0] for side, point in samples.items()}
    seen = {variable(side, axis): one for side in samples for axis, one in enumerate(scope.names[side].flat)}
    return substitute(from_callable(function, samples), seen)


class FormulaProblem(FormulaSettings):
    """Your own equation, typed as formulas in x and y."""

    @cached_property
    def _constants(self) -> Scopes:
        """These know no unknowns, and so serve before the domain is known."""
        return Scopes(partial(ParameterScope, self.parameters, self.lambda_))

    @cached_property
    def _whole(self) -> Whole:
        """Of a problem that has `equation` or `equations`."""
        states = self._domain.states if isinstance(self._domain, States) else [("u", self._domain)]
        names, domains = map(list, zip(*states, strict=True))
        reading = Reading(self._texts, names, domains, self.parameters, self.lambda_)
        return Whole(reading, self._domain, self.start, self._as_kernel)

    @property
    def _scopes(self) -> Scopes:
        return self._whole.reading.scopes if self._texts else self._constants

    @cached_property
    def _domain(self) -> Domain:
        if self.states is not None:
            return states_of(self.states, self.parameters, self._constants.of((None,), (None,)).number)
        if isinstance(self.domain, dict) and "integers" not in self.domain:
            return shape_of(self.domain, self.dimension, self._constants)
        with at_key("domain"):
            sides = sides_of(self.domain, self.dimension)
            return box_of(sides, self._constants.of((None,) * len(sides), (None,) * len(sides)).number)

    @cached_property
    def _wiring(self) -> Wiring:
        assert isinstance(self._domain, States) and isinstance(self.kernel, dict)
        return Wiring(self._domain, self.kernel, self.forcing if isinstance(self.forcing, dict) else None)

    def _scope_on(self, target: Domain, source: Domain) -> Scope:
        return self._scopes.of(ranges_of(target), ranges_of(source))

    @property
    def _scope(self) -> Scope:
        """That of the equation; of a system, one in which at least the constants have their values."""
        return self._scope_on(*[NOWHERE if self.states else self._domain] * 2)

    def _hints(self, target: Domain, source: Domain) -> tuple[Expr, ...]:
        x, y, hints = variable("x", 0), variable("y", 0), []
        is_line = [side.dimension == 1 and side.kind == "box" for side in (target, source)]
        for index, given in enumerate(self.breakpoints):
            with at_key("breakpoints", index):
                place = self._scope.scalar(given)
                if place.depends & ON_Y or not (self.states or is_line[0]):
                    raise InputError("a breakpoint is a number or a formula in x, for an equation in one dimension.")
            if place.depends:
                hints += [y - place] * all(is_line)
            else:
                hints += [y - place] * is_line[1] + [x - place] * is_line[0]
        return tuple(hints)

    def _function(self, key: KeyPath, functions: Functions, *sides: Domain) -> Kernel:
        """The kernel under a key, with the domains of x and of y; or another formula, with that of x alone."""
        target, source, is_kernel = sides[0], sides[-1], len(sides) == 2
        scope, dimension = self._scope_on(target, source), max(1, target.dimension, source.dimension)
        given = reduce(lambda block, name: block[name], key[1:], getattr(self, str(key[0])))
        with at_key(*key):
            if key in functions:
                expression = _from_function(functions[key], scope, dict(zip("xy", sides, strict=False)))
            else:
                expression = scope.scalar(given)
            if not is_kernel and expression.depends & ON_Y:
                raise InputError("this is a function of x alone, but it uses y, the variable of integration.")
            for side, flag, domain in zip("xy", (ON_X, ON_Y), sides, strict=False):
                if expression.depends & flag and not domain.dimension:
                    name = str(key[-1]).split()[0 if side == "x" else -1]
                    raise InputError(
                        f"this uses {side}, itself or through a parameter, but '{name}' is discrete and has no {side}. "
                        "In 'a from b', x lies in a and y in b."
                    )
        return self._as_kernel(expression, target, source) if is_kernel else Kernel(expression, dimension)

    def _as_kernel(self, expression: Expr, target: Domain, source: Domain) -> Kernel:
        scope, dimension = self._scope_on(target, source), max(1, target.dimension, source.dimension)
        if target.dimension == source.dimension == 1 and target.kind == source.kind == "box" and source.bounded:
            expression = without_diagonal_noise(expression, (float(source.low[0]), float(source.high[0])))
        elif 1 < dimension <= NYSTROM_DIMENSIONS:
            expression = without_holes(expression)
        densities = {node: scope.densities[node] for node in ordered([expression]) if node in scope.densities}
        return Kernel(expression, dimension, self._hints(target, source), densities)

    def _system_part(self, key: str, names: dict[Key, str], functions: Functions) -> Kernel:
        states = self._wiring.domain.states
        blocks = {
            joins: self._function((key, name), functions, *(states[index].box for index in joins))
            for joins, name in names.items()
        }
        return Joined(blocks, self._domain.dimension)

    def _refuse_eigenproblems_keys(self, advice: str) -> None:
        for key in ("modes", "normalize", "explained", "spectrum"):
            if getattr(self, key) != self.defaults()[key]:
                raise InputError(f"this belongs to an eigenproblem: {advice}.", (key,))

    def _kernel_and_forcing(self, functions: Functions) -> tuple[Kernel, Kernel | None]:
        domain, is_forced = self._domain, self.forcing is not None
        if self._texts and self._whole.linear is not None:
            return self._whole.kernel_and_forcing(self._whole.linear)
        if self.states is None:
            self._scope_on(domain, domain)
            self._scopes.refuse_faults()
            kernel = self._function(("kernel",), functions, domain, domain)
            return kernel, self._function(("forcing",), functions, domain) if is_forced else None
        kernel = self._system_part("kernel", self._wiring.terms, functions)
        forcing = self._system_part("forcing", self._wiring.forcings, functions) if is_forced else None
        self.state_names()
        self._scopes.refuse_faults()
        return kernel, forcing

    def equation(self, functions: Mapping[Any, Callable[..., Any]] | None = None) -> Equation:
        """`functions` holds NumPy callables that stand in for the "kernel" or the "forcing".

        In a system their keys are pairs, such as ("kernel", "a from b").
        """
        if self._texts and self._whole.linear is None:
            self._refuse_eigenproblems_keys("remove it, since this equation is not linear")
            return self._whole.in_nonlinear_form()
        by_path = {key if isinstance(key, tuple) else (key,): one for key, one in (functions or {}).items()}
        kernel, forcing = self._kernel_and_forcing(by_path)
        lam = 1.0 if self._texts else self._scope.constant("lambda")
        if not np.isfinite(lam):
            raise InputError("it must be finite.", ("lambda",))
        if self.explained and self.modes > 1:
            raise InputError("give 'modes' or 'explained', not both.", ("explained",))
        if self.explained and self.spectrum != "largest":
            raise InputError("'explained' counts a covariance's largest eigenvalues. Ask for 'modes'.", ("spectrum",))
        if self.spectrum == "singular" and self.normalize == "mass":
            raise InputError("singular functions have unit L2 norm.", ("normalize",))
        if forcing is not None:
            self._refuse_eigenproblems_keys("remove it, or remove the forcing")
        if forcing is not None and forcing.source is ZERO:
            raise InputError(
                "with a forcing of 0, u = 0 solves it. Remove 'forcing' to get an eigenproblem.", ("forcing",)
            )
        if isinstance(self._domain, Sites) and self.modes > (count := np.count_nonzero(self._domain.weights)):
            raise InputError(f"{count} points have no more modes than that.", ("modes",))
        if self.states is not None and not self._texts:
            self._wiring.refuse_unreached()
        may_change_sign = self.modes > 1 or self.explained or self.spectrum in ("singular", "smallest-real")
        normalize = self.normalize or ("l2" if may_change_sign else "mass")
        found = Equation(kernel, self._domain, forcing, lam, self.modes, normalize, None, self.explained, self.spectrum)
        return replace(found, as_typed=self._whole.in_nonlinear_form) if self._texts else found

    def exact_solution(self) -> Exact | None:
        return None if self.exact is None else Exact(self._function(("exact",), {}, self._domain))

    def _names_in(self, scope: Scope) -> dict[str, Tensor]:
        return {name: scope.names[name] for name in (*self.parameters, "lambda") if name in scope.names}

    def names(self) -> dict[str, Tensor]:
        return self._names_in(self._scope)

    def definitions(self) -> dict[str, Definition]:
        return self._scope.definitions

    def state_names(self) -> list[dict[str, Tensor]]:
        states = self._domain.states if isinstance(self._domain, States) else ()
        return [self._names_in(self._scope_on(box, box)) for _, box in states]

    @property
    def _uses_lambda(self) -> bool:
        sides = [side for text in self._texts.values() for side in sides_of_equation(text)]
        return self.forcing is not None or (bool(sides) and "lambda" in names_in([*sides, *self.parameters.values()]))

    def numbers(self, derived: bool = False) -> dict[str, float]:
        """An element of a vector or a matrix is named as in a formula: A[0, 1]."""
        sources = self.parameters | ({"lambda": self.lambda_} if self._uses_lambda else {})
        found = numbers_in(sources, self._scope.names, derived)
        for name, array in self.definitions().items():  # a file's entries are data, and are varied only by name
            if derived and isinstance(array, np.ndarray) and array.size <= limits.FORMULA_OPERATIONS:
                found |= {f"{name}{list(index)}": float(value) for index, value in np.ndenumerate(array)}
        return found

    def sources_with(self, numbers: Mapping[str, Any]) -> tuple[dict[str, Any], Any]:
        """`parameters` and `lambda` with some numbers changed, all at once: one alone might give no valid problem."""
        parameters, arrays = dict(self.parameters), dict[str, Any]()
        for spelled, value in numbers.items():
            name, index = split_element(spelled)
            if isinstance(array := self.definitions().get(name), np.ndarray):
                arrays.setdefault(name, array.copy())[index] = value
            elif index:
                formulas = str([self.kernel, self.forcing, self._texts, self.parameters])
                is_covariance = re.search(rf"mvnormal_pdf\(.*,\s*{name}\s*\)", formulas) is not None
                parameters[name] = with_element(parameters[name], self._scope.names[name], index, value, is_covariance)
            elif name != "lambda":
                parameters[name] = value
        files = {name: {"file": shapes.hold({"values": array})} for name, array in arrays.items()}
        return parameters | files, numbers.get("lambda", self.lambda_)

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        parameters, lam = self.sources_with(numbers)
        settings: dict[str, Any] = dict(self) | {"parameters": parameters, "lambda_": lam}
        return type(self)(**settings)

    def varied(self, name: str, value: float) -> Self:
        return self.with_numbers({name: value})

    def describe(self) -> dict[str, str]:
        if self._texts:
            lines = self._whole.described({key: _spelled_equation(text) for key, text in self._texts.items()})
        elif self.states is not None:
            lines = self._wiring.equations(_spelled)
        else:
            lines = {"k(x, y)": _spelled(self.kernel)} | (
                {} if self.forcing is None else {"φ(x)": _spelled(self.forcing)}
            )
        for name, source in self.parameters.items():
            value = self._scope.names.get(name, np.empty(0))
            fixed = value.ndim == 0 and not value.item().depends
            lines[name] = f"{complexes.value_of(value.item()):.10g}" if fixed else _spelled(source)
        return lines
