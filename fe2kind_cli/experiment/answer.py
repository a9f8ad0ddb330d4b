"""Solve as often as the questions need: once, or for `find` at several values of a parameter."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError
from fe2kind_cli.experiment.search import Search
from fe2kind_cli.experiment.solve import Progress, Solved, resolve, solve
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import SIDES
from fe2kind_cli.solvers.base import Solver
from fe2kind_cli.solvers.solution import Solution


@contextmanager
def named_keys(questions_only: bool = True) -> Iterator[None]:
    """Say in an error which key is at fault, where no config's line can."""
    try:
        yield
    except InputError as error:
        is_question = bool(error.key) and error.key[0] in Asked.model_fields
        if is_question or (error.key and not questions_only):
            raise type(error)(f"{'.'.join(map(str, error.key))}: {error}", () if is_question else error.key) from None
        raise


def answer(
    name: str,
    solver: Solver,
    equation: Equation,
    inquiry: Inquiry | None,
    seed: int,
    threads: int,
    progress: Progress | None = None,
) -> Solved:
    """Every solve has the same seed, so that the result of `find` can be repeated without it."""
    solves: list[Solved] = []

    def solve_one(one: Inquiry) -> Solution:
        solves.append(solve(name, solver, one.equation, seed, threads, progress, one))
        return solves[-1].solution

    with named_keys():
        if inquiry is None or inquiry.asked.find is None:
            return solve(name, solver, equation, seed, threads, progress, inquiry)
        settings = resolve(name, solver, equation, inquiry)  # the search may take long, and must not be in vain
        value, error, solution = Search(inquiry, solve_one, solver.random).root()
        if inquiry.sensitivity or inquiry.asked.follow:
            solution = solve_one(inquiry.at(inquiry.sought, value))
    solution = replace(
        solution,
        report={key: entry for key, entry in (solution.report or {}).items() if key not in SIDES} or None,
        found={inquiry.sought: value},
        found_error={inquiry.sought: error},
        details=solution.details | {"solves": len(solves)},
    )
    return Solved(solution, settings, sum(one.seconds for one in solves))
