"""Sweeps: every combination of some lists and ranges, with other settings tied to them by formulas."""

import itertools
import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from fe2kind_cli import limits
from fe2kind_cli.config.blocks import validate
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.formula.functions import tensor
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.settings import Count, Number, Settings, fold

Point = dict[str, Any]


class Range(Settings):
    from_: Number = Field(alias="from")
    to: Number
    count: Annotated[Count, Field(le=limits.SWEEP_POINTS)]
    scale: Literal["linear", "log"] = "linear"
    round: bool = False
    """Round to whole numbers, as counts need."""

    def values(self) -> list[float | int]:
        if self.scale == "log" and not self.from_ * self.to > 0:
            raise InputError("a logarithmic range cannot touch or cross 0.")
        values = (np.geomspace if self.scale == "log" else np.linspace)(self.from_, self.to, self.count)
        return list(dict.fromkeys(round(value) if self.round else float(f"{value:.12g}") for value in values))


def _number(source: Any, known: Point) -> float:
    scope = Scope()
    for key, value in known.items():
        if isinstance(value, int | float):
            scope.names[key.rsplit(".", 1)[-1]] = tensor(value)
    for key in known:
        source = source.replace(key, key.rsplit(".", 1)[-1])
    return scope.number(source)


def _number_if_any(value: Any) -> Any:
    """A number written as `1/3` as that number; anything else as it is."""
    try:
        number = Scope().number(value) if isinstance(value, str) else math.inf
    except InputError:
        return value
    return number if math.isfinite(number) else value


class Sweep:
    """Keys are paths into `problem` or `solver`, or plain variables. A text value is a formula in earlier keys."""

    def __init__(self, entries: dict[str, Any]) -> None:
        self.entries: dict[str, list[Any] | str] = {}
        for key, value in entries.items():
            try:
                self.entries[_proper_key(key)] = self._entry(key, value)
            except InputError as error:
                error.key = error.key or ("sweep", key)
                raise
        self.axes = [key for key, value in self.entries.items() if isinstance(value, list)]
        self.size = math.prod(len(self.entries[key]) for key in self.axes)
        if self.size > limits.SWEEP_POINTS:
            raise InputError(f"the sweep has {self.size:,} points; the limit is {limits.SWEEP_POINTS:,}.", ("sweep",))
        ties = " ".join(value for value in self.entries.values() if isinstance(value, str))
        for key in self.entries:
            if "." not in key and key not in ties:
                raise InputError(
                    f"nothing uses '{key}'. To sweep a setting, write problem.{key} or solver.{key}.", ("sweep", key)
                )

    @staticmethod
    def _entry(key: str, value: Any) -> list[Any] | str:
        if isinstance(value, dict):
            return validate(Range, value, ("sweep", key)).values()
        if value is None or value == []:
            raise InputError("it needs a list of values, a range or a formula.")
        if isinstance(value, list):
            return [_number_if_any(item) for item in value]
        return value if isinstance(value, str) else [value]

    def points(self) -> list[Point]:
        points = [
            dict(zip(self.axes, values, strict=True))
            for values in itertools.product(*(self.entries[k] for k in self.axes))
        ]
        for key, formula in self.entries.items():
            for point in points if isinstance(formula, str) else ():
                try:
                    point[key] = _number(formula, point)
                except InputError as error:
                    raise InputError(str(error), ("sweep", key)) from None
        return points


def _proper_key(key: str) -> str:
    head, dot, rest = key.partition(".")
    if dot and fold(head) not in ("problem", "solver"):
        raise InputError(f"a swept path starts with 'problem.' or 'solver.'. {suggest(head, ['problem', 'solver'])}")
    return f"{fold(head)}.{rest}" if dot else key
