"""runs.csv: a row for each run, and a column for each number in its record."""

import json
from collections.abc import Sequence
from typing import Any

from fe2kind_cli.results.formats import csv_text
from fe2kind_cli.results.outcome import ERRORS, Row
from fe2kind_cli.results.statistics import answers_of

_IDENTITY = ("problem", "solver", "label", "replicate", "seed", "status")
_ESTIMATES = ("mass", "mean", "variance", "eigenvalues", "eigenvalues_imag", "singular_values")
_ERRORS = ("reference", *ERRORS, "residual", "error")
_LAST = ("seconds", "warnings", "warning_codes", "scheme")

_MOST_STATES = 50  # that get columns; the record has them all

Cells = dict[str, Any]


def _cells(name: str, value: Any) -> Cells:
    """A list takes a column for each element, numbered from 0 for axes and from 1 for modes, unless it has one."""
    if not isinstance(value, list):
        return {name: value}
    if "values" in name:
        stem = name.replace("values", "value")
        return {stem + (f"_{mode}" if mode > 1 else ""): item for mode, item in enumerate(value, 1)}
    return {name if len(value) == 1 else f"{name}_{axis}": item for axis, item in enumerate(value)}


def _standing_cells(row: Row) -> Cells:
    cells = {"study": row["study"]} if row["study"] else {}
    cells |= {
        key: json.dumps(value) if isinstance(value, dict | list) else value for key, value in row["sweep"].items()
    }
    stderr = {f"stderr_{name}": value for name, value in (row["stderr"] or {}).items()}
    for name, value in ({name: row[name] for name in _IDENTITY + _ESTIMATES + _ERRORS} | stderr).items():
        cells |= {} if value is None and name not in _ERRORS else _cells(name, value)
    for name, state in list((row["states"] or {}).items())[:_MOST_STATES]:
        for key in ("share", "mean", "variance"):
            cells |= {} if state[key] is None else _cells(f"{key}({name})", state[key])
    cells |= {key: (row["character"] or {})[key] for key in ("stable", "trivial") if row["character"]}
    cells |= {f"critical_{place}": value for place, value in enumerate(row["critical"] or [], 1)}
    codes = " ".join(row["warning_codes"] or [])
    cells |= {"seconds": row["seconds"], "warnings": " ".join(row["warnings"]), "warning_codes": codes}
    return cells | ({"scheme": row.scheme} if row.scheme else {})


def _answer_cells(row: Row, taken: set[str]) -> Cells:
    """An answer's column has its bare name, or `report.name` if another column has that."""
    cells: Cells = {}
    for key, (value, error) in answers_of(row).items():
        bare = key.partition(".")[2]
        name = bare if (taken | cells.keys()).isdisjoint({bare, f"{bare}_error"}) else key
        cells |= {name: value, f"{name}_error": error}
    for quantity, derivatives in (row["sensitivity"] or {}).items():
        cells |= {f"d({quantity})/d({parameter})": value for parameter, value in derivatives.items()}
    for quantity, spread in (row["uncertainty"] or {}).items():
        cells |= {f"{key}({quantity})": value for key, value in spread.items()}
    return cells


def runs_csv(rows: Sequence[Row]) -> str:
    table = [_standing_cells(row) for row in rows]
    taken = {name for cells in table for name in cells}
    table = [cells | _answer_cells(row, taken) for cells, row in zip(table, rows, strict=True)]
    header = sorted(dict.fromkeys(name for cells in table for name in cells), key=lambda name: name in _LAST)
    return csv_text(header, ([cells.get(name) for name in header] for cells in table))
