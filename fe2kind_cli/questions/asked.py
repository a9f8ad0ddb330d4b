"""The keys `report`, `sensitivity`, `find`, `follow` and `uncertain`, as a config or a call gives them."""

import math
from typing import Any, Self

from pydantic import field_validator, model_validator

from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.syntax import sides_of
from fe2kind_cli.questions.laws import Uncertain
from fe2kind_cli.settings import Number, Settings, Text, invalid


class Find(Settings):
    """The value of a parameter at which a quantity meets a target."""

    parameter: Text
    between: tuple[Number, Number]
    """An interval at whose ends the quantity lies on either side of the target."""
    so_that: str
    """Such as `run_length = 500`. Each side is a formula, as a quantity is."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.between[0] == self.between[1]:
            raise invalid("the two ends must differ.", "between")
        try:
            sides_of(self.so_that)
        except InputError:
            raise invalid("write it with one '=', as in run_length = 500.", "so_that") from None
        return self

    @property
    def sides(self) -> list[str]:
        return [side.strip() for side in sides_of(self.so_that)]


class Follow(Settings):
    """A branch of solutions, traced from the first value until the parameter leaves the interval."""

    parameter: Text
    between: tuple[Number, Number]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.between[0] == self.between[1] or not all(map(math.isfinite, self.between)):
            raise invalid("the two ends must be finite, and differ.", "between")
        return self


class Asked(Settings):
    report: dict[Text, str | float] | None = None
    """Named quantities, such as `u(0)` or `integral(u(x)*(x > 2))`."""
    sensitivity: list[Text] | Text | None = None
    """The parameters to take derivatives by, or `all`."""
    find: Find | None = None
    follow: Follow | None = None
    uncertain: Uncertain | None = None

    @field_validator("report", mode="before")
    @classmethod
    def _formulas(cls, report: Any) -> Any:
        if report is not None and not isinstance(report, dict):
            raise invalid("give each quantity a name, as in report: {run_length: u(0)}.")
        for name, formula in (report or {}).items():
            if isinstance(formula, bool) or not isinstance(formula, str | int | float):
                raise invalid("a formula is expected. Inside {...}, quote one that holds a comma or a bracket.", name)
        return report

    @field_validator("sensitivity", mode="before")
    @classmethod
    def _names(cls, names: Any) -> Any:
        is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        if names is not None and not isinstance(names, str) and not is_list:
            raise invalid("a list of parameters' names is expected, or 'all'.")
        return names

    def questions(self) -> dict[str, Any]:
        """The keys that are given, as a config would hold them."""
        given = {key: value for key, value in self.as_config().items() if key in Asked.model_fields and value}
        return given | ({"uncertain": self.uncertain.model_dump(exclude_none=True)} if self.uncertain else {})

    @property
    def of_a_draw(self) -> "Asked":
        """What is asked again at each draw."""
        return Asked(report=self.report, find=self.find)
