"""Carry out a plan: claim its folder, solve what is not stored yet, and store the rest."""

import secrets
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from fe2kind_cli.config.blocks import solver_of
from fe2kind_cli.config.plan import Plan, Run
from fe2kind_cli.errors import InputError
from fe2kind_cli.experiment.executors import run_locally, run_on_cluster
from fe2kind_cli.experiment.solve import Progress, available_threads
from fe2kind_cli.experiment.worker import Task, run_one
from fe2kind_cli.figures.render import old_figures, render
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.results import formats, store
from fe2kind_cli.results.columns import runs_csv
from fe2kind_cli.results.folder import SUMMARY, Folder
from fe2kind_cli.results.journal import Journal
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.results.store import Stored


@dataclass(frozen=True)
class Options:
    force: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress = lambda stage, share: None
    notify: Callable[[str], None] = lambda message: None


class Work(NamedTuple):
    seed: int
    runs: list[Run]
    done: dict[str, Outcome]
    fingerprint: str

    @property
    def pending(self) -> list[Run]:
        """One run for each key that has no result yet. Failed runs are tried again."""
        return list(
            {run.key: run for run in self.runs if run.key not in self.done or self.done[run.key].failed}.values()
        )


def refuse_replacing(path: Path) -> InputError:
    return InputError(f"{path} holds the results of a different config. Add --force to replace them, or use --out.")


def _given(block: Any) -> Any:
    """Without the settings that are left out, among which are those that a later release has added."""
    return {key: value for key, value in block.items() if value is not None} if isinstance(block, dict) else block


def find_work(plan: Plan, force: bool) -> Work:
    """What the plan's folder already holds for it. Raises InputError if going on would replace something."""
    folder = Folder(plan.output)
    summary = folder.summary()
    folder.require_free(store.SINGLE_FILES if plan.single else store.EXPERIMENT_FILES)
    if summary is None or force:
        seed = secrets.randbelow(2**32) if plan.seed is None else plan.seed
        return Work(seed, plan.runs(seed), {}, plan.fingerprint)
    seed = summary["seed"] if plan.seed is None else plan.seed
    # A stored config.yaml, in which the solver's own choices are filled in, counts as the config that made it.
    keys = ("problem", "solver", *Asked.model_fields)
    refilled = plan.single and all(_given(summary["config"].get(key)) == _given(plan.config.get(key)) for key in keys)
    fingerprint = summary["fingerprint"] if refilled else plan.fingerprint
    same = summary["seed"] == seed and summary["fingerprint"] == fingerprint
    if summary["kind"] != ("run" if plan.single else "experiment") or (plan.single and not same):
        raise refuse_replacing(plan.output)
    work = Work(seed, plan.runs(seed), {} if plan.single else store.stored_outcomes(folder), fingerprint)
    if not same and not (summary["seed"] == seed and work.done.keys() <= {run.key for run in work.runs}):
        raise refuse_replacing(plan.output)  # an experiment that only grows replaces nothing
    return work


def _as_begun(work: Work, notify: Callable[[str], None]) -> list[Run]:
    """The pending runs. If the stored ones are of an earlier default, these keep to it, so that none are mixed."""
    stored = {
        run.case.label: (run, work.done[run.key])
        for run in work.runs
        if run.key in work.done and not work.done[run.key].failed
    }
    kept = {
        label: solver_of(run.case.solver).as_begun(outcome.record["settings"])
        for label, (run, outcome) in stored.items()
    }
    for label, settings in kept.items():
        if settings:
            notify(
                f"This folder keeps to the earlier default of {label} that began it: {settings}. --force starts anew."
            )
    return [
        run._replace(case=replace(run.case, solver=run.case.solver | kept.get(run.case.label, {})))
        for run in work.pending
    ]


def row_of(run: Run, output: Path, outcome: Outcome) -> Row:
    case = run.case
    names = (
        case.problem["name"],
        case.solver["name"],
        case.label,
        run.replicate,
        run.seed,
        str(output),
        case.study,
        case.point,
    )
    return Row(dict(zip(store.IDENTITY, names, strict=True)) | {"key": run.key}, outcome)


def figure_file(stored: Stored, notify: Callable[[str], None]) -> dict[str, bytes]:
    """The figure, unless drawing it fails: that must not cost the result."""
    try:
        return {"solution.png" if stored.single else "figure.png": render(stored, "png")}
    except Exception as error:
        notify(f"The result is stored without its figure, which could not be drawn: {error}")
        return {}


def execute(plan: Plan, options: Options) -> Stored:
    folder = Folder(plan.output)
    with folder.locked():
        work = find_work(plan, options.force)
        return (_single if plan.single else _experiment)(plan, work, folder, options)


def _single(plan: Plan, work: Work, folder: Folder, options: Options) -> Stored:
    run = work.runs[0]
    if options.scheduler:
        options.notify("A single run is solved on this machine; --scheduler serves experiments.")
    outcome = run_one(Task.of(run), options.jobs or available_threads(), False, options.progress)
    config = plan.config | {"solver": plan.config["solver"] | outcome.record["settings"], "seed": work.seed}
    stored = Stored(config, [row_of(run, plan.output, outcome)], single=True)
    options.progress("storing", None)
    files = store.single_files(stored.rows[0], config, work.fingerprint) | figure_file(stored, options.notify)
    folder.commit(files, folder.own_files() | old_figures(folder.path))
    return stored


def _experiment(plan: Plan, work: Work, folder: Folder, options: Options) -> Stored:
    config, pending, done = plan.config | {"seed": work.seed}, _as_begun(work, options.notify), work.done
    options.notify(f"{len(work.runs):,} runs: {len(pending):,} to solve, {len(done):,} already stored.")
    started = bool(done)  # a finished experiment stays readable while it grows
    journal, solved = Journal(folder), 0
    results = (
        run_on_cluster(pending, options.scheduler)
        if options.scheduler and pending
        else run_locally(pending, options.jobs)
    )
    try:
        with closing(results):
            for key, outcome in results:
                if not started:  # what --force replaces is kept until there is something to replace it with
                    _start(folder, plan, config)
                    started = True
                done[key], solved = outcome, solved + 1
                journal.add(key, outcome)
                options.progress(f"{solved:,} of {len(pending):,} runs", solved / len(pending))
    finally:
        journal.flush()
    stored = Stored(config, [row_of(run, plan.output, done[run.key]) for run in work.runs], single=False)
    options.progress("storing", None)
    write_experiment(folder, "experiment", plan.fingerprint, stored, done, options.notify)
    return stored


def _start(folder: Folder, plan: Plan, config: dict[str, Any]) -> None:
    files = store.shape_files(case.problem for case in plan.cases)
    body, names = {"status": "unfinished", "seed": config["seed"]}, {*store.EXPERIMENT_FILES, *files}
    files[SUMMARY] = formats.summary_bytes("experiment", plan.fingerprint, config, names, body)
    files |= {"config.yaml": formats.config_bytes(config), "runs.npz": formats.outcomes_bytes({})}
    folder.commit(files, folder.own_files() | old_figures(folder.path))


def worst_status(statuses: Iterable[str]) -> str:
    return max(statuses, key=["ok", "not-converged", "failed"].index)


def write_experiment(
    folder: Folder,
    kind: str,
    fingerprint: str,
    stored: Stored,
    outcomes: dict[str, Outcome],
    notify: Callable[[str], None],
) -> None:
    counts = Counter(row["status"] for row in stored.rows)
    body = {"status": worst_status(counts), "seed": stored.config.get("seed"), "runs": dict(counts)}
    files = store.shape_files(outcome.problem for outcome in outcomes.values())
    files |= {
        SUMMARY: formats.summary_bytes(kind, fingerprint, stored.config, {*store.EXPERIMENT_FILES, *files}, body),
        "config.yaml": formats.config_bytes(stored.config),
        "runs.npz": formats.outcomes_bytes(outcomes, stored.rows),
        "runs.csv": runs_csv(stored.rows).encode(),
    }
    folder.commit(files | figure_file(stored, notify), folder.own_files() | old_figures(folder.path))
