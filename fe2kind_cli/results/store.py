"""What a result's folder holds, and reading it back."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fe2kind_cli.config.blocks import Block
from fe2kind_cli.config.load import parse_plan
from fe2kind_cli.config.plan import Run
from fe2kind_cli.equation.domains.mesh import Mesh
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.errors import InputError
from fe2kind_cli.inputs import shapes
from fe2kind_cli.results import formats
from fe2kind_cli.results.display import table_of
from fe2kind_cli.results.files import Content
from fe2kind_cli.results.folder import PARTS, SUMMARY, Folder, damaged
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.results.uncertainty import draws_csv
from fe2kind_cli.results.vtu import solution_fields, vtu_parts

SINGLE_FILES = ("config.yaml", SUMMARY, "solution.npz", "solution.csv", "solution.png")
EXPERIMENT_FILES = ("config.yaml", SUMMARY, "runs.npz", "runs.csv", "figure.png")
IDENTITY = ("problem", "solver", "label", "replicate", "seed", "output", "study", "sweep")
# Before the key of a run that --force was to solve anew, in an experiment of format 3 that was left unfinished.
REPLACED = "replaced-"
_STORE_KEYS = ("written_by", "format_version", "kind", "fingerprint", "files", "provenance", "config")


@dataclass
class Stored:
    """A result, on disk or about to be: one run, or the runs of an experiment."""

    config: dict[str, Any]
    rows: list[Row]
    single: bool
    written: Sequence[str] = ()  # of an experiment that has just run: the files for people, if it was stored
    note: str | None = None  # that it is unfinished


def shape_files(problems: Iterable[Block]) -> dict[str, Content]:
    """The meshes, point sets and tables of some problems or studies, so that their result needs no other file."""
    return {name: formats.npz_bytes(arrays) for name, arrays in shapes.named_in(problems).items()}


def draws_files(rows: Sequence[Row], is_single: bool) -> dict[str, Content]:
    return {"draws.csv": draws_csv(rows, is_single)} if any(row["uncertainty"] for row in rows) else {}


def single_files(row: Row, config: dict[str, Any], fingerprint: str) -> dict[str, Content]:
    """Every file of a single run but its figure."""
    solution = row.outcome.solution()
    table, domain = table_of(solution), solution.equation.domain
    files = shape_files([row.outcome.problem, config]) | draws_files([row], is_single=True)
    files |= {
        "config.yaml": formats.config_bytes(config),
        "solution.npz": formats.npz_bytes(table.arrays | row.outcome.arrays),
        "solution.csv": formats.csv_text(table.header, table.rows).encode(),
    }
    if isinstance(domain, Shape) and domain.vertices is not None and domain.dimension <= 3:
        mesh = domain if isinstance(domain, Mesh) else None
        files["solution.vtu"] = vtu_parts(domain.vertices, mesh, solution_fields(solution, domain.vertices))
    if "branch" in solution.arrays:
        files["branch.csv"] = formats.csv_text(
            solution.details["branch_columns"], solution.arrays["branch"].tolist()
        ).encode()
    body = row.summary() | {"form": row["form"]}
    return files | {SUMMARY: formats.summary_bytes("run", fingerprint, config, {*SINGLE_FILES, *files}, body)}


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
    for name in (name for name in summary["files"] if isinstance(name, str) and shapes.NAME.fullmatch(name)):
        shapes.hold_stored(folder.file(name))
    if summary["kind"] != "run":
        if summary.get("status") == "unfinished":
            return _unfinished(folder, summary)
        return Stored(summary["config"], formats.read_outcomes(folder.file("runs.npz"))[1], single=False)
    arrays = formats.read_npz(folder.file("solution.npz"))
    try:
        record = {key: value for key, value in summary.items() if key not in _STORE_KEYS + IDENTITY}
        outcome = Outcome(summary["config"]["problem"], record, arrays)
        outcome.solution()
        return Stored(summary["config"], [Row({key: summary[key] for key in IDENTITY}, outcome)], single=True)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(folder.file("solution.npz"), f"it does not fit its summary: {error}") from None


def row_of(run: Run, output: Path, outcome: Outcome) -> Row:
    case = run.case
    names = case.problem["name"], case.solver["name"], case.label
    place = run.replicate, run.seed, str(output), case.study, case.point
    return Row(dict(zip(IDENTITY, names + place, strict=True)) | {"key": run.key}, outcome)


def _unfinished(folder: Folder, summary: dict[str, Any]) -> Stored:
    """As far as it got. Its config says which place each stored run has."""
    outcomes = stored_outcomes(folder)
    plan = parse_plan(formats.config_bytes(summary["config"]), folder.path / "config.yaml")
    runs = plan.runs(summary["seed"])
    found = [(run, outcomes.get(run.key) or outcomes.get(REPLACED + run.key)) for run in runs]
    rows = [row_of(run, folder.path, outcome) for run, outcome in found if outcome is not None]
    note = (
        f"The experiment in {folder.path} is unfinished: {len(rows):,} of its {len(runs):,} runs are stored. "
        "The command that started it resumes it, without --force."
    )
    if not rows:
        raise InputError(note)
    return Stored(summary["config"], rows, single=False, note=note)
