"""Solve a share of the draws, in any process: in batches, or one by one with any solver."""

import time
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.config.blocks import Block, problem_of, solver_of, validate
from fe2kind_cli.errors import Fe2kindError, SolveError
from fe2kind_cli.experiment.answer import answer
from fe2kind_cli.questions.asked import Asked
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.results.uncertainty import STATUSES
from fe2kind_cli.solvers.nystrom.batches.footing import Footing, ladder_of
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code

Remarks = dict[str, list[Any]]  # for each warning's code: how many draws had it, the first of them, and its sentence


class Design(NamedTuple):
    """What is the same for all the draws."""

    names: list[str]  # of the parameters that vary
    quantities: list[str]
    solver: Block
    seed: int
    footing: Footing | None
    grid: Floats  # the points of the band round u, if there is one
    stride: int  # every so many draws give their u there


def answers_of(solution: Solution) -> dict[str, tuple[float | None, float | None]]:
    """Each value and its error. An imaginary part that is not 0 has its own entry."""
    found: dict[str, tuple[float | None, float | None]] = {}
    if solution.eigenvalues:
        errors = solution.stderr or solution.errors
        error = errors.eigenvalues[0] if errors and errors.eigenvalues else None
        found["eigenvalue"] = solution.eigenvalues[0], error
        if solution.eigenvalues_imag and solution.eigenvalues_imag[0]:
            found["eigenvalue_imag"] = solution.eigenvalues_imag[0], error
    for name, entry in (solution.report or {}).items():
        found[name] = entry["value"], entry["error"]
        found |= {f"{name}_imag": (entry["imag"], entry["error"])} if "imag" in entry else {}
    return found | {name: (value, (solution.found_error or {})[name]) for name, value in (solution.found or {}).items()}


class Share(NamedTuple):
    """A `Job`. Its outcome has the draws that it solved: all of them, unless it is for batches."""

    key: str
    problem: Block
    questions: Block
    design: Design
    indices: Ints
    values: Floats
    in_batches: bool
    inquiry: Inquiry | None = None  # in place of the blocks, for a problem that holds Python functions

    def _inquiry(self) -> Inquiry:
        if self.inquiry is not None:
            return self.inquiry
        problem, equation = problem_of(self.problem)
        return Inquiry(problem, validate(Asked, self.questions), equation)

    def _batched(self, arrays: dict[str, Floats]) -> None:
        design, footing = self.design, self.design.footing
        ladder = footing and ladder_of(self._inquiry(), design.names, footing)
        assert footing is not None and ladder is not None
        for batch in footing.batches(ladder, self.values):
            pairs = zip(ladder.reader.names, zip(batch.answers, batch.errors, strict=True), strict=True)
            found: dict[str, Any] = {"eigenvalue": batch.eigenvalues} | dict(pairs)
            found |= {footing.sought.name: batch.found} if footing.sought and batch.found is not None else {}
            arrays["answers"][batch.indices] = np.transpose([found[name] for name in design.quantities], (2, 0, 1))
            arrays["status"][batch.indices] = STATUSES.index("ok")
            is_drawn = self.indices[batch.indices] % design.stride == 0
            if len(design.grid) and is_drawn.any():
                curves = batch.stack.chosen(batch.rows[is_drawn]).inside(design.grid)
                arrays["curves"][self._curve_rows(batch.indices[is_drawn])] = curves

    def _curve_rows(self, rows: Ints) -> Ints:
        return np.asarray(np.cumsum(self.indices % self.design.stride == 0)[rows] - 1)

    def _solved(self, inquiry: Inquiry, row: int, threads: int) -> tuple[Solution, Floats]:
        design = self.design
        with np.errstate(all="ignore"):
            one = inquiry.with_numbers(dict(zip(design.names, self.values[row].tolist(), strict=True)))
            one.check()
        seed = int(np.random.SeedSequence([design.seed, int(self.indices[row])]).generate_state(1)[0])
        solution = answer(design.solver["name"], solver_of(design.solver), one.equation, one, seed, threads).solution
        found = answers_of(solution)
        for name in (name for name in design.quantities if name.endswith("_imag") and name not in found):
            found[name] = 0.0, found[name.removesuffix("_imag")][1]
        for name in (name for name in found.keys() - design.quantities if name.endswith("_imag")):
            raise SolveError(f"'{name.removesuffix('_imag')}' is complex here, and real at the parameters' own values.")
        return solution, np.array([found[name] for name in design.quantities], float)

    def _one_by_one(self, arrays: dict[str, Floats], threads: int) -> Remarks:
        inquiry, grid = self._inquiry(), self.design.grid[None]
        remarks: Remarks = {}
        for row, index in enumerate(self.indices.tolist()):
            try:
                solution, arrays["answers"][row] = self._solved(inquiry, row, threads)
            except Exception as error:  # the other draws go on, and this one is named
                status = "failed"
                said = {Code.FAILED.value: str(error) if isinstance(error, Fe2kindError) else repr(error)}
            else:
                status = "ok" if solution.converged else "not-converged"
                said = dict(zip(solution.warning_codes, solution.warnings, strict=True))
                if grid.size and index % self.design.stride == 0 and not solution.is_complex:
                    is_inside = solution.equation.domain.contains(grid)
                    curve = arrays["curves"][int(self._curve_rows(np.array(row)))]
                    with np.errstate(all="ignore"):
                        curve[is_inside] = solution.values(grid[:, is_inside])[:, 0] if is_inside.any() else []
            arrays["status"][row] = STATUSES.index(status)
            for code, sentence in said.items():
                remarks.setdefault(code, [0, index, sentence])[0] += 1
        return remarks

    def run(self, threads: int) -> tuple[str, Outcome]:
        """A status of -1 is that of a draw which batches have left."""
        start, design, remarks = time.perf_counter(), self.design, {}
        arrays = {
            "status": np.full(len(self.indices), -1, np.int8),
            "answers": np.full((len(self.indices), len(design.quantities), 2), np.nan),
            "curves": np.full((np.count_nonzero(self.indices % design.stride == 0), len(design.grid)), np.nan),
        }
        if self.in_batches:
            self._batched(arrays)
        else:
            remarks = self._one_by_one(arrays, threads)
        return self.key, Outcome(
            {}, {"status": "ok", "seconds": time.perf_counter() - start, "remarks": remarks}, arrays
        )
