"""Turn syntax trees into expression graphs, resolving names against an allow-list."""

import math
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.formula import complexes, tables
from fe2kind_cli.formula.calculus import derivatives
from fe2kind_cli.formula.definitions import Definition, Function, Tabulated
from fe2kind_cli.formula.distributions import Density
from fe2kind_cli.formula.foreign import advice_on
from fe2kind_cli.formula.functions import FUNCTIONS, Tensor, tensor
from fe2kind_cli.formula.graph import Expr, apply, ordered, split_coefficient, substitute, variable
from fe2kind_cli.formula.indexing import element
from fe2kind_cli.formula.syntax import COMPARISONS, NAME, Tree, formula_error, parse


def _divide(top: Expr, bottom: Expr) -> Expr:
    """A division by a constant is kept as one, since x*(1/49) is below 1 at 49 and a step would show it."""
    return apply("ratio", top, bottom) if top.depends and bottom.op == "const" else top / bottom


def _tabulated(table: float, x: Expr) -> Expr:
    value = apply("piecewise", x, table)
    if value.op == "const" and math.isnan(value.value):
        raise InputError(f"it looks up {x.value:.10g}, but {tables.range_of(table)}.")
    return value


def truth(value: Expr) -> Expr:
    """1 where the value is not zero, else 0."""
    return value if value.op in ("positive", "nonnegative", "zero") else 1 - apply("zero", value)


_SIGNS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "+": Expr.__add__,
    "-": Expr.__sub__,
    "*": Expr.__mul__,
    "/": _divide,
    "<": lambda a, b: apply("positive", b - a),
    ">": lambda a, b: apply("positive", a - b),
    "<=": lambda a, b: apply("nonnegative", b - a),
    ">=": lambda a, b: apply("nonnegative", a - b),
    "==": lambda a, b: apply("zero", a - b),
    "!=": lambda a, b: 1 - apply("zero", a - b),
    "&": lambda a, b: apply("where", a, truth(b), 0.0),
    "|": lambda a, b: apply("where", a, 1.0, truth(b)),
}
CONSTANTS = {"pi": math.pi, "inf": math.inf, "Inf": math.inf, "infinity": math.inf, "e": math.e}
_NONLINEAR = (
    "u cannot stand here: the kernel is only the factor k(x, y) that multiplies u(y) under the integral. For a "
    "nonlinear equation, type it whole in place of 'kernel', as in equation: u(x) = 1 + integral(x*u(y)^2)."
)
_DEEPEST_CALL = 8  # each may be a formula as deep as the limit, and Python's stack must hold them all
_FIRST_STAND_IN = 10**6  # the axis of x that stands for an argument under a derivative; no point has so many
_RESERVED = ("x", "y", "pi", "π", "inf", "lambda", "λ", "and", "or")


Axes = tuple[range | None, ...]  # for each axis of x or y, its whole numbers if it has those only


class Scope:
    """The names that formulas may use: constants, the variables (if `dimension` > 0) and parameters."""

    def __init__(self, dimension: int = 0) -> None:
        self.names = {name: tensor(value) for name, value in CONSTANTS.items()}
        self._ranges: dict[Expr, range] = {}
        for side in "xy" if dimension else "":
            self.set_axes(side, (None,) * dimension)
        self._operations = 0
        self.densities: dict[Expr, Density] = {}
        self.definitions: dict[str, Definition] = {}
        self._calls: list[dict[str, Tensor]] = [{}]  # the arguments of each function that is being expanded

    def set_axes(self, side: str, axes: Axes) -> None:
        """Give "x" or "y" its shape."""
        coordinates = []
        for axis, numbers in enumerate(axes):
            coordinate = variable(side, axis)
            self._ranges.pop(coordinate, None)
            if numbers is not None:
                self._ranges[coordinate] = numbers
                coordinate = apply("whole", coordinate)
            coordinates.append(coordinate)
        self.names[side] = np.array(coordinates, dtype=object).reshape(() if len(axes) == 1 else -1)

    def require_free(self, name: str) -> None:
        if not re.fullmatch(NAME, name):
            raise InputError(f"'{name}' cannot be a parameter's name: use letters, digits and '_'.")
        if name in _RESERVED:
            raise InputError(f"'{name}' has a fixed meaning in formulas, so a parameter needs another name.")

    def define(self, name: str, value: Any) -> None:
        self.require_free(name)
        self.names[name] = self.value(value)

    def value(self, source: Any) -> Tensor:
        """A number, a formula, or nested lists of these."""
        if isinstance(source, list | tuple):
            return self._stack([self.value(item) for item in source])
        if isinstance(source, Expr):  # an open parameter
            return np.asarray(source, dtype=object)
        if isinstance(source, str):
            with np.errstate(all="ignore"):
                return self._build(parse(source), source)
        if isinstance(source, bool) or not isinstance(source, int | float) or source != source:
            raise InputError("a number or a formula is expected.")
        return tensor(source)

    def scalar(self, source: Any) -> Expr:
        value = self.value(source)
        if value.size != 1:
            raise InputError(f"the formula gives {value.size} values, not one. Reduce it with sum, prod or norm.")
        result: Expr = value.item()
        return result

    def constant(self, source: Any) -> complex:
        """A number that may be complex; a float if it is not."""
        value = self.scalar(source)
        if value.depends:
            raise InputError("a number is expected, but this depends on x or y.")
        return complexes.value_of(value)

    def number(self, source: Any) -> float:
        value = self.constant(source)
        if isinstance(value, complex):
            raise InputError("a real number is expected.")
        return value

    def _spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > limits.FORMULA_OPERATIONS:
            raise InputError(f"the formulas expand past the limit of {limits.FORMULA_OPERATIONS:,} operations.")

    def _stack(self, items: list[Tensor]) -> Tensor:
        if len({item.shape for item in items}) != 1 or items[0].ndim > 1:
            raise InputError("a list must be a vector, or a matrix with rows of equal length.")
        return np.stack(items)

    def _each(self, function: Callable[..., Expr], *values: Tensor, cost: int = 1) -> Tensor:
        shapes = {value.shape for value in values if value.ndim}
        if len(shapes) > 1:
            sizes = " and ".join("×".join(map(str, shape)) for shape in sorted(shapes))
            raise InputError(f"the sizes {sizes} do not match. A matrix product is written with '@'.")
        self._spend(cost * max(value.size for value in values))
        result = np.asarray(np.frompyfunc(function, len(values), 1)(*values), dtype=object)
        if any(map(_is_unbounded, result.flat)) and not any(_is_unbounded(e) for v in values for e in v.flat):
            raise InputError("this constant is not a finite number (the limit is about 1.8e308).")
        if any(part.op == "const" and math.isnan(part.value) for e in result.flat for part in complexes.parts(e)):
            raise InputError("this constant is not a number (NaN).")
        return result

    def _build(self, tree: Tree, text: str) -> Tensor:
        array = self._array_named(tree.children[0]) if tree.kind == "index" else None
        values = [] if array is None else [array]  # which is indexed as it is, with no node for each entry
        values += [self._build(child, text) for child in tree.children[len(values) :]]
        try:
            return np.asarray(self._combine(tree, values), dtype=object)
        except InputError as error:
            raise formula_error(str(error), text, tree.column) from None

    def _combine(self, tree: Tree, values: list[Tensor]) -> Any:
        match tree.kind:
            case "number":
                return self._literal(tree.text)
            case "name":
                return self._calls[-1][tree.text] if tree.text in self._calls[-1] else self._look_up(tree.text)
            case "call" if isinstance(self.definitions.get(tree.text.rstrip("'″")), Function | Tabulated):
                return self._call_defined(tree.text, values)
            case "call":
                return self._call(tree.text, values)
            case "index":
                return element(values[0], values[1:], self._ranges, self._each)
            case "list":
                self._spend(sum(value.size for value in values))
                return self._stack(values)
            case "negate":
                return self._each(Expr.__neg__, *values)
            case "power":
                return self._each(Expr.__pow__, *values)
        signs = [sign.text for sign in tree.signs]
        if signs[0] in COMPARISONS:  # a < b < c means a < b and b < c
            values = [self._each(_SIGNS[sign], *values[i : i + 2]) for i, sign in enumerate(signs)]
            signs = ["*"] * (len(values) - 1)
        result = values[0]
        for sign, value in zip(signs, values[1:], strict=True):
            result = self._matrix_product(result, value) if sign == "@" else self._each(_SIGNS[sign], result, value)
        return result

    def _literal(self, text: str) -> Any:
        size = float(text.rstrip("ij"))
        if math.isinf(size):
            raise InputError("this number is past the limit of about 1.8e308.")
        if text[-1] in self.names:
            other = "j" if text[-1] == "i" else "i"
            raise InputError(
                f"'{text[-1]}' is a parameter here. To multiply, write {text[:-1]}*{text[-1]}; "
                f"for an imaginary number, {text[:-1]}{other}."
            )
        return complexes.number(size * 1j) if text[-1] in "ij" else tensor(size)

    def _look_up(self, name: str) -> Tensor:
        if name in self.names:
            return self.names[name]
        if isinstance(defined := self.definitions.get(name), np.ndarray):
            self._spend(defined.size)
            return tensor(defined)
        if defined is not None:
            raise InputError(f"'{name}' is a function: write {name}(x) or {name}(y).")
        if name in FUNCTIONS:
            raise InputError(f"'{name}' is a function: write {name}({FUNCTIONS[name].arguments}).")
        if name == "u" and "y" in self.names:
            raise InputError(_NONLINEAR)
        if name in ("i", "j", "I"):
            raise InputError(f"unknown name '{name}'. The imaginary unit is written 1i.")
        raise InputError(
            f"unknown name '{name}'. {suggest(name, {*self.names, *self.definitions} - {'Inf', 'infinity'})}"
        )

    def _call(self, name: str, values: list[Tensor]) -> Any:
        if name not in FUNCTIONS:
            if name[-1] in "'″":
                raise InputError("only a function under 'parameters' has a derivative, as z'(y) of z(t).")
            if name in self.names or name in self.definitions:
                raise InputError(f"'{name}' is not a function. To multiply, write {name}*(...).")
            if name == "u" and "y" in self.names:
                raise InputError(_NONLINEAR)
            raise InputError(f"unknown function '{name}'. {advice_on(name, [*self.definitions, *FUNCTIONS])}")
        function = FUNCTIONS[name]
        if name in ("min", "max"):
            parts = values if len(values) > 1 else [np.asarray(entry, dtype=object) for entry in values[0].flat]
            return reduce(lambda a, b: self._each(function.build, a, b), parts)
        if name in ("normal_pdf", "normal_cdf") and len(values) == 1:
            values = [*values, tensor(0), tensor(1)]
        if len(values) != function.arguments.count(",") + 1:
            raise InputError(f"write {name}({function.arguments}); it was given {len(values)} argument(s).")
        if name.endswith("_pdf") and function.elementwise:
            return self._each(partial(self._density, name), *values, cost=10)
        if function.elementwise:
            return self._each(function.build, *values, cost=10 if name.endswith("df") else 1)
        self._spend(sum(value.size for value in values) ** (2 if name == "diag" else 1))
        return function.build(*values)

    def _array_named(self, tree: Tree) -> Tensor | None:
        is_global = tree.kind == "name" and tree.text not in self._calls[-1]
        defined = self.definitions.get(tree.text) if is_global else None
        return defined if isinstance(defined, np.ndarray) else None

    def _call_defined(self, spelled: str, values: list[Tensor]) -> Tensor:
        """A parameter that is a function, or with primes its derivative."""
        name = spelled.rstrip("'″")
        order = spelled.count("'") + 2 * spelled.count("″")
        if not order:
            return self._expanded(name, values)
        if len(values) != 1:
            raise InputError("only a function of one argument has a derivative.")
        stand_in = variable("x", _FIRST_STAND_IN + len(self._calls))
        slopes = self._expanded(name, [np.asarray(stand_in, dtype=object)])
        for _ in range(order):
            slopes = self._each(lambda entry: derivatives(entry, [stand_in])[0], slopes)
            self._spend(len(ordered(slopes.flat)))
        return self._each(lambda slope, value: substitute(slope, {stand_in: value}), slopes, values[0])

    def _expanded(self, name: str, values: list[Tensor]) -> Tensor:
        function = self.definitions[name]
        arguments = function.arguments if isinstance(function, Function) else ("x",)
        if len(values) != len(arguments):
            raise InputError(f"write {name}({', '.join(arguments)}); it was given {len(values)} argument(s).")
        if isinstance(function, Tabulated):
            return self._each(partial(_tabulated, function.number), values[0])
        assert isinstance(function, Function)
        if len(self._calls) > _DEEPEST_CALL:
            raise InputError(f"functions call each other past the limit of {_DEEPEST_CALL} deep.")
        self._spend(1)
        self._calls.append(dict(zip(arguments, values, strict=True)))
        try:
            return self.value(function.source)
        except InputError as error:
            raise InputError(f"in {name}({', '.join(arguments)}), {error}") from None
        finally:
            self._calls.pop()

    def _density(self, name: str, *arguments: Expr) -> Expr:
        """It is noted, so that particles can draw from it."""
        value: Expr = FUNCTIONS[name].build(*arguments)
        coefficient, node = split_coefficient(value)
        if node.depends:
            self.densities[node] = Density(name.removesuffix("_pdf"), arguments, coefficient)
        return value

    def _matrix_product(self, left: Tensor, right: Tensor) -> Tensor:
        left, right = np.atleast_1d(left, right)
        if left.shape[-1] != len(right):
            raise InputError(f"'@' cannot join sizes {left.shape[-1]} and {len(right)}.")
        self._spend(left.size * right.size // len(right))
        return np.asarray(left @ right, dtype=object)


def _is_unbounded(entry: Expr) -> bool:
    return any(part.op == "const" and math.isinf(part.value) for part in complexes.parts(entry))
