"""The top level of a config, and the description of its figure."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.settings import Count, Natural, Number, Settings, Text, invalid


def _printable(text: str) -> str:
    if re.search("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]", text) or len(text) > 200:
        raise invalid("it must be one line of at most 200 printable characters.")
    return text


Label = Annotated[Text, AfterValidator(_printable)]
METRICS = [
    "ise", "w1", "residual", "seconds", "mass", "eigenvalue", "mean", "variance", "mass_error", "mean_error",
    "variance_error", "eigenvalue_error",
]  # fmt: skip


class Panel(Settings):
    """One panel of an experiment's figure."""

    kind: Literal["metric", "ratio", "solutions", "trace", "transition"] = "metric"
    study: Text | None = None
    """Left out, all runs are drawn."""
    title: Label | None = None
    x: Text | None = None
    """The swept key along the axis. Left out, the first."""
    x_label: Label | None = None
    y: Annotated[Text, Field(examples=METRICS)] = "ise"
    """A metric, a quantity of `report`, or the parameter of `find`."""
    average: Literal["mean", "median", "mse", "rmse"] = "mean"
    """How replicates are combined."""
    slope: Number | None = None
    """Draw a line proportional to x^slope."""
    solver: Label | None = None
    """A label: the numerator of a ratio, or the density that a transition starts from."""
    against: Text | None = None
    """For a ratio: a formula in x to measure the ISE against, in place of the exact solution."""
    draws: Annotated[Count, Field(le=10**6)] = 20_000


class Study(Asked):
    """What to run. In `studies`, a key that is left out is taken from the top level."""

    problem: Any = None
    solver: Any = None
    solvers: list[Any] | None = None
    sweep: dict[str, Any] | None = None
    replicates: Count | None = None


class Config(Study):
    seed: Annotated[Natural, Field(lt=2**128)] | None = None
    """Left out, one is drawn and recorded."""
    output: Label | None = None
    """The result's folder. Left out: outputs/<the config's stem>."""
    studies: dict[Label, Study] | None = None
    """Named parts of one experiment, which may differ in their problem."""
    figure: Annotated[list[Panel], Field(max_length=12)] | None = None


class Labelled(Settings):
    label: Label
