"""Carry out one run from plain data to plain data, so that it can happen in any process on any machine."""

import time
from typing import Any, NamedTuple

from fe2kind_cli.config.blocks import Block, inquiry_of, problem_at, problem_of, solver_of
from fe2kind_cli.config.choice import GRID_DIMENSIONS
from fe2kind_cli.config.plan import Run
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.errors import Fe2kindError
from fe2kind_cli.experiment.answer import answer
from fe2kind_cli.experiment.options import Options
from fe2kind_cli.experiment.solve import linear_algebra, solve
from fe2kind_cli.experiment.uncertainty import Posed, with_uncertainty
from fe2kind_cli.problems.base import Exact, Problem
from fe2kind_cli.results.journal import DrawJournal
from fe2kind_cli.results.metrics import as_exact, measure
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.solvers.nystrom import Nystrom
from fe2kind_cli.solvers.solution import Solution

_ALONE = Options(jobs=1)  # a run that has a worker to itself starts no others


@per_equation
def _reference(equation: Equation) -> Exact | None:
    if equation.continuous_dimension > GRID_DIMENSIONS:
        return None
    try:
        solution = solve("nystrom", Nystrom(), equation, 0, 1).solution
    except Fe2kindError:
        return None
    return as_exact(solution) if solution.converged else None


def errors_of(solution: Solution, problem: Problem, with_reference: bool, is_reference: bool = False) -> dict[str, Any]:
    """The errors against the exact solution, or failing that against a converged nystrom one, and which it was.

    is_reference: the solution is nystrom's with its defaults, so that need not be solved for again.
    """
    truth, name = problem.exact_solution(), "exact"
    if truth is None and with_reference and solution.equation.domain.kind != "states":  # one solver takes those
        is_own = is_reference and solution.converged and solution.equation.continuous_dimension <= GRID_DIMENSIONS
        truth, name = as_exact(solution) if is_own else _reference(solution.equation), "nystrom"
    with linear_algebra().limit(limits=1):
        return measure(solution, truth) | {"reference": name if truth else None}


class Task(NamedTuple):
    key: str
    problem: Block
    solver: Block
    questions: Block
    seed: int

    @classmethod
    def of(cls, run: Run) -> "Task":
        return cls(run.key, run.case.problem, run.case.solver, run.case.questions, run.seed)

    def run(self, threads: int) -> tuple[str, Outcome]:
        """As a `Job` of an experiment. A failure becomes a record, and bulky diagnostics are dropped."""
        import scipy.linalg  # noqa: F401  (runs are compared by their seconds, so the first must not pay for it)

        try:
            outcome = run_one(self, threads, with_reference=True)
        except Exception as error:
            cause = str(error) if isinstance(error, Fe2kindError) else repr(error)
            return self.key, Outcome.failure(self.problem, cause)
        for name in ("particles", "snapshots"):
            outcome.arrays.pop(name, None)
        return self.key, outcome


def run_one(
    task: Task, threads: int, with_reference: bool, options: Options = _ALONE, journal: DrawJournal | None = None
) -> Outcome:
    equation, inquiry = problem_of(task.problem)[1], inquiry_of(task.problem, task.questions)
    name, solver = task.solver["name"], solver_of(task.solver)
    solution, settings, seconds = answer(name, solver, equation, inquiry, task.seed, threads, options.progress)
    problem = problem_at(task.problem, solution.found)[0]
    errors = errors_of(solution, problem, with_reference, is_reference=solver == Nystrom())
    if inquiry is not None and inquiry.asked.uncertain is not None:
        start = time.perf_counter()
        solution = with_uncertainty(solution, Posed(inquiry, task.problem, task.solver, task.seed), options, journal)
        seconds += time.perf_counter() - start
    record = {"seconds": seconds, "settings": settings.as_config(), **errors}
    return Outcome.of(task.problem, solution, record)
