"""Carry out a plan: claim its folder, solve what is not stored yet, and store the rest."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace

from fe2kind_cli.config.plan import Plan, Run
from fe2kind_cli.experiment.backlog import Backlog, as_begun, find_backlog, stamp_of
from fe2kind_cli.experiment.batched_sweeps import run_in_batches
from fe2kind_cli.experiment.executors import Results
from fe2kind_cli.experiment.options import Options
from fe2kind_cli.experiment.worker import Task, run_one
from fe2kind_cli.figures.render import old_figures, render
from fe2kind_cli.host import available_threads
from fe2kind_cli.results import formats, store
from fe2kind_cli.results.columns import runs_csv
from fe2kind_cli.results.files import Content
from fe2kind_cli.results.folder import SUMMARY, Folder
from fe2kind_cli.results.journal import DrawJournal, Journal
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.results.statistics import grouped
from fe2kind_cli.results.store import Stored, row_of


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
        backlog = find_backlog(plan, options.force)
        folder.require_closed(folder.own_files())  # now, and not after a long solve
        return (_single if plan.single else _experiment)(plan, backlog, folder, options)


def store_solved(plan: Plan, seed: int, outcome: Outcome, options: Options) -> None:
    """A single run that is solved already, under the rules for any other."""
    folder = Folder(plan.output)
    with folder.locked():
        backlog = find_backlog(plan, options.force)._replace(seed=seed, runs=plan.runs(seed))
        _store_single(plan, backlog, outcome, folder, options)


def _single(plan: Plan, backlog: Backlog, folder: Folder, options: Options) -> Stored:
    if options.scheduler and "uncertain" not in plan.config:
        options.notify("A single run is solved on this machine; --scheduler serves experiments and draws.")
    journal = DrawJournal(folder, plan.fingerprint)
    if journal.seed is not None and plan.seed in (None, journal.seed):
        options.notify("The draws that were solved before the interruption are kept.")
        backlog = backlog._replace(seed=journal.seed, runs=plan.runs(journal.seed))
    outcome = run_one(Task.of(backlog.runs[0]), options.jobs or available_threads(), False, options, journal)
    return _store_single(plan, backlog, outcome, folder, options)


def _store_single(plan: Plan, backlog: Backlog, outcome: Outcome, folder: Folder, options: Options) -> Stored:
    config = plan.config | {"solver": plan.config["solver"] | outcome.record["settings"], "seed": backlog.seed}
    stored = Stored(config, [row_of(backlog.runs[0], plan.output, outcome)], single=True)
    options.progress("storing", None)
    files = store.single_files(stored.rows[0], config, backlog.fingerprint) | _figure_file(stored, options)
    folder.commit(files, folder.own_files() | old_figures(folder.path))
    if backlog.is_draft:
        folder.discard(folder.draft)
    folder.discard(folder.draws)
    return stored


def _results(runs: list[Run], pending: list[Run], options: Options) -> Results:
    left = {run.key: run for run in pending}
    for key, outcome in run_in_batches(runs, set(left)):
        del left[key]
        yield key, outcome
    yield from options.results([Task.of(run) for run in left.values()])


def _solve_pending(plan: Plan, backlog: Backlog, folder: Folder, options: Options) -> dict[str, Outcome]:
    """All the outcomes. Good ones are stored as they come."""
    pending, done = as_begun(backlog, options.notify), dict(backlog.done)
    journal = Journal(folder.draft if backlog.is_draft else folder)
    options.notify(f"{len(backlog.runs):,} runs: {len(pending):,} to solve, {len(done):,} already stored.")
    is_started = bool(
        done or (backlog.replaced and not backlog.is_draft)
    )  # a finished experiment stays readable while it grows
    try:
        with closing(_results(backlog.runs, pending, options)) as results:
            for solved, (key, outcome) in enumerate(results, 1):
                done[key] = outcome
                if not outcome.failed:
                    if not is_started:
                        _start(folder, plan, backlog)
                        is_started = True
                    journal.add(key, outcome)
                options.progress(f"{solved:,} of {len(pending):,} runs", solved / len(pending))
    finally:
        journal.flush()
    return done


def _without_failed_trials(runs: list[Run], done: dict[str, Outcome], notify: Callable[[str], None]) -> list[Run]:
    """Settings that nobody asked for must not set the exit status, nor stand in a table if they gave no answer."""
    missed = {run.key: run for run in runs if run.case.is_trial and done[run.key].record["status"] != "ok"}
    if len(missed) == len({run.key for run in runs}):
        return runs
    for label, alike in grouped(list(missed.values()), lambda run: run.case.label).items():
        where = f" of {len(alike):,} run(s)" if any(run.case.point or run.replicate for run in runs) else ""
        reason = " ".join(done[alike[0].key].record["warnings"])
        notify(f"{label} is left out{where}: it did not converge in the time that `compare` gives it. {reason}")
    return [run for run in runs if run.key not in missed]


def _experiment(plan: Plan, backlog: Backlog, folder: Folder, options: Options) -> Stored:
    """What is returned has this attempt's failures, also where the folder keeps an earlier success."""

    def with_outcomes(outcomes: dict[str, Outcome]) -> Stored:
        rows = [row_of(run, plan.output, outcomes[run.key]) for run in shown]
        return Stored(plan.config | {"seed": backlog.seed}, rows, single=False)

    done = _solve_pending(plan, backlog, folder, options)
    shown = _without_failed_trials(backlog.runs, done, options.notify)
    if backlog.is_draft and all(outcome.failed for outcome in done.values()):
        options.notify(f"Every run failed, so {plan.output} is left as it was.")
        return with_outcomes(done)
    kept = {key: outcome for key, outcome in backlog.replaced.items() if key in done and done[key].failed}
    if kept:
        options.notify(f"{len(kept):,} run(s) that failed this time keep the results that were stored for them.")
    options.progress("storing", None)
    written = write_experiment(folder, "experiment", plan.fingerprint, with_outcomes(done | kept), done | kept, options)
    if backlog.is_draft:
        folder.discard(folder.draft)
    return replace(with_outcomes(done), written=written)


def _start(folder: Folder, plan: Plan, backlog: Backlog) -> None:
    """Write an experiment with no runs yet: into the folder, or into its draft if it holds a result."""
    files, config = (
        store.shape_files(case.problem | case.questions for case in plan.cases),
        plan.config | {"seed": backlog.seed},
    )
    body, names = {"status": "unfinished", "seed": backlog.seed}, {*store.EXPERIMENT_FILES, *files}
    if backlog.is_draft:
        folder.require_closed(folder.own_files())  # now, and not after all the runs
        body["replaces"] = stamp_of(folder)
        folder.discard(folder.draft)
        folder = folder.draft
    files[SUMMARY] = formats.summary_bytes("experiment", plan.fingerprint, config, names, body)
    files["config.yaml"] = formats.config_bytes(config)
    files["runs.npz"] = formats.outcomes_bytes({})
    folder.commit(files, folder.own_files() | old_figures(folder.path))


def worst_status(statuses: Iterable[str]) -> str:
    return max(statuses, key=["ok", "not-converged", "failed"].index)


def write_experiment(
    folder: Folder, kind: str, fingerprint: str, stored: Stored, outcomes: dict[str, Outcome], options: Options
) -> list[str]:
    """Returns the names of the files that are for people."""
    counts = Counter(row["status"] for row in stored.rows)
    body = {"status": worst_status(counts), "seed": stored.config.get("seed"), "runs": dict(counts)}
    for_people: dict[str, Content] = {"runs.csv": runs_csv(stored.rows).encode(), **_figure_file(stored, options)}
    for_people |= store.draws_files(stored.rows, is_single=False)
    studies = [stored.config, *stored.config.get("studies", {}).values()]
    files = store.shape_files([*(outcome.problem for outcome in outcomes.values()), *studies]) | for_people
    files["config.yaml"] = formats.config_bytes(stored.config)
    files["runs.npz"] = formats.outcomes_bytes(outcomes, stored.rows)
    files[SUMMARY] = formats.summary_bytes(kind, fingerprint, stored.config, {*store.EXPERIMENT_FILES, *files}, body)
    folder.commit(files, folder.own_files() | old_figures(folder.path))
    return list(for_people)
