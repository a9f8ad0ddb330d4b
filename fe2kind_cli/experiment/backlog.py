"""What a folder already holds for a plan, and so what is left to solve."""

import secrets
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from fe2kind_cli.config.blocks import solver_of
from fe2kind_cli.config.plan import Plan, Run, digest
from fe2kind_cli.errors import InputError
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.registry import PROBLEMS, SOLVERS
from fe2kind_cli.results import store
from fe2kind_cli.results.folder import Folder
from fe2kind_cli.results.outcome import Outcome


class Backlog(NamedTuple):
    seed: int
    runs: list[Run]
    done: dict[str, Outcome]
    fingerprint: str
    replaced: dict[str, Outcome]  # good runs that --force solves anew; each stays until that has worked
    is_draft: bool = False  # it will replace the folder's result, which stays whole until it has finished

    @property
    def pending(self) -> list[Run]:
        """One run for each key that has no result yet. Failed runs are tried again."""
        return list(
            {run.key: run for run in self.runs if run.key not in self.done or self.done[run.key].failed}.values()
        )


def refuse_replacing(path: Path) -> InputError:
    return InputError(f"{path} holds the results of a different config. Add --force to replace them, or use --out.")


def _is_alike(stored: Any, given: Any, key: str) -> bool:
    """Whether two values of a config's key agree. A stored block lacks the settings that a later release has added."""
    if key in ("problem", "solver") and isinstance(stored, dict) and stored.get("name") == given["name"]:
        stored = (PROBLEMS if key == "problem" else SOLVERS)[given["name"]].defaults() | stored
    return bool(stored == given)


def _good_runs(folder: Folder, runs: list[Run]) -> dict[str, Outcome]:
    """Those of the runs that the folder holds. --force also replaces a folder that cannot be read."""
    try:
        stored = store.stored_outcomes(folder)
    except InputError:
        return {}
    found = ((run.key, stored.get(key)) for run in runs for key in (store.REPLACED + run.key, run.key))
    return {key: outcome for key, outcome in found if outcome is not None and not outcome.failed}


def stamp_of(folder: Folder) -> str:
    """Tells what a folder holds from anything else that it might come to hold."""
    summary = folder.summary() or {}
    return digest([summary.get(key) for key in ("kind", "fingerprint", "seed", "status", "runs")])


def _resumed(plan: Plan, folder: Folder, summary: dict[str, Any]) -> Backlog | None:
    """What is left if the plan goes on in this folder. None if that would replace something."""
    seed = summary["seed"] if plan.seed is None else plan.seed
    if summary["seed"] != seed or summary["kind"] != ("run" if plan.single else "experiment"):
        return None
    runs, is_same = plan.runs(seed), summary["fingerprint"] == plan.fingerprint
    if plan.single:
        # A stored config.yaml, in which the solver's own choices are filled in, counts as the config that made it.
        keys = ("problem", "solver", *Asked.model_fields)
        is_refilled = all(_is_alike(summary["config"].get(key), plan.config.get(key), key) for key in keys)
        return Backlog(seed, runs, {}, summary["fingerprint"], {}) if is_same or is_refilled else None
    done = store.stored_outcomes(folder)
    earlier = [key for key in done if key.startswith(store.REPLACED)]
    replaced = {key.removeprefix(store.REPLACED): done.pop(key) for key in earlier}
    only_grows = done.keys() <= {run.key for run in runs}
    return Backlog(seed, runs, done, plan.fingerprint, replaced) if is_same or only_grows else None


def _resumed_draft(plan: Plan, folder: Folder) -> Backlog | None:
    """A forced experiment that was interrupted goes on, unless what it was to replace has changed since."""
    summary = folder.draft.summary()
    if summary is None or summary.get("replaces") != stamp_of(folder):
        return None
    backlog = _resumed(plan, folder.draft, summary)
    return backlog and backlog._replace(replaced=_good_runs(folder, backlog.runs), is_draft=True)


def find_backlog(plan: Plan, force: bool) -> Backlog:
    """What the plan's folder already holds for it. Raises InputError if going on would replace something."""
    folder = Folder(plan.output)
    summary = folder.summary()
    folder.require_free(store.SINGLE_FILES if plan.single else store.EXPERIMENT_FILES)
    if summary is None or force:
        seed = secrets.randbelow(2**32) if plan.seed is None else plan.seed
        runs = plan.runs(seed)
        replaced = {} if plan.single else _good_runs(folder, runs)
        return Backlog(seed, runs, {}, plan.fingerprint, replaced, is_draft=summary is not None)
    backlog = _resumed_draft(plan, folder) or _resumed(plan, folder, summary)
    if backlog is None:
        raise refuse_replacing(plan.output)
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
