"""Formulas for quantities: those of an equation, and what can be read from its solution.

Each thing that is read, a *functional*, stands in the graph as a coordinate of y, which a quantity has no other use
for.
"""

from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.complexes import complex_of
from fe2kind_cli.formula.functions import Tensor
from fe2kind_cli.formula.graph import ON_X, Expr, ordered, substitute, variable
from fe2kind_cli.formula.scope import Axes, Scope
from fe2kind_cli.formula.syntax import Tree
from fe2kind_cli.formula.unknowns import has_coordinate, state_of, unknowns_in
from fe2kind_cli.problems.domains import ranges_of
from fe2kind_cli.questions.fields import FIELDS, LEFT, U, fields_in, stand_in


class FunctionalKind(Enum):
    VALUE = "u"
    LEFT_VALUE = "left_u"
    INTEGRAL = "integral"
    ROOT = "root"
    MASS = "mass"
    MEAN = "mean"
    VARIANCE = "variance"
    EIGENVALUE = "eigenvalue"


class Functional(NamedTuple):
    kind: FunctionalKind
    arguments: tuple[Expr, ...] = ()  # a point's coordinates, or the integrand; of a root, the function and its limits
    axis: int = 0  # or of an eigenvalue, its mode


FIRST_SLOT = 2
_MOMENTS = ("mass", "mean", "variance")
_SPECTRA = ("eigenvalue", "eigenvalues", "singular_values")


def uses(expression: Expr, variables: tuple[Expr, ...]) -> bool:
    return not set(variables).isdisjoint(ordered([expression]))


def varies_with_x(expression: Expr) -> bool:
    return bool(expression.depends & ON_X) or uses(expression, FIELDS)


class QuantityScope(Scope):
    """With `is_complex`, u and the eigenvalue have imaginary parts."""

    def __init__(self, equation: Equation, parameters: dict[str, Tensor], is_complex: bool) -> None:
        super().__init__()
        self._equation, self._is_complex = equation, is_complex
        self._is_singular = equation.spectrum == "singular" or equation.pair_of is not None
        self._enter(ranges_of(equation.domain), parameters)
        self.functionals: list[Functional] = []
        self.quantities: dict[str, Expr] = {}
        self.names |= parameters | dict.fromkeys({*_MOMENTS, *_SPECTRA} - parameters.keys(), np.empty(0))

    def _enter(self, axes: Axes, parameters: dict[str, Tensor]) -> None:
        self._axes, self._parameters = axes, parameters
        self.set_axes("x", axes)

    def _number(self, parts: tuple[Expr, Expr], is_complex: bool) -> Expr:
        return complex_of(*parts) if is_complex else parts[0]

    def _read(self, functional: Functional, is_complex: bool) -> Expr:
        if functional not in self.functionals:
            self.functionals.append(functional)
        return self._number(stand_in(FIRST_SLOT + self.functionals.index(functional)), is_complex)

    def _need_eigenproblem(self, name: str) -> None:
        if self._equation.forcing is not None:
            raise InputError(f"'{name}' belongs to an eigenproblem, and this equation has a forcing.")

    def _unknown(self, state: int) -> Expr:
        """What a parameter that holds a state reads of it."""
        return self._number(U, self._is_complex)

    def _parameter(self, name: str) -> Tensor:
        """One in y alone, such as a survival rate, is a function of the variable of integration, which here is x."""
        to_x = {variable("y", axis): variable("x", axis) for axis in range(self._equation.dimension)}

        def read(entry: Expr) -> Expr:
            states = {node: state_of(node) for node in unknowns_in(entry)}
            if has_coordinate(entry, "x") and (has_coordinate(entry, "y") or any(node.op == "y" for node in states)):
                raise InputError(f"'{name}' depends on both x and y, so it cannot stand in a quantity.")
            if None in states.values():
                raise InputError(f"'{name}' holds an integral over y. In a quantity, write that integral over x.")
            return substitute(entry, to_x | {node: self._unknown(state or 0) for node, state in states.items()})

        return np.asarray(np.frompyfunc(read, 1, 1)(self._parameters[name]), object)

    def _spectrum(self, name: str) -> Tensor:
        """The first eigenvalue, or a vector of all that were asked for."""
        self._need_eigenproblem(name)
        if self._is_singular != (name == "singular_values"):
            other = "singular_values[0]" if self._is_singular else "'spectrum: singular'"
            raise InputError(f"'{name}' does not go with this problem's spectrum. Use {other}.")
        if name != "eigenvalue" and self._equation.explained:
            raise InputError(f"'{name}' needs a known number of them. Give 'modes' in place of 'explained'.")
        is_complex = self._is_complex and not self._is_singular
        modes = range(1 if name == "eigenvalue" else self._equation.modes)
        values = np.array([self._read(Functional(FunctionalKind.EIGENVALUE, axis=j), is_complex) for j in modes])
        return values.reshape(()) if name == "eigenvalue" else values

    def _build(self, tree: Tree, text: str) -> Tensor:
        try:
            return super()._build(tree, text)
        except InputError as error:
            name = tree.children[0].text if tree.kind == "index" else ""
            if (
                name not in _SPECTRA[1:]
                or name in self._parameters
                or "spectrum" in str(error)
                or "forcing" in str(error)
                or "explained" in str(error)
            ):
                raise
            raise InputError(f"{error} The problem's 'modes' says how many {name} there are.") from None

    def _look_up(self, name: str) -> Tensor:
        if name in self.quantities:
            return np.asarray(self.quantities[name], dtype=object)
        if name in self._parameters:
            return self._parameter(name)
        if name in _SPECTRA:
            return self._spectrum(name)
        if name in _MOMENTS and self._is_singular:
            raise InputError(f"singular functions have no '{name}'. Use integral(...) of u(x) or left_u(x).")
        if name == "mass":
            return np.asarray(self._read(Functional(FunctionalKind(name)), self._is_complex), dtype=object)
        if name in _MOMENTS:
            axes = range(self._equation.dimension)
            return np.squeeze(
                [self._read(Functional(FunctionalKind(name), axis=axis), self._is_complex) for axis in axes]
            )
        if name in ("u", "left_u"):
            raise InputError(f"write {name}(x) inside an integral, or {name}(0) for its value at a point.")
        if name == "y":
            raise InputError("in a quantity the variable of integration is x.")
        return super()._look_up(name)

    def _function(self, kind: FunctionalKind, values: list[Tensor]) -> Expr:
        point, x = tuple(entry for value in values for entry in value.flat), tuple(self.names["x"].flat)
        if len(point) != len(x):
            raise InputError(f"a point has {len(x)} coordinate(s), and this has {len(point)}.")
        if point == x:
            return self._number(U if kind is FunctionalKind.VALUE else LEFT, self._is_complex)
        self._require_fixed(kind.value, point)
        return self._read(Functional(kind, point), self._is_complex)

    def _require_fixed(self, name: str, point: tuple[Expr, ...]) -> None:
        if any(map(varies_with_x, point)):
            raise InputError(f"{name} takes x itself or a fixed point, and no other function of x.")
        if any(entry.op == "complex" for entry in point):
            raise InputError("a point's coordinates are real.")

    def _integral(self, integrand: Expr) -> Expr:
        return self._read(Functional(FunctionalKind.INTEGRAL, (integrand,)), integrand.op == "complex")

    def _root(self, values: list[Tensor]) -> Expr:
        if len(values) != 3 or any(value.size != 1 for value in values):
            raise InputError("write root(f, low, high), which is the x between the two at which f changes its sign.")
        function, *limits = (value.item() for value in values)
        read = fields_in(function)
        box = self._equation.system.domain.states[read[0][0] if read else 0].box
        if box.dimension != 1 or box.whole.any() or isinstance(self._equation.domain, Shape):
            raise InputError("a root is sought on a line.")
        if function.op == "complex" or uses(function, LEFT) or any(is_left for _, is_left in read):
            raise InputError("the function in root(...) is real, and holds no left eigenfunction.")
        if any(map(varies_with_x, limits)) or not all(np.isfinite(one.value) for one in limits if one.op == "const"):
            raise InputError("the limits of root(...) are finite numbers.")
        if any(one.op == "const" and not box.contains(np.array([[one.value]]))[0] for one in limits):
            raise InputError(f"a limit of root(...) lies outside the domain {box}.")
        return self._read(Functional(FunctionalKind.ROOT, (function, *limits)), False)

    def _call(self, name: str, values: list[Tensor]) -> Any:
        if name == "left_u":
            self._need_eigenproblem(name)
        if name in ("u", "left_u"):
            return self._function(FunctionalKind(name), values)
        if name == "root":
            return self._root(values)
        if name != "integral":
            return super()._call(name, values)
        if len(values) != 1:
            raise InputError("write integral(f), which is over the whole domain. For a part, multiply by (x > 2).")
        return self._each(self._integral, values[0])

    def quantity(self, source: str | float) -> Expr:
        expression = self.scalar(source)
        if varies_with_x(expression):
            raise InputError("this is a function of x, not a number. Take integral(...) of it, or use a point.")
        return expression
