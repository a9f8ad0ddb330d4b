"""The settings of `nystrom`, and which of them go together."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fe2kind_cli.settings import Count, Number, Positive, invalid
from fe2kind_cli.solvers.base import Solver


class NystromSettings(Solver):
    tolerance: Annotated[Positive, Field(lt=1)] | None = None
    """The relative error to reach. Left out: 1e-9 in one dimension, and less strict in more."""
    nodes: Annotated[Count, Field(ge=2)] | None = None
    """A fixed number of nodes per axis, in place of refinement."""
    rule: Literal["gauss", "trapezoid"] = "gauss"
    """The rule on fixed nodes."""
    least_squares: bool | None = None
    """On fixed nodes, fit u = Ku with unit mass. Left out: for the trapezoid rule on a Markov kernel."""
    interval: tuple[Number, Number] | None = None
    """Where fixed nodes lie on every axis. Left out: the domain, with infinite ends cut."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.nodes is None and (self.rule != "gauss" or self.least_squares or self.interval):
            raise invalid("'rule: trapezoid', 'least_squares' and 'interval' need a fixed number of 'nodes'.")
        if self.interval and not self.interval[0] < self.interval[1]:
            raise invalid("an interval is [low, high] with low < high.", "interval")
        return self
