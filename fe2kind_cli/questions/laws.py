"""The key `uncertain`: a table of draws, or a law for each parameter."""

import zlib
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.settings import Count, Number, Positive, Settings, Text, invalid

USUAL_COUNT = 1000  # which places a 2.5% quantile to about a tenth of a standard deviation
_KEYS = {
    "normal": [{"mean", "sd"}],
    "lognormal": [{"meanlog", "sdlog"}, {"mu", "sigma"}],
    "uniform": [{"low", "high"}],
    "beta": [{"a", "b"}, {"alpha", "beta"}],
    "gamma": [{"shape", "rate"}, {"shape", "scale"}],
}


class Law(Settings):
    name: Literal["normal", "lognormal", "uniform", "beta", "gamma"]
    mean: Number | None = None
    sd: Positive | None = None
    meanlog: Number | None = None
    sdlog: Positive | None = None
    mu: Number | None = None
    sigma: Positive | None = None
    low: Number | None = None
    high: Number | None = None
    a: Positive | None = None
    b: Positive | None = None
    alpha: Positive | None = None
    beta: Positive | None = None
    shape: Positive | None = None
    rate: Positive | None = None
    scale: Positive | None = None

    @property
    def given(self) -> dict[str, float]:
        """In the order of the fields, which is that of NumPy's arguments."""
        return {key: value for key, value in self if key != "name" and value is not None}

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if set(self.given) not in _KEYS[self.name]:
            order = list(type(self).model_fields)
            choices = (" and ".join(f"'{key}'" for key in sorted(keys, key=order.index)) for keys in _KEYS[self.name])
            raise invalid(f"a {self.name} law takes {', or '.join(choices)}.")
        if self.name == "uniform" and not self.given["low"] < self.given["high"]:
            raise invalid("'low' must be below 'high'.")
        return self

    def draws(self, parameter: str, count: int, seed: int) -> Floats:
        """Each parameter has a stream of its own, so that a law for another changes none of its draws."""
        generator = np.random.default_rng([seed, zlib.crc32(parameter.encode())])
        first, second = self.given.values()
        return np.asarray(getattr(generator, self.name)(first, 1 / second if self.rate else second, count))


class Uncertain(Settings):
    draws: Text | None = None
    """A table with a column for each parameter that varies."""
    laws: dict[Text, Law] | None = None
    count: Annotated[Count, Field(ge=2, le=limits.DRAWS)] | None = None
    """Of the draws from the laws."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.draws is None) == (not self.laws):
            raise invalid("give either 'draws', a table's path, or 'laws'.")
        if self.draws is not None and self.count is not None:
            raise invalid("every row of the table is solved, so this goes with 'laws' only.", "count")
        return self
