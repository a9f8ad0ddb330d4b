"""What a folder already holds for a plan, and so what is left to solve."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from fe2kind_cli.config.blocks import solver_of
from fe2kind_cli.config.plan import Plan, Run
from fe2kind_cli.errors import InputError
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.results import store
from fe2kind_cli.results.folder import Folder
from fe2kind_cli.results.outcome import Outcome

REPLACED = "replaced-"  # before the key of such a run, in an unfinished experiment


class Backlog(NamedTuple):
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
    found = ((run.key, stored.get(key)) for run in runs for key in (REPLACED + run.key, run.key))
    return {key: outcome for key, outcome in found if outcome is not None and not outcome.failed}


def find_backlog(plan: Plan, force: bool) -> Backlog:
    """What the plan's folder already holds for it. Raises InputError if going on would replace something."""
    folder = Folder(plan.output)
    summary = folder.summary()
    folder.require_free(store.SINGLE_FILES if plan.single else store.EXPERIMENT_FILES)
    if summary is None or force:
        runs = plan.runs(seed := secrets.randbelow(2**32) if plan.seed is None else plan.seed)
        return Backlog(seed, runs, {}, plan.fingerprint, {} if plan.single else _good_runs(folder, runs))
    seed = summary["seed"] if plan.seed is None else plan.seed
    # A stored config.yaml, in which the solver's own choices are filled in, counts as the config that made it.
    keys = ("problem", "solver", *Asked.model_fields)
    refilled = plan.single and all(_given(summary["config"].get(key)) == _given(plan.config.get(key)) for key in keys)
    fingerprint = summary["fingerprint"] if refilled else plan.fingerprint
    same = summary["seed"] == seed and summary["fingerprint"] == fingerprint
    if summary["kind"] != ("run" if plan.single else "experiment") or (plan.single and not same):
        raise refuse_replacing(plan.output)
    stored = {} if plan.single else store.stored_outcomes(folder)
    replaced = {key.removeprefix(REPLACED): stored.pop(key) for key in list(stored) if key.startswith(REPLACED)}
    backlog = Backlog(seed, plan.runs(seed), stored, fingerprint, replaced)
    if not same and not (summary["seed"] == seed and backlog.done.keys() <= {run.key for run in backlog.runs}):
        raise refuse_replacing(plan.output)  # an experiment that only grows replaces nothing
    return backlog


def as_begun(backlog: Backlog, notify: Callable[[str], None]) -> list[Run]:
    """The pending runs. If the stored ones are of an earlier default, these keep to it, so that none are mixed."""
    good = [run for run in backlog.runs if run.key in backlog.done and not backlog.done[run.key].failed]
    kept = {
        group: solver_of(run.case.solver).as_begun(backlog.done[run.key].record["settings"])
        for group, run in {(run.case.study, run.case.label): run for run in good}.items()
    }
    for (_, label), settings in kept.items():
        if settings:
            notify(
                f"This folder keeps to the earlier default of {label} that began it: {settings}. --force starts anew."
            )
    return [
        run._replace(case=replace(run.case, solver=run.case.solver | kept.get((run.case.study, run.case.label), {})))
        for run in backlog.pending
    ]
