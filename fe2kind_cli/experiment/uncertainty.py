"""Solve a problem at every draw of its parameters: in batches where they serve, and the rest one by one.

The draws are cut into shares by their row alone, so no number depends on how many workers there are.
"""

import difflib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.config.blocks import Block, solver_of
from fe2kind_cli.experiment.executors import Results, run_in_threads
from fe2kind_cli.experiment.options import Options
from fe2kind_cli.experiment.shares import Design, Remarks, Share, answers_of
from fe2kind_cli.experiment.solve import linear_algebra
from fe2kind_cli.host import available_threads
from fe2kind_cli.problems.parameters import split_element
from fe2kind_cli.questions.draws import Draws, draws_of, quantities_of
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.results.journal import DrawJournal
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.results.uncertainty import LEVELS, STATUSES, DrawTable
from fe2kind_cli.solvers.nystrom import Nystrom
from fe2kind_cli.solvers.nystrom.batches.footing import Footing, find_footing
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import DOUBTS, Code, Finding, judge

_IN_A_BATCH_SHARE, _IN_A_SLOW_SHARE = 500, 4  # draws: each is a few tenths of a second
_BAND_POINTS, _BAND_DRAWS = 101, 500  # more would not show in a figure
_MOST_NAMED = 8  # rows, in a warning
_ALIKE = 0.75  # a column's name that is this near a parameter's may be a misspelling of it


@dataclass(frozen=True)
class Posed:
    """A problem with its questions and its solver."""

    inquiry: Inquiry
    problem: Block | None  # as a config has it, if a config can
    solver: Block
    seed: int

    def footing(self, names: list[str], own: Solution | None) -> Footing | None:
        """For batches, if they can take over from the solution at the parameters' own values."""
        solver = solver_of(self.solver)
        if own is None or type(solver) is not Nystrom or solver.nodes is not None:
            return None
        with np.errstate(all="ignore"), linear_algebra().limit(limits=1):
            tolerance = solver.resolve(self.inquiry.equation).tolerance
            return find_footing(self.inquiry, names, own, tolerance) if tolerance else None


class Drawing:
    """The work on one table of draws. `own` is the solution at the parameters' own values, if they have one."""

    def __init__(self, posed: Posed, draws: Draws, own: Solution | None, with_band: bool) -> None:
        self._posed, count = posed, len(draws.values)
        imaginary = answers_of(own).keys() if own else ()
        quantities = [
            column
            for name in quantities_of(posed.inquiry)
            for column in (name, f"{name}_imag")
            if column == name or column in imaginary or posed.inquiry.equation.is_complex
        ]
        grid = np.linspace(own.window[0, 0], own.window[1, 0], _BAND_POINTS) if own and with_band else np.empty(0)
        footing, stride = posed.footing(draws.names, own), -(-count // _BAND_DRAWS) or 1
        self.design = Design(draws.names, quantities, posed.solver, posed.seed, footing, grid, stride)
        answers = np.full((count, len(quantities), 2), np.nan)
        self.table = DrawTable(draws.names, quantities, draws.values, np.full(count, -1, np.int8), answers)
        self.curves = np.full((-(-count // stride), len(grid)), np.nan)
        self.remarks: Remarks = {}
        self.batched = 0

    def _shares(self, prefix: str, in_batches: bool) -> Iterator[Share]:
        posed, left = self._posed, np.flatnonzero(self.table.statuses < 0)
        asked = posed.inquiry.asked.of_a_draw
        inquiry = None if posed.problem else posed.inquiry.with_numbers({}, asked)
        size, questions = _IN_A_BATCH_SHARE if in_batches else _IN_A_SLOW_SHARE, asked.questions()
        for start in range(0, len(left), size):
            indices = left[start : start + size]
            key, values = f"{prefix}{in_batches} {indices[0]} {indices[-1]}", self.table.values[indices]
            yield Share(key, posed.problem or {}, questions, self.design, indices, values, in_batches, inquiry)

    def _take(self, share: Share, outcome: Outcome) -> None:
        indices, stride, remarks = share.indices, self.design.stride, outcome.record.get("remarks", {})
        if outcome.failed:  # it took its workers with it
            self.table.statuses[indices] = STATUSES.index("failed")
            remarks = {Code.FAILED.value: [len(indices), int(indices[0]), outcome.record["warnings"][0]]}
        else:
            self.table.statuses[indices], self.table.answers[indices] = (
                outcome.arrays["status"],
                outcome.arrays["answers"],
            )
            self.curves[indices[indices % stride == 0] // stride] = outcome.arrays["curves"]
        for code, (count, *first) in remarks.items():
            before, *earlier = self.remarks.get(code, [0, *first])
            self.remarks[code] = [before + count, *min(earlier, first)]

    def _results(self, shares: list[Share], in_batches: bool, options: Options) -> Results:
        if in_batches and not options.scheduler:
            return run_in_threads(shares, options.jobs or available_threads())
        return (options if self._posed.problem else replace(options, jobs=1)).results(shares)

    def _solve_shares(self, in_batches: bool, options: Options, journal: DrawJournal | None) -> None:
        shares = {one.key: one for one in self._shares(journal.prefix(self._posed.seed) if journal else "", in_batches)}
        kept = journal.done if journal else {}
        for key in shares.keys() & kept.keys():
            self._take(shares.pop(key), kept.pop(key))
        count, done = len(self.table.values), np.count_nonzero(self.table.statuses >= 0)
        with closing(self._results(list(shares.values()), in_batches, options)) as results:
            for key, outcome in results:
                self._take(shares[key], outcome)
                if journal and not outcome.failed:
                    journal.add(key, outcome)
                done += np.count_nonzero(self.table.statuses[shares[key].indices] >= 0)
                options.progress(f"{done:,} of {count:,} draws", float(done / count))

    def solve(self, options: Options, journal: DrawJournal | None = None) -> DrawTable:
        try:
            if self.design.footing is not None:
                self._solve_shares(True, options, journal)
                self.batched = int(np.count_nonzero(self.table.statuses >= 0))
            self._solve_shares(False, options, journal)
        except BaseException:
            if journal is not None:
                journal.flush()
            raise
        return self.table


def _rows(indices: Ints, count: int) -> str:
    listed = ", ".join(f"{index + 1}" for index in indices[:_MOST_NAMED]) + ", ..." * (len(indices) > _MOST_NAMED)
    return f"{len(indices):,} of {count:,} draws (row{'s' * (len(indices) > 1)} {listed})"


def _findings_on_draws(drawing: Drawing, own: Solution) -> Iterator[Finding]:
    statuses, remarks = drawing.table.statuses, dict(sorted(drawing.remarks.items(), key=lambda item: item[1][1]))
    if len(failed := np.flatnonzero(statuses == STATUSES.index("failed"))):
        cause = remarks.pop(Code.FAILED)[2]
        sentence = f"{_rows(failed, len(statuses))} failed, and the intervals lack them. The first: {cause}"
        yield Finding(Code.DRAWS_FAILED, sentence)
    if len(doubtful := np.flatnonzero(statuses == STATUSES.index("not-converged"))):
        cause = next((remark[2] for code, remark in remarks.items() if code in DOUBTS), "see its error.")
        sentence = f"{_rows(doubtful, len(statuses))} did not converge, and are in the intervals. The first: {cause}"
        yield Finding(Code.DRAWS_NOT_CONVERGED, sentence)
    for code, (count, index, sentence) in remarks.items():
        if code not in DOUBTS and code not in own.warning_codes:
            yield Finding(Code.DRAWS_DIFFER, f"At {count:,} of the draws, first in row {index + 1}: {sentence}")


def _misspellings(draws: Draws, inquiry: Inquiry) -> Iterator[Finding]:
    fixed = {split_element(name)[0] for name in inquiry.problem.numbers(derived=True).keys() - draws.names}
    by_folded = {name.casefold(): name for name in sorted(fixed - {"lambda"})}
    stems = {split_element(column)[0].partition(".")[0].casefold(): column for column in draws.passed_over}
    for stem, column in stems.items():
        for near in difflib.get_close_matches(stem, by_folded, 1, _ALIKE):
            sentence = f"The column '{column}' sets no parameter. If it is meant for '{by_folded[near]}', rename it."
            yield Finding(Code.COLUMN_PASSED_OVER, sentence)


def _band(grid: Floats, curves: Floats) -> dict[str, Floats]:
    """The points, and u's quantiles at each: where it lies in the domain of most draws."""
    is_shown = np.isfinite(curves).mean(axis=0) > 0.5
    if not is_shown.any():
        return {}
    shown = np.where(np.isfinite(curves), curves, np.nan)[:, is_shown]
    return {"band": np.vstack([grid[is_shown], np.nanquantile(shown, LEVELS, axis=0)])}


def with_uncertainty(own: Solution, posed: Posed, options: Options, journal: DrawJournal | None = None) -> Solution:
    draws = draws_of(posed.inquiry, posed.seed)
    has_curve = own.equation.is_line and own.modes == 1 and not (own.is_complex or own.is_pointwise)
    drawing = Drawing(posed, draws, own, with_band=has_curve)
    table = drawing.solve(options, journal)
    facts = {
        "parameters": table.parameters,
        "passed_over": draws.passed_over,
        "quantities": table.quantities,
        "statuses": dict(zip(STATUSES, np.bincount(table.statuses, minlength=3).tolist(), strict=True)),
        "batched": drawing.batched,
    }
    solution = replace(
        own,
        uncertainty=table.summary(),
        details=own.details | {"uncertain": facts},
        arrays=own.arrays | table.arrays() | _band(drawing.design.grid, drawing.curves),
    )
    return judge(solution, [*_findings_on_draws(drawing, own), *_misspellings(draws, posed.inquiry)])
