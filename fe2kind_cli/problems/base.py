"""What a problem is."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, NamedTuple

from pydantic import Field

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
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
