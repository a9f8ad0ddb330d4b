"""Distributions that a config can name: for initial particles, reference measures and proposals."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.settings import Number, Settings, invalid

_DEFAULTS = {"normal": {"mean": 0.0, "sd": 1.0}, "uniform": {"low": 0.0, "high": 1.0}, "flat": {}}
Sampling = Literal["random", "stratified", "sobol"]


class Distribution(Settings):
    """A product of normal or uniform distributions, or the improper flat measure. A list gives a value per axis."""

    name: Literal["normal", "uniform", "flat"]
    mean: list[Number] | None = None
    sd: list[Number] | None = None
    low: list[Number] | None = None
    high: list[Number] | None = None
    sampling: Sampling = "random"
    """How initial particles are drawn."""

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @field_validator("mean", "sd", "low", "high", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return value if value is None or isinstance(value, list) else [value]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key in ("mean", "sd", "low", "high"):
            if getattr(self, key) is not None and key not in _DEFAULTS[self.name]:
                raise invalid(f"a {self.name} distribution has no '{key}'.", key)
        if self.sd is not None and min(self.sd, default=0) <= 0:
            raise invalid("'sd' must be positive.", "sd")
        return self

    def parameters(self, dimension: int) -> tuple[Floats, Floats]:
        """(mean, sd) or (low, high), each of shape (d, 1)."""
        if self.name == "flat":
            raise InputError("nothing can be drawn from 'flat': use normal or uniform.")
        found = []
        for key, default in _DEFAULTS[self.name].items():
            values = [default] if getattr(self, key) is None else getattr(self, key)
            if len(values) not in (1, dimension):
                raise InputError(f"'{key}' has {len(values)} values, but the equation has {dimension} dimension(s).")
            found.append(np.broadcast_to(np.array(values), dimension)[:, None])
        if self.name == "uniform" and (found[0] >= found[1]).any():
            raise InputError("'low' must be below 'high'.")
        return found[0], found[1]

    def draw(self, dimension: int, count: int, rng: np.random.Generator) -> Floats:
        from scipy.special import ndtri

        first, second = self.parameters(dimension)
        levels = _uniforms(self.sampling, dimension, count, rng)
        if self.name == "uniform":
            return np.asarray(first + (second - first) * levels)
        return np.asarray(first + second * ndtri(np.clip(levels, 1e-16, 1 - 1e-16)))


def _uniforms(sampling: Sampling, dimension: int, count: int, rng: np.random.Generator) -> Floats:
    if sampling == "sobol":
        from scipy.stats import qmc

        points = qmc.Sobol(dimension, rng=rng).random_base2(max(1, (count - 1).bit_length()))
        return np.ascontiguousarray(points[:count].T)
    levels = rng.random((dimension, count))
    if sampling == "stratified":
        return (np.array([rng.permutation(count) for _ in range(dimension)]) + levels) / count
    return levels
