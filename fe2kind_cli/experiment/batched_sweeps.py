"""Solve in batches the runs of an experiment that differ only in the numbers under `parameters`."""

import json
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.config.blocks import Block, problem_of, solver_of, validate
from fe2kind_cli.config.plan import Run
from fe2kind_cli.errors import Fe2kindError
from fe2kind_cli.experiment.answer import answer
from fe2kind_cli.experiment.executors import Results
from fe2kind_cli.experiment.solve import Solved, linear_algebra
from fe2kind_cli.experiment.uncertainty import Posed
from fe2kind_cli.experiment.worker import errors_of
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.results.statistics import grouped
from fe2kind_cli.solvers.nystrom import Nystrom
from fe2kind_cli.solvers.nystrom.batches.footing import ladder_of
from fe2kind_cli.solvers.nystrom.batches.solutions import solutions

_WORTH_BATCHES = 24  # runs: fewer take a second or two as they are, and each gets its own warnings


def _taken_apart(value: Any, name: str, index: tuple[int, ...], numbers: dict[str, float]) -> Any:
    """With None in place of each number, which goes to `numbers`."""
    if isinstance(value, list):
        return [_taken_apart(item, name, (*index, at), numbers) for at, item in enumerate(value)]
    if type(value) not in (int, float) or "(" in name:
        return value
    numbers[name + (str(list(index)) if index else "")] = value
    return None


def _form_and_numbers(run: Run) -> tuple[str, dict[str, float]]:
    case, numbers = run.case, dict[str, float]()
    sources = case.problem["parameters"] | {"lambda": case.problem["lambda"]}
    form = case.problem | {
        "lambda": None,
        "parameters": {k: _taken_apart(v, k, (), numbers) for k, v in sources.items()},
    }
    return json.dumps([form, case.solver, case.questions]), numbers


def _may_be_batched(problem: Block, solver: Block, questions: Block) -> bool:
    """A run with a known solution, or with other settings, is measured against one, which takes a solve's time."""
    is_plain = problem["name"] == "formula" and problem["exact"] is None and questions.keys() <= {"report", "find"}
    return is_plain and solver == {"name": "nystrom"} | Nystrom.defaults()


def _refined(run: Run) -> Solved:
    problem, equation = problem_of(run.case.problem)
    inquiry = Inquiry(problem, validate(Asked, run.case.questions), equation)
    return answer("nystrom", solver_of(run.case.solver), equation, inquiry, run.seed, 1)


def _extremes(values: Floats, rows: list[int]) -> list[int]:
    """Those of the rows in which a parameter is smallest or largest. values: (runs, parameters)."""
    ends = [*values[rows].argmin(axis=0), *values[rows].argmax(axis=0)] if rows else []
    return sorted({rows[end] for end in ends})


def _solve_group(runs: list[Run], numbers: list[dict[str, float]]) -> Iterator[tuple[str, Outcome]]:
    """The middle run is refined by itself. If the batches agree with it there, they solve the others.

    Batches look for no mistakes, such as a domain that loses mass. Those are likeliest where a parameter is largest or
    smallest, so those runs are refined too, and must have no warning.
    """
    names = [name for name in numbers[0] if any(one[name] != numbers[0][name] for one in numbers)]
    middle = runs[len(runs) // 2]
    case = middle.case
    problem, equation = problem_of(case.problem)
    if not equation.is_line or equation.nonlinear is not None or not set(names) <= problem.numbers(derived=True).keys():
        return
    inquiry = Inquiry(problem, validate(Asked, case.questions), equation)
    own, settings, _ = _refined(middle)
    footing = Posed(inquiry, case.problem, case.solver, middle.seed).footing(names, own)
    if footing is None or own.warnings or (ladder := ladder_of(inquiry, names, footing)) is None:
        return
    record = {"settings": settings.as_config()} | errors_of(own, problem, with_reference=True, is_reference=True)
    values, start = np.array([[one[name] for name in names] for one in numbers], float), time.perf_counter()
    with linear_algebra().limit(limits=1):
        found = dict(solutions(ladder, values, footing, own))
    record["seconds"] = (time.perf_counter() - start) / max(1, len(found))
    if any(_refined(runs[index]).solution.warnings for index in _extremes(values, list(found))):
        return
    for index, solution in found.items():
        yield runs[index].key, Outcome.of(runs[index].case.problem, solution, record)


def run_in_batches(runs: list[Run], wanted: set[str]) -> Results:
    """Those of the wanted keys that batches solve. A group is solved whole, so that resuming changes no number."""
    unique = {run.key: run for run in runs if _may_be_batched(run.case.problem, run.case.solver, run.case.questions)}
    parts = [(run, *_form_and_numbers(run)) for run in unique.values()]
    for group in grouped(parts, lambda part: part[1]).values():
        if len(group) >= _WORTH_BATCHES and any(run.key in wanted for run, *_ in group):
            try:
                found = list(_solve_group([run for run, *_ in group], [numbers for *_, numbers in group]))
            except Fe2kindError:  # each run will say so for itself
                continue
            yield from ((key, outcome) for key, outcome in found if key in wanted)
