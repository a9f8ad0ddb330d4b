"""Tie the batches to a refined solution: they are used only if they agree with it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.problems.template import template_of
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import SIDES, Quantities
from fe2kind_cli.solvers.nystrom.batches.guard import UnbatchableError
from fe2kind_cli.solvers.nystrom.batches.ladder import Batch, Ladder
from fe2kind_cli.solvers.nystrom.batches.search import Sought, searched
from fe2kind_cli.solvers.solution import Solution

_MARGIN = 2.0  # the first rung meets the tolerance by so much, so that it also serves values nearby
_AGREEMENT = 10.0  # stated errors: those of u are relative to scales that differ a little


class Footing(NamedTuple):
    """What the refined solution has taught, as plain data that can go to a worker."""

    window: tuple[float, float]
    tolerance: float
    sought: Sought | None
    rung: int = 0

    def batches(self, ladder: Ladder, values: Floats, everywhere: bool = False) -> Iterator[Batch]:
        if self.sought is None:
            return ladder.climb(values, self.rung, everywhere)
        return searched(ladder, values, self.rung, self.sought, everywhere)


def ladder_of(inquiry: Inquiry, names: Sequence[str], footing: Footing) -> Ladder | None:
    """None if the equation or its questions are not of a kind that batches take."""
    names = [*names, footing.sought.name] if footing.sought else names
    if len(set(names)) < len(names) or (template := template_of(inquiry.problem, inquiry.equation, names)) is None:
        return None
    try:
        quantities = Quantities(inquiry.quantities.formulas, template, inquiry.equation)
        return Ladder(template, quantities, footing.window, footing.tolerance)
    except (UnbatchableError, InputError):
        return None


def _agrees(batch: Batch, ladder: Ladder, refined: Solution) -> bool:
    """Within their errors, in each quantity, the eigenvalue and u itself."""
    report, error = refined.report or {}, (refined.error or 0) + batch.relative_errors[0]
    for name, value, own_error in zip(ladder.reader.names, batch.answers[:, 0], batch.errors[:, 0], strict=True):
        if name in SIDES:
            continue
        if None in report[name].values() or not abs(value - report[name]["value"]) <= own_error + report[name]["error"]:
            return False
    if refined.eigenvalues and not abs(batch.eigenvalues[0, 0] / refined.eigenvalues[0] - 1) <= _AGREEMENT * error:
        return False
    x, u = batch.stack.nodes[0], batch.stack.u[0]
    return bool(np.abs(refined(x) - u).max() <= _AGREEMENT * error * np.abs(u).max())


def find_footing(inquiry: Inquiry, names: Sequence[str], refined: Solution, tolerance: float) -> Footing | None:
    """The lowest rung that solves the problem at its own values. None unless it gives what refinement gave."""
    if not refined.converged or refined.is_complex or not inquiry.equation.is_line:
        return None
    find, found = inquiry.asked.find, refined.found or {}
    sought = Sought(inquiry.sought, found[inquiry.sought], find.between) if find else None
    footing = Footing((float(refined.window[0, 0]), float(refined.window[1, 0])), tolerance, sought)
    if (ladder := ladder_of(inquiry, names, footing)) is None:
        return None
    numbers = inquiry.problem.numbers(derived=True)
    own = np.array([[*(numbers[name] for name in names), *found.values()]])
    for rung in ladder.rungs:
        for batch in ladder.on_rung(own, rung, margin=_MARGIN):
            if len(batch.indices):
                return footing._replace(rung=rung) if _agrees(batch, ladder, refined) else None
    return None
