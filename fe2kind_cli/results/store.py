"""What a result's folder holds, and reading it back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.points import grid_points
from fe2kind_cli.errors import InputError
from fe2kind_cli.results import formats
from fe2kind_cli.results.folder import PARTS, SUMMARY, Folder, damaged
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.sampling.walks import WalkSum
from fe2kind_cli.solvers.solution import Solution

SINGLE_FILES = ("config.yaml", SUMMARY, "solution.npz", "solution.csv", "solution.png")
EXPERIMENT_FILES = ("config.yaml", SUMMARY, "runs.npz", "runs.csv", "figure.png")
IDENTITY = ("problem", "solver", "label", "replicate", "seed", "output", "study", "sweep")
_ALL_AXES, _SOME_AXES = 20, 5  # in more dimensions each value of u costs much and says little
_STORE_KEYS = ("written_by", "format_version", "kind", "fingerprint", "files", "provenance", "config")


@dataclass
class Stored:
    """A result, on disk or about to be: one run, or the runs of an experiment."""

    config: dict[str, Any]
    rows: list[Row]
    single: bool


def axis_names(dimension: int) -> list[str]:
    return ["x"] if dimension == 1 else [f"x{axis}" for axis in range(dimension)]


def display_points(solution: Solution) -> Floats:
    """A grid over the window in one or two dimensions; above that, a line along each axis through the centre."""
    d, (low, high) = solution.equation.dimension, solution.window
    if isinstance(solution.function, WalkSum):
        return solution.function.nodes
    if d <= 2:
        return grid_points([np.linspace(a, b, 401 if d == 1 else 41) for a, b in zip(low, high, strict=True)])
    centre = np.array(solution.mean or (low + high) / 2)
    return np.hstack(
        [
            np.where(np.arange(d)[:, None] == k, np.linspace(low[k], high[k], 21), centre[:, None])
            for k in range(d if d <= _ALL_AXES else _SOME_AXES)
        ]
    )


def single_files(row: Row, config: dict[str, Any], fingerprint: str) -> dict[str, bytes]:
    """Every file of a single run but its figure. The table leaves out points at which u is infinite."""
    solution = row.outcome.solution()
    points = display_points(solution)
    values = solution.values(points)
    finite = np.isfinite(values).all(axis=1)
    x, u = points.T[finite], values[finite]
    header = [*axis_names(len(points)), "u", *(f"u{mode}" for mode in range(2, solution.modes + 1))]
    plain = {"x": x[:, 0] if len(points) == 1 else x, "u": u[:, 0] if solution.modes == 1 else u}
    columns = [x, u.real]
    if solution.is_complex:
        header, columns = header + [f"{name}_imag" for name in header[len(points) :]], [*columns, u.imag]
    return {
        "config.yaml": formats.config_bytes(config),
        "solution.npz": formats.npz_bytes(plain | row.outcome.arrays),
        "solution.csv": formats.csv_text(header, np.hstack(columns).tolist()).encode(),
        SUMMARY: formats.summary_bytes("run", fingerprint, config, SINGLE_FILES, row.summary() | {"form": row["form"]}),
    }


def stored_outcomes(folder: Folder) -> dict[str, Outcome]:
    """Every finished run of an experiment, merged or not. A retried run's success outranks its failure."""
    outcomes: dict[str, Outcome] = {}
    for path in [folder.file("runs.npz"), *sorted(folder.path.glob(PARTS))]:
        for key, outcome in formats.read_outcomes(path)[0].items():
            if key not in outcomes or outcomes[key].failed:
                outcomes[key] = outcome
    return outcomes


def read(path: Path) -> Stored:
    folder = Folder(path)
    summary = folder.summary()
    if summary is None:
        cause = "holds no fe2kind result" if path.is_dir() else "is not a folder" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Give the folder that `fe2kind run` wrote, such as outputs/<name>.")
    if summary["kind"] != "run":
        if summary.get("status") == "unfinished":
            raise InputError(f"the experiment in {path} is unfinished. The command that started it resumes it.")
        return Stored(summary["config"], formats.read_outcomes(folder.file("runs.npz"))[1], single=False)
    arrays = formats.read_npz(folder.file("solution.npz"))
    try:
        record = {key: value for key, value in summary.items() if key not in _STORE_KEYS + IDENTITY}
        outcome = Outcome(summary["config"]["problem"], record, arrays)
        outcome.solution()
        return Stored(summary["config"], [Row({key: summary[key] for key in IDENTITY}, outcome)], single=True)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder.file("solution.npz"), f"it does not fit its summary: {error}") from None
