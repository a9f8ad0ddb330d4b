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
from fe2kind_cli.experiment.executors import Results, run_locally
from fe2kind_cli.experiment.solve import Progress
from fe2kind_cli.experiment.worker import Task, run_one
from fe2kind_cli.figures.render import old_figures, render
from fe2kind_cli.host import available_threads
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.results import formats, store
from fe2kind_cli.results.columns import runs_csv
from fe2kind_cli.results.folder import SUMMARY, Folder
from fe2kind_cli.results.journal import Journal
from fe2kind_cli.results.outcome import Outcome, Row
from fe2kind_cli.results.store import Stored

_REPLACED = "replaced-"  # before the key of such a run, in an unfinished experiment


@dataclass(frozen=True)
class Options:
    force: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    progress: Progress = lambda stage, share: None
    notify: Callable[[str], None] = lambda message: None
    figure: bool = True


class Work(NamedTuple):
    seed: int
    runs: list[Run]
    done: dict[str, Outcome]
    fingerprint: str
    replaced: dict[str, Outcome]  # good runs that --force solves anew; each stays until that has worked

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


def _good_runs(folder: Folder, runs: list[Run]) -> dict[str, Outcome]:
    """Those of the runs that the folder holds. --force also replaces a folder that cannot be read."""
    try:
        stored = store.stored_outcomes(folder)
    except InputError:
        return {}
    found = ((run.key, stored.get(key)) for run in runs for key in (_REPLACED + run.key, run.key))
    return {key: outcome for key, outcome in found if outcome is not None and not outcome.failed}


def find_work(plan: Plan, force: bool) -> Work:
    """What the plan's folder already holds for it. Raises InputError if going on would replace something."""
    folder = Folder(plan.output)
    summary = folder.summary()
    folder.require_free(store.SINGLE_FILES if plan.single else store.EXPERIMENT_FILES)
    if summary is None or force:
        runs = plan.runs(seed := secrets.randbelow(2**32) if plan.seed is None else plan.seed)
        return Work(seed, runs, {}, plan.fingerprint, {} if plan.single else _good_runs(folder, runs))
    seed = summary["seed"] if plan.seed is None else plan.seed
    # A stored config.yaml, in which the solver's own choices are filled in, counts as the config that made it.
    keys = ("problem", "solver", *Asked.model_fields)
    refilled = plan.single and all(_given(summary["config"].get(key)) == _given(plan.config.get(key)) for key in keys)
    fingerprint = summary["fingerprint"] if refilled else plan.fingerprint
    same = summary["seed"] == seed and summary["fingerprint"] == fingerprint
    if summary["kind"] != ("run" if plan.single else "experiment") or (plan.single and not same):
        raise refuse_replacing(plan.output)
    stored = {} if plan.single else store.stored_outcomes(folder)
    replaced = {key.removeprefix(_REPLACED): stored.pop(key) for key in list(stored) if key.startswith(_REPLACED)}
    work = Work(seed, plan.runs(seed), stored, fingerprint, replaced)
    if not same and not (summary["seed"] == seed and work.done.keys() <= {run.key for run in work.runs}):
        raise refuse_replacing(plan.output)  # an experiment that only grows replaces nothing
    return work


def _as_begun(work: Work, notify: Callable[[str], None]) -> list[Run]:
    """The pending runs. If the stored ones are of an earlier default, these keep to it, so that none are mixed."""
    good = [run for run in work.runs if run.key in work.done and not work.done[run.key].failed]
    kept = {
        group: solver_of(run.case.solver).as_begun(work.done[run.key].record["settings"])
        for group, run in {(run.case.study, run.case.label): run for run in good}.items()
    }
    for (_, label), settings in kept.items():
        if settings:
            notify(
                f"This folder keeps to the earlier default of {label} that began it: {settings}. --force starts anew."
            )
    return [
        run._replace(case=replace(run.case, solver=run.case.solver | kept.get((run.case.study, run.case.label), {})))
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


def _figure_file(stored: Stored, options: Options) -> dict[str, bytes]:
    """The figure, unless drawing it fails: that must not cost the result."""
    if not options.figure:
        return {}
    try:
        return {"solution.png" if stored.single else "figure.png": render(stored, "png")}
    except Exception as error:
        options.notify(f"The result is stored without its figure, which could not be drawn: {error}")
        return {}


def execute(plan: Plan, options: Options) -> Stored:
    folder = Folder(plan.output)
    with folder.locked():
        work = find_work(plan, options.force)
        folder.require_closed(folder.own_files())  # now, and not after a long solve
        return (_single if plan.single else _experiment)(plan, work, folder, options)


def store_solved(plan: Plan, seed: int, outcome: Outcome, options: Options) -> None:
    """A single run that is solved already, under the rules for any other."""
    folder = Folder(plan.output)
    with folder.locked():
        work = find_work(plan, options.force)._replace(seed=seed, runs=plan.runs(seed))
        _store_single(plan, work, outcome, folder, options)


def _single(plan: Plan, work: Work, folder: Folder, options: Options) -> Stored:
    if options.scheduler:
        options.notify("A single run is solved on this machine; --scheduler serves experiments.")
    outcome = run_one(Task.of(work.runs[0]), options.jobs or available_threads(), False, options.progress)
    return _store_single(plan, work, outcome, folder, options)


def _store_single(plan: Plan, work: Work, outcome: Outcome, folder: Folder, options: Options) -> Stored:
    config = plan.config | {"solver": plan.config["solver"] | outcome.record["settings"], "seed": work.seed}
    stored = Stored(config, [row_of(work.runs[0], plan.output, outcome)], single=True)
    options.progress("storing", None)
    files = store.single_files(stored.rows[0], config, work.fingerprint) | _figure_file(stored, options)
    folder.commit(files, folder.own_files() | old_figures(folder.path))
    return stored


def _results(pending: list[Run], options: Options) -> Results:
    if not (options.scheduler and pending):
        return run_locally(pending, options.jobs)
    from fe2kind_cli.experiment.cluster import run_on_cluster

    return run_on_cluster(pending, options.scheduler, options.notify)


def _solve_pending(plan: Plan, work: Work, folder: Folder, options: Options) -> dict[str, Outcome]:
    """All the outcomes. Good ones are stored as they come, and the first of them lets --force clear the folder."""
    pending, done, journal = _as_begun(work, options.notify), dict(work.done), Journal(folder)
    options.notify(f"{len(work.runs):,} runs: {len(pending):,} to solve, {len(done):,} already stored.")
    is_started = bool(done)  # a finished experiment stays readable while it grows
    try:
        with closing(_results(pending, options)) as results:
            for solved, (key, outcome) in enumerate(results, 1):
                done[key] = outcome
                if not outcome.failed:
                    if not is_started:
                        _start(folder, plan, work)
                        is_started = True
                    journal.add(key, outcome)
                options.progress(f"{solved:,} of {len(pending):,} runs", solved / len(pending))
    finally:
        journal.flush()
    return done


def _experiment(plan: Plan, work: Work, folder: Folder, options: Options) -> Stored:
    """What is returned has this attempt's failures, also where the folder keeps an earlier success."""

    def with_outcomes(outcomes: dict[str, Outcome]) -> Stored:
        rows = [row_of(run, plan.output, outcomes[run.key]) for run in work.runs]
        return Stored(plan.config | {"seed": work.seed}, rows, single=False)

    done = _solve_pending(plan, work, folder, options)
    if options.force and folder.summary() is not None and all(outcome.failed for outcome in done.values()):
        options.notify(f"Every run failed, so {plan.output} is left as it was.")
        return with_outcomes(done)
    kept = {key: outcome for key, outcome in work.replaced.items() if key in done and done[key].failed}
    if kept:
        options.notify(f"{len(kept):,} run(s) that failed this time keep the results that were stored for them.")
    options.progress("storing", None)
    written = write_experiment(folder, "experiment", plan.fingerprint, with_outcomes(done | kept), done | kept, options)
    return replace(with_outcomes(done), written=written)


def _start(folder: Folder, plan: Plan, work: Work) -> None:
    files, config = store.shape_files(case.problem for case in plan.cases), plan.config | {"seed": work.seed}
    body, names = {"status": "unfinished", "seed": work.seed}, {*store.EXPERIMENT_FILES, *files}
    files[SUMMARY] = formats.summary_bytes("experiment", plan.fingerprint, config, names, body)
    files["config.yaml"] = formats.config_bytes(config)
    files["runs.npz"] = formats.outcomes_bytes({_REPLACED + key: outcome for key, outcome in work.replaced.items()})
    folder.commit(files, folder.own_files() | old_figures(folder.path))


def worst_status(statuses: Iterable[str]) -> str:
    return max(statuses, key=["ok", "not-converged", "failed"].index)


def write_experiment(
    folder: Folder, kind: str, fingerprint: str, stored: Stored, outcomes: dict[str, Outcome], options: Options
) -> list[str]:
    """Returns the names of the files that are for people."""
    counts = Counter(row["status"] for row in stored.rows)
    body = {"status": worst_status(counts), "seed": stored.config.get("seed"), "runs": dict(counts)}
    for_people = {"runs.csv": runs_csv(stored.rows).encode()} | _figure_file(stored, options)
    files = store.shape_files(outcome.problem for outcome in outcomes.values()) | for_people
    files["config.yaml"] = formats.config_bytes(stored.config)
    files["runs.npz"] = formats.outcomes_bytes(outcomes, stored.rows)
    files[SUMMARY] = formats.summary_bytes(kind, fingerprint, stored.config, {*store.EXPERIMENT_FILES, *files}, body)
    folder.commit(files, folder.own_files() | old_figures(folder.path))
    return list(for_people)
