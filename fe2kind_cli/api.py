"""Solving and loading from Python."""

import os
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe2kind_cli.config.blocks import Block, as_block, filled_problem, problem_of, validate
from fe2kind_cli.config.choice import choose_solver
from fe2kind_cli.config.plan import Case
from fe2kind_cli.errors import InputError
from fe2kind_cli.experiment.answer import named_keys
from fe2kind_cli.experiment.uncertainty import Posed
from fe2kind_cli.model import Model
from fe2kind_cli.notebook import Origin, Solution
from fe2kind_cli.problems.base import Problem
from fe2kind_cli.problems.formula import FormulaProblem
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.questions.draws import check_draws, with_table_held
from fe2kind_cli.questions.inquiry import Build, Inquiry
from fe2kind_cli.registry import SOLVERS
from fe2kind_cli.results import store

Formula = str | float | Callable[..., ArrayLike]
Named = str | Mapping[str, Any]


def _plain(value: Any) -> Any:
    """NumPy's arrays and numbers, and tuples, as a config would hold them."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist()) if np.iscomplexobj(value) else value.tolist()
    return f"{value.real!r} + {value.imag!r}*1i" if isinstance(value, complex) else value


def _prepared(
    problem: Problem,
    stored: Block | None,
    build: Build,
    questions: dict[str, Any],
    solver: Named | None,
    seed: int | None,
) -> Model:
    """`stored` is the problem as a config has it, if a config can."""
    block, equation = as_block(_plain(solver), ("solver",)), build(problem)
    with np.errstate(all="ignore"):
        asked = with_table_held(validate(Asked, _plain(questions)), problem, Path())
        inquiry = Inquiry(problem, asked, equation, build)
        inquiry.check()
        check_draws(inquiry)
        if block.get("name", "auto") == "auto":
            block["name"] = choose_solver(equation, block.keys() - {"name"}, inquiry if asked.questions() else None)
    block["name"], used = SOLVERS.proper(block["name"]), secrets.randbelow(2**32) if seed is None else int(seed)
    return Model(Posed(inquiry, stored, block, used), is_seed_given=seed is not None)


def solve(
    kernel: Formula | Mapping[str, Formula] | None = None,
    domain: Any = None,
    *,
    forcing: Formula | Mapping[str, Formula] | None = None,
    lam: str | complex = 1.0,
    solver: Named | None = None,
    seed: int | None = None,
    report: Mapping[str, str | float] | None = None,
    sensitivity: Sequence[str] | str | None = None,
    find: Mapping[str, Any] | None = None,
    follow: Mapping[str, Any] | None = None,
    uncertain: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Solution:
    """Solve u = forcing + lam ∫ kernel(x, y) u(y) dy, or the eigenproblem if there is no forcing.

    The kernel and the forcing are formulas, or vectorised callables `kernel(x, y)` and `forcing(x)`; in several
    dimensions their arguments' last axis holds the coordinates. `settings` are the other keys of the formula
    problem; with `states`, the kernel and the forcing are mappings, and there is no `domain`. In place of the
    kernel, `equation="u(x) = ..."` is a whole equation, which may be nonlinear.
    `solver` is a name or a mapping such as {"name": "smc", "particles": 500}. `report`, `sensitivity`,
    `find`, `follow` and `uncertain` are as in a config.
    Check `converged` and `warnings` on the result: nothing is printed.
    """
    questions = {"report": report, "sensitivity": sensitivity, "find": find, "follow": follow, "uncertain": uncertain}
    return prepare(kernel, domain, forcing=forcing, lam=lam, solver=solver, seed=seed, **questions, **settings)()


@named_keys(questions_only=False)
def prepare(
    kernel: Formula | Mapping[str, Formula] | None = None,
    domain: Any = None,
    *,
    forcing: Formula | Mapping[str, Formula] | None = None,
    lam: str | complex = 1.0,
    solver: Named | None = None,
    seed: int | None = None,
    **settings: Any,
) -> Model:
    """A problem to be solved at many values of its parameters. The arguments are those of `solve`."""
    functions: dict[tuple[str, ...], Callable[..., Any]] = {}

    def set_aside(given: Any, *key: str) -> Any:
        """With a number in place of each callable."""
        if isinstance(given, Mapping):
            return {name: set_aside(one, *key, name) for name, one in given.items()}
        if callable(given):
            functions[key] = given
        return 1.0 if callable(given) else given

    questions = {key: settings.pop(key, None) for key in Asked.model_fields}
    formulas = {"kernel": set_aside(kernel, "kernel"), "forcing": set_aside(forcing, "forcing")}
    block = {"domain": domain, "lambda": lam} | formulas | settings
    problem = validate(FormulaProblem, _plain(block), ("problem",))
    stored = None if functions else {"name": "formula"} | problem.as_config()
    return _prepared(problem, stored, lambda one: one.equation(functions), questions, solver, seed)


def solve_problem(
    problem: Named,
    solver: Named | None = None,
    seed: int | None = None,
    *,
    report: Mapping[str, str | float] | None = None,
    sensitivity: Sequence[str] | str | None = None,
    find: Mapping[str, Any] | None = None,
    follow: Mapping[str, Any] | None = None,
    uncertain: Mapping[str, Any] | None = None,
) -> Solution:
    """Solve a registered problem, given as in a config: a name, or a mapping with `name` and its settings."""
    questions = {"report": report, "sensitivity": sensitivity, "find": find, "follow": follow, "uncertain": uncertain}
    with named_keys(questions_only=False):
        block = filled_problem(as_block(_plain(problem), ("problem",)))
        built, equation = problem_of(block)
        model = _prepared(
            built, block, lambda one: equation if one is built else one.equation(), questions, solver, seed
        )
    return model()


def _read(folder: str | PathLike[str]) -> store.Stored:
    stored = store.read(Path(folder))
    if stored.note:
        warnings.warn(stored.note, stacklevel=3)
    return stored


def load(folder: str | PathLike[str], run: int | None = None) -> Solution:
    """A stored solution. In an experiment, `run` is its row in runs.csv, from 1."""
    return solution_of(_read(folder), folder, run)


def solution_of(stored: store.Stored, folder: str | PathLike[str], run: int | None) -> Solution:
    rows = stored.rows
    if (run is None and len(rows) > 1) or not 1 <= (1 if run is None else run) <= len(rows):
        raise InputError(f"{folder} holds {len(rows):,} run(s). Choose one by its row in runs.csv, from 1 (--run N).")
    row = rows[(run or 1) - 1]
    solution, study = (
        Solution.of(row.outcome.solution()),
        stored.config.get("studies", {}).get(row["study"], stored.config),
    )
    questions = {key: study[key] for key in Asked.model_fields if study.get(key)}
    case = Case(row.outcome.problem, {"name": row["solver"]} | row["settings"], row["solver"], questions=questions)
    solution.origin = Origin(case, row["seed"], True, {key: row[key] for key in ("seconds", "settings")})
    return solution


def load_runs(folder: str | PathLike[str]) -> list[dict[str, Any]]:
    """Every stored run's summary, as `--json` prints it."""
    return [row.summary() for row in _read(folder).rows]
