"""The table of draws: how it is kept in a solution's arrays, summed up, and written as CSV."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.results.formats import csv_text
from fe2kind_cli.results.outcome import Row

STATUSES = ("ok", "not-converged", "failed")
LEVELS = (0.025, 0.5, 0.975)  # the median, and the ends of a 95% interval
_ROWS_AT_ONCE = 20_000  # written, since a row of Python's floats takes ten times the memory


class DrawTable(NamedTuple):
    parameters: list[str]
    quantities: list[str]
    values: Floats  # (draws, parameters)
    statuses: Ints  # in STATUSES
    answers: Floats  # (draws, quantities, 2): each value and its error, or NaN

    @classmethod
    def stored(cls, details: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "DrawTable":
        names, answers = details["uncertain"], np.where(arrays["draws_known"], arrays["draws_answers"], np.nan)
        return cls(names["parameters"], names["quantities"], arrays["draws_values"], arrays["draws_status"], answers)

    def arrays(self) -> dict[str, Floats]:
        """No NaN is stored."""
        is_known = np.isfinite(self.answers)
        numbers = {"values": self.values, "status": self.statuses, "answers": np.where(is_known, self.answers, 0)}
        return {f"draws_{name}": one for name, one in (numbers | {"known": is_known}).items()}

    def columns(self, rows: slice = slice(None)) -> dict[str, Floats]:
        found = dict(zip(self.parameters, self.values[rows].T, strict=True))
        found["status"] = np.array(STATUSES)[self.statuses[rows]]
        for name, (value, error) in zip(self.quantities, self.answers[rows].transpose(1, 2, 0), strict=True):
            found |= {name: value, f"{name}_error": error}
        return found

    def known(self, quantity: str) -> Floats:
        values = self.answers[:, self.quantities.index(quantity), 0]
        return np.asarray(values[np.isfinite(values)])

    def summary(self) -> dict[str, dict[str, float | None]]:
        return {name: _summary(self.known(name)) for name in self.quantities}


def _summary(values: Floats) -> dict[str, float | None]:
    low, median, high = np.quantile(values, LEVELS) if len(values) else [np.nan] * 3
    with np.errstate(all="ignore"):
        mean = values.mean() if len(values) else np.nan
        sd = values.std(ddof=1) if len(values) > 1 else np.nan
    found = {"mean": mean, "sd": sd, "median": median, "low": low, "high": high}
    return {key: float(value) if np.isfinite(value) else None for key, value in found.items()}


def _lines(columns: dict[str, Floats], header: Sequence[str], count: int) -> bytes:
    """What is not known is left empty."""
    cells = [map(str, columns[name].tolist()) if name in columns else [""] * count for name in header]
    return ("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").replace(",nan", ",").encode()


def draws_csv(rows: Sequence[Row], is_single: bool) -> Iterator[bytes]:
    """In an experiment, the first column is the row of runs.csv that a draw belongs to."""
    drawn = {run: row for run, row in enumerate(rows, 1) if row["uncertainty"]}
    tables = {run: DrawTable.stored(row["details"], row.outcome.arrays) for run, row in drawn.items()}
    names = dict.fromkeys(name for table in tables.values() for name in table.columns(slice(0)))
    header = [*names] if is_single else ["run", *names]
    yield csv_text(header, []).encode()
    for run, table in tables.items():
        for start in range(0, len(table.values), _ROWS_AT_ONCE):
            columns = table.columns(slice(start, start + _ROWS_AT_ONCE))
            count = len(columns["status"])
            yield _lines({"run": np.full(count, run)} | columns, header, count)
