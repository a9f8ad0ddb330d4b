"""The `run` and `compare` commands."""

import json
import sys
from collections import Counter
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from fe2kind_cli import limits
from fe2kind_cli.cli import tables, terminal
from fe2kind_cli.config.load import load_plan, parse_plan
from fe2kind_cli.config.plan import Plan
from fe2kind_cli.config.studies import Selection
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.experiment.backlog import find_backlog
from fe2kind_cli.experiment.comparison import compare_folders
from fe2kind_cli.experiment.executors import RESUME
from fe2kind_cli.experiment.options import Options
from fe2kind_cli.experiment.runner import execute, worst_status
from fe2kind_cli.inputs.text import within_limit
from fe2kind_cli.results.columns import runs_csv
from fe2kind_cli.results.folder import Folder
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.results.statistics import show_value
from fe2kind_cli.results.store import Stored, row_of
from fe2kind_cli.solvers.verdict import Code

_EXIT = {"ok": 0, "failed": 1, "not-converged": 3}
_MOST_WARNINGS = 6


@dataclass(frozen=True)
class Request:
    out: Path | None
    settings: list[str]
    style: str  # table, json or csv
    jobs: int | None
    force: bool
    scheduler: str | None
    dry_run: bool
    figure: bool


def read_plan(config: Path, settings: list[str], selection: Selection | None = None) -> Plan:
    if str(config) != "-":
        with terminal.progress_bar() as progress:  # a large mesh takes a while
            progress("reading", None)
            return load_plan(config, settings, selection)
    data = within_limit(sys.stdin.buffer.read(limits.CONFIG_BYTES + 1), limits.CONFIG_BYTES, "standard input")
    return parse_plan(data, None, settings, selection)


def run(config: Path, request: Request) -> int:
    plan = read_plan(config, request.settings)
    return _exit_status(_carry_out(replace(plan, output=request.out or plan.output), request))


def compare(sources: list[Path], names: list[str] | None, request: Request) -> int:
    folders = [source for source in sources if source.is_dir()]
    if folders and (len(folders) < len(sources) or request.settings or request.dry_run):
        raise InputError(
            "stored results are compared as they are: not mixed with configs, nor with --set or --dry-run."
        )
    if folders:
        options = Options(request.force, notify=terminal.note, figure=request.figure)
        stored, output = compare_folders(folders, names, request.out, options)
        _report(stored, request.style, output)
        rows = stored.rows
    else:
        plans = [read_plan(source, request.settings, Selection(names)) for source in sources]
        outputs = [_comparison_folder(plan, request.out, len(plans)) for plan in plans]
        if len(set(outputs)) < len(outputs):
            raise InputError("two of these configs would be stored in one folder. Rename one, or give it an 'output'.")
        rows = [
            row
            for plan, output in zip(plans, outputs, strict=True)
            for row in _carry_out(replace(plan, output=output), request)
        ]
    if request.style == "csv" and rows:
        terminal.emit(runs_csv(rows))
    return _exit_status(rows)


def _comparison_folder(plan: Plan, out: Path | None, configs: int) -> Path:
    """Without --out, a comparison steps aside for the same config's single run."""
    if out is not None:
        return out if configs == 1 else out / plan.output.name
    beside = Path(f"{plan.output}-compare")
    return beside if beside.is_dir() or (Folder(plan.output).summary() or {}).get("kind") == "run" else plan.output


def _exit_status(rows: list[Row]) -> int:
    statuses = ("failed" if Code.DRAWS_FAILED in (row["warning_codes"] or ()) else row["status"] for row in rows)
    return _EXIT[worst_status(["ok", *statuses])]


def _carry_out(plan: Plan, request: Request) -> list[Row]:
    for note in plan.notes:
        terminal.note(note)
    if request.dry_run:
        _list_work(plan, request)
        return []
    try:
        with terminal.progress_bar() as progress:
            options = Options(request.force, request.jobs, request.scheduler, progress, terminal.note, request.figure)
            stored = execute(plan, options)
    except KeyboardInterrupt:
        kept = " The same command resumes the draws." * ("uncertain" in plan.config) if plan.single else f" {RESUME}"
        terminal.note(f"Interrupted.{kept}")
        raise
    except SolveError as error:
        if plan.single and request.style == "json":
            row = row_of(plan.runs(plan.seed or 0)[0], plan.output, Outcome.failure(plan.cases[0].problem, str(error)))
            terminal.emit(json.dumps(row.summary() | {"output": None, "seed": plan.seed}) + "\n")
        raise
    _report(stored, request.style, plan.output)
    return stored.rows


def _report(stored: Stored, style: str, output: Path) -> None:
    rows = stored.rows
    if stored.single:
        for warning in rows[0]["warnings"]:
            terminal.warn(warning)
    else:
        _summarise_warnings(rows)
    if style == "json":
        terminal.emit("".join(json.dumps(row.summary(), allow_nan=False) + "\n" for row in rows))
    elif style == "table" and stored.single:
        tables.show_single(rows[0])
    elif style == "table":
        tables.show_comparison(rows)
    if stored.written:
        terminal.note(f"Stored in {output}: {' and '.join(stored.written)}.")


def _summarise_warnings(rows: list[Row]) -> None:
    """One line for each kind of warning, failures first. A failure's kind is its words, without their numbers."""
    counts: Counter[tuple[bool, str]] = Counter()
    examples: dict[tuple[bool, str], tuple[str, dict[str, None]]] = {}
    for row in rows:
        for warning, code in zip_longest(row["warnings"], row["warning_codes"] or []):
            words = "".join(letter for letter in warning if letter.isalpha())
            kind = not row.outcome.failed, words if code in (None, "other", "failed") else code
            counts[kind] += 1
            examples.setdefault(kind, (warning, {}))[1][row["label"]] = None
    for kind in sorted(counts, key=lambda kind: kind[0])[:_MOST_WARNINGS]:
        warning, labels = examples[kind]
        (terminal.warn if kind[0] else terminal.error)(
            f"{counts[kind]:,} run(s) of {', '.join(labels)}{'' if kind[0] else ' failed'}: {warning}"
        )
    if len(counts) > _MOST_WARNINGS:
        terminal.warn(f"{len(counts) - _MOST_WARNINGS} more kind(s) of warning are in runs.csv.")


def _list_work(plan: Plan, request: Request) -> None:
    backlog = find_backlog(plan, request.force)
    pending = {run.key for run in backlog.pending}
    if request.style == "json":
        for run in backlog.runs:
            identity = row_of(run, plan.output, Outcome(run.case.problem, {}, {})).summary()
            terminal.emit(json.dumps(identity | {"stored": run.key not in pending}) + "\n")
        return
    to_do = Counter(id(run.case) for run in backlog.runs if run.key in pending)
    lines = [["study", "problem", "solver", "at", "runs", "to do"]]
    for case in plan.cases:
        point = ", ".join(f"{key}={show_value(value)}" for key, value in case.point.items())
        lines.append(
            [case.study or "", case.problem["name"], case.label, point, str(case.replicates), str(to_do[id(case)])]
        )
    used = [index for index in range(len(lines[0])) if any(line[index] for line in lines[1:])]
    terminal.table([[line[index] for index in used] for line in lines])
    terminal.emit(
        terminal.printable(f"{len(backlog.runs):,} run(s), {len(pending):,} to solve, into {plan.output}") + "\n"
    )
