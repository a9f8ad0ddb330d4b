"""The Gaussian process state space model of the paper's section 5.3."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.distributions import normal_pdf
from fe2kind_cli.formula.graph import Opaque, call, variable
from fe2kind_cli.inputs.tables import read_columns
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.settings import Count, Extended, Natural, NonNegative, Number, Positive, Settings, Text, fold, invalid

_USUAL_HEADINGS = (("x", "z"), ("x", "y"), ("input", "output"), ("inputs", "outputs"))


class TrainingData(Settings):
    inputs: list[Number]
    outputs: list[Number]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if not 0 < len(self.inputs) == len(self.outputs) <= limits.TRAINING_ROWS:
            raise invalid(f"the data needs an output for each input, and from 1 to {limits.TRAINING_ROWS:,} rows.")
        return self


@dataclass(frozen=True, eq=False)
class _Posterior:
    """A Gaussian process's posterior mean or standard deviation at y, or its slope."""

    problem: "GpSsm"
    inputs: Floats
    whitener: Floats  # the inverse Cholesky factor of the data's covariance
    weights: Floats | None  # for the mean; None for the standard deviation
    slope: bool = False

    def __call__(self, *values: Floats) -> Floats:
        y, signal, length = values[0], self.problem.signal_sd, self.problem.length_scale
        parts = []
        for part in np.array_split(np.ravel(y), 1 + np.size(y) * len(self.inputs) // 2**18):
            distance = (part[:, None] - self.inputs) / length
            c = signal**2 * np.exp(-0.5 * distance**2)
            wanted = -c * distance / length if self.slope else c
            if self.weights is not None:
                parts.append(wanted @ self.weights)
                continue
            white = c @ self.whitener.T
            sd = np.sqrt(signal**2 - np.einsum("ij,ij->i", white, white))
            parts.append(-np.einsum("ij,ij->i", white, wanted @ self.whitener.T) / sd if self.slope else sd)
        return np.concatenate(parts).reshape(np.shape(y))

    def partial(self, index: int) -> Opaque:
        assert not self.slope, "no solver needs a second derivative in y"
        return replace(self, slope=True)


class GpSsm(Problem):
    """The equilibrium density of a state space model whose transition is a Gaussian process fitted to data."""

    data: TrainingData | None = None
    """A table of inputs and outputs. Left out, the paper's recipe makes one."""
    columns: tuple[Text, Text] | None = None
    """The table's input and output columns, by name or by number from 1."""
    data_seed: Natural = 0
    data_points: Count = 20
    data_noise_sd: NonNegative = 5.0
    """The noise that the recipe adds to its outputs."""
    length_scale: Positive = 3.59
    signal_sd: Positive = 4.21
    noise_variance: Positive = 1.0
    """The noise that the Gaussian process assumes."""
    domain: tuple[Extended, Extended] = (-np.inf, np.inf)

    @model_validator(mode="before")
    @classmethod
    def _read_table(cls, settings: Any, info: ValidationInfo) -> Any:
        """Replace a path by the numbers, so that neither a stored result nor a worker needs the file."""
        keys = {fold(str(key)): key for key in settings} if isinstance(settings, dict) else {}
        if "data" not in keys or not isinstance(settings[keys["data"]], str | Path):
            return settings
        path = Path((info.context or {}).get("folder", ".")) / Path(settings[keys["data"]]).expanduser()
        columns = settings.get(keys.get("columns"))
        try:
            chosen = [str(name) for name in columns] if isinstance(columns, list | tuple) else None
            table = read_columns(path, 2, chosen, _USUAL_HEADINGS)
        except InputError as error:
            raise invalid(str(error), keys["data"]) from None
        return settings | {keys["data"]: {"inputs": table[:, 0].tolist(), "outputs": table[:, 1].tolist()}}

    def _training(self) -> tuple[Floats, Floats]:
        if self.data is not None:
            return np.array(self.data.inputs), np.array(self.data.outputs)
        if self.data_points > limits.TRAINING_ROWS:
            raise InputError(f"the limit is {limits.TRAINING_ROWS:,}.", ("data_points",))
        rng = np.random.default_rng(self.data_seed)
        x = rng.uniform(-5, 5, self.data_points)
        return x, 0.01 * x**3 - 0.2 * x**2 + 0.2 * x + self.data_noise_sd * rng.standard_normal(len(x))

    def equation(self) -> Equation:
        inputs, outputs = self._training()
        covariance = self.signal_sd**2 * np.exp(-0.5 * ((inputs[:, None] - inputs) / self.length_scale) ** 2)
        if self.noise_variance < 1e-10 * self.signal_sd**2:
            raise InputError(
                "below 1e-10 of signal_sd² the posterior variance is lost in rounding.", ("noise_variance",)
            )
        whitener = np.linalg.inv(np.linalg.cholesky(covariance + self.noise_variance * np.eye(len(inputs))))
        mean, sd = (
            call(_Posterior(self, inputs, whitener, weights), variable("y", 0))
            for weights in (whitener.T @ (whitener @ outputs), None)
        )
        return Equation(Kernel(normal_pdf(variable("x", 0), mean, sd), 1), Domain.from_sides([self.domain]))

    def describe(self) -> dict[str, str]:
        fit = f"the posterior of a Gaussian process fitted to {len(self._training()[0])} points"
        return {"k(x, y)": "normal_pdf(x, mean(y), sd(y))", "mean, sd": fit}
