"""One solve, as every caller makes it: declined or resolved, timed, checked, and free of NaN."""

import os
import time
from collections.abc import Callable
from dataclasses import astuple, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.checks import mistakes, review
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import DeclinedError, Fe2kindError, SolveError
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.results.metrics import residual
from fe2kind_cli.solvers.base import Context, Solver
from fe2kind_cli.solvers.plain import plain_answers, with_answers
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import judge

Progress = Callable[[str, float | None], None]


class Solved(NamedTuple):
    solution: Solution
    settings: Solver  # resolved
    seconds: float


@cache
def linear_algebra() -> Any:
    """The controller of BLAS's threads, of which a solve uses one: their number would change the last bits."""
    from threadpoolctl import ThreadpoolController

    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":  # the command sets it, so that a small solve needs no SciPy
        import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be limited)
    return ThreadpoolController().select(user_api="blas")


def resolve(name: str, solver: Solver, equation: Equation, inquiry: Inquiry | None = None) -> Solver:
    """The settings to solve with. Raises DeclinedError if the solver does not apply."""
    traits(equation)
    if reason := solver.objection(equation, inquiry):
        raise DeclinedError(f"{name} declines this equation: {reason}")
    return solver.resolve(equation)


def solve(
    name: str,
    solver: Solver,
    equation: Equation,
    seed: int,
    threads: int,
    progress: Progress | None = None,
    inquiry: Inquiry | None = None,
) -> Solved:
    context = Context(np.random.default_rng(seed), threads, progress or (lambda stage, share: None), inquiry=inquiry)
    with np.errstate(all="ignore"), linear_algebra().limit(limits=1):
        suspicions = mistakes.before_solving(equation)
        try:
            settings = resolve(name, solver, equation, inquiry)
            start = time.perf_counter()
            solution = settings.solve(equation, context)
        except np.linalg.LinAlgError as error:
            raise SolveError(f"the linear algebra broke down ({error}). Check the formulas for overflow.") from error
        except MemoryError:
            raise SolveError("the machine ran out of memory. Use fewer particles or nodes, or fewer jobs.") from None
        except Fe2kindError as error:
            error.args = (" ".join([str(error), *(finding.sentence for finding in suspicions)]),)
            raise
        seconds = time.perf_counter() - start - context.compile_seconds
        _refuse_non_finite(solution)
        if inquiry and inquiry.quantities and solution.report is None:
            solution = with_answers(solution, plain_answers(solution, inquiry.quantities))
        solution = judge(_tidied(solution), suspicions)
        solution = judge(solution, review.findings_on(solution))
    solution = replace(solution, equation=equation)  # a region may have been solved on its box
    return Solved(solution, settings.model_copy(update=context.chosen), seconds)


def _refuse_non_finite(solution: Solution) -> None:
    numbers = [solution.mass, solution.mean, solution.variance, solution.eigenvalues, solution.error]
    numbers += [*(astuple(solution.stderr) if solution.stderr else ()), *vars(solution.function).values()]
    if not all(np.isfinite(value).all() for value in numbers if value is not None):
        raise SolveError(
            "the result is not finite, so it is not stored. Check the formulas for overflow, or try another solver."
        )


def _tidied(solution: Solution) -> Solution:
    """With a residual if one can be measured, and without any diagnostic that is not finite."""
    measured = residual(solution) if solution.residual is None else solution.residual
    arrays = {name: values for name, values in solution.arrays.items() if np.isfinite(values).all()}
    return replace(
        solution, residual=measured if measured is not None and np.isfinite(measured) else None, arrays=arrays
    )
