"""The parameters of a formula problem, for x and y of given shapes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fe2kind_cli.errors import InputError
from fe2kind_cli.formula import complexes
from fe2kind_cli.formula.definitions import function_of, signature
from fe2kind_cli.formula.functions import Tensor
from fe2kind_cli.formula.graph import ON_PARAMETERS
from fe2kind_cli.formula.scope import Axes, Scope
from fe2kind_cli.formula.syntax import parse
from fe2kind_cli.problems.files import definition_of
from fe2kind_cli.problems.parameters import in_order, key_of, names_in, used_as


@contextmanager
def at_key(*key: str | int) -> Iterator[None]:
    """Give an error the key of the setting that is being read."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


class ParameterScope(Scope):
    """A parameter's fault is kept until it is used, since in a system y[1] makes sense in some terms only."""

    def __init__(self, parameters: dict[str, Any], lam: Any, x: Axes, y: Axes) -> None:
        super().__init__()
        self.set_axes("x", x)
        self.set_axes("y", y)
        self.faults: dict[str, InputError] = {}
        if "lambda" in parameters:
            with at_key("parameters", "lambda"):
                self.define("lambda", None)  # refused: it has a key of its own
        sources = parameters | {"lambda": lam}
        for key in in_order(sources):
            try:
                self._define(key, sources[key])
            except InputError as error:
                self.faults[used_as(key, sources[key])] = error

    def _define(self, key: str, source: Any) -> None:
        name, arguments = signature(key)
        with at_key(*key_of(key)):
            if key == "lambda":
                value = self.scalar(source)
                is_open = value.depends == ON_PARAMETERS
                self.names[key] = np.asarray(value if is_open else complexes.number(self.constant(source)), object)
            elif not arguments and not isinstance(source, dict):
                self.define(key, source)
            else:
                self.require_free(name)
                if name in self.definitions:
                    raise InputError(f"'{name}' is defined twice.")
                is_file = isinstance(source, dict)
                self.definitions[name] = definition_of(name, **source) if is_file else function_of(arguments, source)
                if not is_file:
                    self._try_out(arguments, source)

    def _try_out(self, arguments: tuple[str, ...], source: Any) -> None:
        """Find a function's faults on its own line. Its arguments have no shapes yet, so only names are tried."""
        if isinstance(source, str):
            parse(source)
        for name in names_in(source) if isinstance(source, str | list) else [None]:
            if name in self.faults:
                raise self.faults[name]
            if name is None:
                self.value(source)
            elif not name.endswith("()") and name not in (*arguments, *self.definitions):
                self._look_up(name)

    def value(self, source: Any) -> Tensor:
        for name in names_in(source) if self.faults else ():
            if name in self.faults:
                raise self.faults[name]
        return super().value(source)


class Scopes:
    """One scope for each pair of shapes that is asked for."""

    def __init__(self, make: Callable[[Axes, Axes], ParameterScope]) -> None:
        self._make = make
        self._made: dict[tuple[Axes, Axes], ParameterScope] = {}

    def of(self, x: Axes, y: Axes) -> ParameterScope:
        if (x, y) not in self._made:
            self._made[x, y] = self._make(x, y)
        return self._made[x, y]

    def refuse_faults(self) -> None:
        """Of the parameters that make sense in none of the scopes."""
        *others, last = self._made.values()
        for name, fault in last.faults.items():
            if all(name in scope.faults for scope in others):
                raise fault
