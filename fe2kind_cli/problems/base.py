"""What a problem is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import TYPE_CHECKING, Annotated, NamedTuple, Self

from pydantic import Field, ValidationError

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.definitions import Definition
from fe2kind_cli.formula.functions import Tensor, tensor
from fe2kind_cli.settings import Count, Settings

if TYPE_CHECKING:
    from fe2kind_cli.equation.equation import Equation

Dimension = Annotated[Count, Field(le=limits.DIMENSION)]
Modes = Annotated[Count, Field(le=limits.MODES)]


class Exact(NamedTuple):
    """A known solution, or first eigenfunction, for the metrics alone."""

    function: Callable[[Floats], Floats]  # from points (d, n) to values (n,)
    mean: list[float] | None = None
    variance: list[float] | None = None
    eigenvalue: float | None = None
    normalised: bool = False  # False: the moments are still to be found, and an eigenfunction's scale is free
    mass: float | None = None


class Problem(Settings):
    """Subclasses declare their settings as fields. The first line of their docstring is shown by `fe2kind list`."""

    def equation(self) -> Equation:
        raise NotImplementedError

    def exact_solution(self) -> Exact | None:
        return None

    def describe(self) -> dict[str, str]:
        """The kernel and the forcing in words or formulas, for `fe2kind check`."""
        return {}

    def names(self) -> dict[str, Tensor]:
        """What a quantity's formula may use: by default, the settings that are numbers."""
        numbers = {key: value for key, value in self.as_config().items() if type(value) in (int, float)}
        return {key: tensor(value) for key, value in numbers.items()}

    def definitions(self) -> dict[str, Definition]:
        """The functions and the large arrays that a quantity's formula may use too."""
        return {}

    def state_names(self) -> list[dict[str, Tensor]]:
        """Of a system with named states: the same for each state, where x and y have its shape."""
        return []

    def numbers(self, derived: bool = False) -> dict[str, float]:
        """The parameters that can be varied by any small amount. `derived` adds those that others determine."""
        return {key: value for key, value in self.as_config().items() if isinstance(value, float)}

    def varied(self, name: str, value: float) -> Self:
        """The problem with one of its `numbers` changed. Raises InputError if it cannot have that value."""
        try:
            return self.model_validate(self.as_config() | {name: value})
        except ValidationError as failure:
            raise InputError(f"{name} cannot be {value:.10g}: {failure.errors()[0]['msg']}.") from None

    def with_numbers(self, numbers: Mapping[str, float]) -> Self:
        """With several of the `numbers` changed."""
        return reduce(lambda problem, change: problem.varied(*change), numbers.items(), self)
