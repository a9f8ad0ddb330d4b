"""Combine the replicates of an experiment."""

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from fe2kind_cli.results.outcome import Row

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)


class Combined(NamedTuple):
    value: float
    error: float | None  # the standard error over replicates; for one, the run's own if it has any


def grouped(rows: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return groups


def show_value(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return json.dumps(value) if isinstance(value, dict | list) else str(value)


def sweep_axes(rows: Sequence[Row]) -> list[str]:
    """The swept keys that vary, without those that are tied to earlier ones."""
    axes: list[str] = []
    points = list({json.dumps(row["sweep"]): row["sweep"] for row in rows}.values())

    def distinct(keys: list[str]) -> int:
        return len({json.dumps([point.get(key) for key in keys]) for point in points})

    for key in dict.fromkeys(key for point in points for key in point):
        axes += [key] if distinct([*axes, key]) > distinct(axes) else []
    return axes


def answers_of(row: Row) -> dict[str, Combined]:
    """What `find` found and what `report` names, with the run's own errors, as `found.L` or `report.run_length`."""
    answers = {
        f"found.{name}": Combined(value, row["found_error"][name]) for name, value in (row["found"] or {}).items()
    }
    for name, answer in (row["report"] or {}).items():
        parts = {name: answer["value"], f"{name}_imag": answer.get("imag")}
        answers |= {f"report.{key}": Combined(part, answer["error"]) for key, part in parts.items() if part is not None}
    return answers


def answer_names(rows: Iterable[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in answers_of(row)))


def largest_first(elasticities: dict[str, float | None]) -> list[str]:
    return sorted(elasticities, key=lambda parameter: -abs(elasticities[parameter] or 0))


def metric_of(row: Row, name: str) -> float | None:
    """A number of a run. Of a list it is the first: the first axis, or the largest eigenvalue."""
    if "." in name:
        return answers_of(row)[name].value if name in answers_of(row) else None
    value = (row["eigenvalues"] or row["singular_values"]) if name == "eigenvalue" else row[name]
    return value[0] if isinstance(value, list) else value  # type: ignore[no-any-return]


def combine(rows: Sequence[Row], name: str, average: str = "mean") -> Combined | None:
    """`average` is mean, median, mse (the mean square) or rmse. Runs that share one solve count once."""
    found = {row["key"]: metric_of(row, name) for row in rows}
    values = np.array([value for value in found.values() if value is not None]) ** (2 if average.endswith("mse") else 1)
    if not len(values):
        return None
    if len(values) == 1 and "." in name and not average.endswith("mse"):
        return next(answers_of(row)[name] for row in rows if name in answers_of(row))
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
