"""What a result's folder holds, and reading it back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fe2kind_cli.errors import InputError
from fe2kind_cli.results import formats
from fe2kind_cli.results.display import table_of
from fe2kind_cli.results.folder import PARTS, SUMMARY, Folder, damaged
from fe2kind_cli.results.outcome import Outcome, Row

SINGLE_FILES = ("config.yaml", SUMMARY, "solution.npz", "solution.csv", "solution.png")
EXPERIMENT_FILES = ("config.yaml", SUMMARY, "runs.npz", "runs.csv", "figure.png")
IDENTITY = ("problem", "solver", "label", "replicate", "seed", "output", "study", "sweep")
_STORE_KEYS = ("written_by", "format_version", "kind", "fingerprint", "files", "provenance", "config")


@dataclass
class Stored:
    """A result, on disk or about to be: one run, or the runs of an experiment."""

    config: dict[str, Any]
    rows: list[Row]
    single: bool


def single_files(row: Row, config: dict[str, Any], fingerprint: str) -> dict[str, bytes]:
    """Every file of a single run but its figure."""
    table = table_of(row.outcome.solution())
    return {
        "config.yaml": formats.config_bytes(config),
        "solution.npz": formats.npz_bytes(table.arrays | row.outcome.arrays),
        "solution.csv": formats.csv_text(table.header, table.rows).encode(),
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
