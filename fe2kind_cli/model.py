"""A problem that is read once, and solved at many values of its parameters."""

import time
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.config.blocks import filled_solver, solver_of
from fe2kind_cli.config.plan import Case
from fe2kind_cli.errors import Fe2kindError, InputError
from fe2kind_cli.experiment.answer import answer, named_keys
from fe2kind_cli.experiment.options import Options
from fe2kind_cli.experiment.solve import Solved, linear_algebra
from fe2kind_cli.experiment.uncertainty import Drawing, Posed, with_uncertainty
from fe2kind_cli.host import available_threads
from fe2kind_cli.notebook import Origin, Solution
from fe2kind_cli.questions.draws import Draws, check_names
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.solvers.nystrom.batches.footing import Footing, ladder_of
from fe2kind_cli.solvers.nystrom.batches.ladder import Ladder
from fe2kind_cli.solvers.nystrom.batches.solutions import solutions


class Model:
    """What `prepare` gives. Call it with new values of some parameters, or `map` it over arrays of them."""

    def __init__(self, posed: Posed, is_seed_given: bool) -> None:
        self._posed, self._is_seed_given = posed, is_seed_given
        self._solver, self._questions = filled_solver(posed.solver), posed.inquiry.asked.questions()
        self._ladders: dict[tuple[str, ...], tuple[Ladder, Footing] | None] = {}
        self._elements: dict[str, list[str]] = {}

    def _spelled(self, given: Mapping[str, Any], leading: tuple[int, ...] = ()) -> dict[str, Floats]:
        """An array of the leading shape for each number, where a vector or a matrix may be given whole."""
        found: dict[str, Floats] = {}
        for key, value in given.items():
            if key not in self._elements:
                self._elements[key] = list(self._posed.inquiry.named("lambda" if key == "lam" else key, ()))
            names, numbers = self._elements[key], np.asarray(value)
            if numbers.dtype.kind not in "iuf" or not np.isfinite(numbers).all():
                raise InputError(f"'{key}' must be finite real numbers.")
            if numbers.shape[: len(leading)] != leading or numbers.size != len(names) * np.prod(leading, dtype=int):
                wanted = f"{len(names)} number(s)" + "".join(f" for each of {count:,} draws" for count in leading)
                raise InputError(f"'{key}' needs {wanted}, and has the shape {numbers.shape}.")
            found |= dict(zip(names, np.moveaxis(numbers.reshape(*leading, len(names)), -1, 0), strict=True))
        return found

    def _refined(self, inquiry: Inquiry) -> Solved:
        posed = self._posed
        asked = inquiry if self._questions else None
        solver = solver_of(posed.solver)
        return answer(self._solver["name"], solver, inquiry.equation, asked, posed.seed, available_threads())

    @cached_property
    def _own(self) -> Solved | None:
        """None if the parameters' own values have no solution, which others may yet have."""
        try:
            return self._refined(self._posed.inquiry)
        except Fe2kindError:
            return None

    def _ladder(self, names: tuple[str, ...]) -> tuple[Ladder, Footing] | None:
        if names not in self._ladders:
            can_serve = self._posed.problem is not None and self._questions.keys() <= {"report", "find"}
            footing = self._posed.footing(list(names), self._own and self._own.solution) if can_serve else None
            ladder = footing and ladder_of(self._posed.inquiry, names, footing)
            self._ladders[names] = (ladder, footing) if ladder and footing else None
        return self._ladders[names]

    def _batched(self, numbers: dict[str, float]) -> Solved | None:
        if not numbers or (found := self._ladder(tuple(numbers))) is None or self._own is None:
            return None
        start, values = time.perf_counter(), np.array([list(numbers.values())])
        with linear_algebra().limit(limits=1):
            for _, solution in solutions(found[0], values, found[1], self._own.solution):
                return Solved(solution, self._own.settings, time.perf_counter() - start)
        return None

    def __call__(self, /, **parameters: ArrayLike) -> Solution:
        """The solution with these parameters changed, and the rest at their own values."""
        with named_keys(questions_only=False):
            return self._at({name: float(value) for name, value in self._spelled(parameters).items()})

    def _at(self, numbers: dict[str, float]) -> Solution:
        posed, inquiry = self._posed, self._posed.inquiry
        problem = inquiry.problem.with_numbers(numbers) if numbers else inquiry.problem
        stored = posed.problem and {"name": posed.problem["name"]} | problem.as_config()
        if (solved := self._batched(numbers)) is None:
            if numbers:
                with np.errstate(all="ignore"):
                    inquiry = inquiry.with_numbers(numbers)
                    inquiry.check()
            solved = self._refined(inquiry)
        solution, name = solved.solution, self._solver["name"]
        if inquiry.asked.uncertain is not None:
            solution = with_uncertainty(solution, Posed(inquiry, stored, posed.solver, posed.seed), Options())
        found = Solution.of(solution)
        found.details = found.details | {"solver": name, "seed": posed.seed}
        if stored is not None:
            case = Case(stored, self._solver, name, questions=self._questions)
            record = {"seconds": solved.seconds, "settings": solved.settings.as_config()}
            found.origin = Origin(case, posed.seed, self._is_seed_given, record)
        return found

    def map(self, draws: Mapping[str, ArrayLike]) -> dict[str, Floats]:
        """The columns of draws.csv, for an array of values of each parameter. Check `status`: nothing is printed."""
        given = {str(key): np.asarray(draws[key]) for key in draws}
        first = next(iter(given.values()), np.empty(()))
        if not first.ndim or len(first) > limits.DRAWS:
            raise InputError(f"give an array for at least one parameter, of at most {limits.DRAWS:,} draws.")
        columns = self._spelled(given, (len(first),))
        check_names(self._posed.inquiry, list(columns))
        table = Draws(list(columns), np.column_stack(list(columns.values())).astype(float), [])
        drawing = Drawing(self._posed, table, self._own and self._own.solution, with_band=False)
        return drawing.solve(Options()).columns()
