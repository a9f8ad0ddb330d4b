"""Combine the replicates of an experiment."""

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fe2kind_cli.results.outcome import Row

K = TypeVar("K", bound=Hashable)


class Combined(NamedTuple):
    value: float
    error: float | None  # the standard error over replicates; None for one


def grouped(rows: Iterable[Row], key: Callable[[Row], K]) -> dict[K, list[Row]]:
    groups: dict[K, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def show_value(value: Any) -> str:
    return (
        f"{value:.6g}"
        if isinstance(value, float)
        else json.dumps(value)
        if isinstance(value, dict | list)
        else str(value)
    )


def sweep_axes(rows: Sequence[Row]) -> list[str]:
    """The swept keys that vary, without those that are tied to earlier ones."""
    axes: list[str] = []
    points = list({json.dumps(row["sweep"]): row["sweep"] for row in rows}.values())

    def distinct(keys: list[str]) -> int:
        return len({json.dumps([point.get(key) for key in keys]) for point in points})

    for key in dict.fromkeys(key for point in points for key in point):
        axes += [key] if distinct([*axes, key]) > distinct(axes) else []
    return axes


def metric_of(row: Row, name: str) -> float | None:
    """A number of a run. Of a list it is the first: the first axis, or the largest eigenvalue."""
    value = row["eigenvalues" if name == "eigenvalue" else name]
    return value[0] if isinstance(value, list) else value  # type: ignore[no-any-return]


def combine(rows: Sequence[Row], name: str, average: str = "mean") -> Combined | None:
    """`average` is mean, median, mse (the mean square) or rmse. Runs that share one solve count once."""
    found = {row["key"]: metric_of(row, name) for row in rows}
    values = np.array([value for value in found.values() if value is not None]) ** (2 if average.endswith("mse") else 1)
    if not len(values):
        return None
    value, error = float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
    if average == "median":  # half the distance between the order statistics that bracket it 68% of the time
        reach = 0.5 / np.sqrt(len(values))
        value, error = (
            float(np.median(values)),
            error and float(np.ptp(np.quantile(values, [0.5 - reach, 0.5 + reach])) / 2),
        )
    if average == "rmse":
        return Combined(value**0.5, error and error / 2 / value**0.5)
    return Combined(value, error)
