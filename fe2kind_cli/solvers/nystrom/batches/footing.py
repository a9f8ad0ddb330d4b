"""Tie the batches to a refined solution, and turn their numbers into Solutions like it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.problems.template import template_of
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.solvers.nystrom.batches.guard import UnbatchableError
from fe2kind_cli.solvers.nystrom.batches.ladder import Batch, Ladder
from fe2kind_cli.solvers.solution import Estimates, Solution

_MARGIN = 2.0  # the first rung meets the tolerance by so much, so that it also serves values nearby
_AGREEMENT = 10.0  # stated errors: those of u are relative to scales that differ a little
_CARRIED = "At the parameters' own values: "


class Footing(NamedTuple):
    """What the refined solution has taught, as plain data that can go to a worker."""

    window: tuple[float, float]
    tolerance: float
    rung: int = 0


def ladder_of(inquiry: Inquiry, names: Sequence[str], footing: Footing) -> Ladder | None:
    """None if the equation or its questions are not of a kind that batches take."""
    if inquiry.asked.find or (template := template_of(inquiry.problem, inquiry.equation, names)) is None:
        return None
    try:
        quantities = Quantities(inquiry.asked.report or {}, template, inquiry.equation)
        return Ladder(template, quantities, footing.window, footing.tolerance)
    except (UnbatchableError, InputError):
        return None


def _agrees(batch: Batch, ladder: Ladder, refined: Solution) -> bool:
    """Within their errors, in each quantity, the eigenvalue and u itself."""
    report, error = refined.report or {}, (refined.error or 0) + batch.relative_errors[0]
    for name, value, own_error in zip(ladder.reader.names, batch.answers[:, 0], batch.errors[:, 0], strict=True):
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
    footing = Footing((float(refined.window[0, 0]), float(refined.window[1, 0])), tolerance)
    if (ladder := ladder_of(inquiry, names, footing)) is None:
        return None
    numbers = inquiry.problem.numbers(derived=True)
    own = np.array([[numbers[name] for name in names]])
    for rung in ladder.rungs:
        for batch in ladder.on_rung(own, rung, margin=_MARGIN):
            if len(batch.indices):
                return footing._replace(rung=rung) if _agrees(batch, ladder, refined) else None
    return None


def _estimates(moments: Floats, eigenvalue: float, like: Solution) -> Estimates:
    mass, mean, variance = moments.tolist()
    return Estimates(mass, [mean], [variance], like.eigenvalues and [float(eigenvalue)])


def solutions(ladder: Ladder, values: Floats, rung: int, like: Solution) -> Iterator[tuple[int, Solution]]:
    """For those of the sets that batches solve whole. `like` is the refined one, whose warnings they carry."""
    if ladder.is_split or like.explained or None in (like.mass, like.mean, like.variance):
        return
    codes = {_CARRIED + sentence: code for sentence, code in like.codes.items()}
    for batch in ladder.climb(values, rung, everywhere=True):
        stack = batch.stack
        all_nodes, weights = np.broadcast_to(stack.nodes, stack.u.shape), stack.factors * stack.masses
        for column, (index, row) in enumerate(zip(batch.indices.tolist(), batch.rows, strict=True)):
            moments = batch.moments[..., column]
            if not (np.isfinite(moments).all() and moments[1, 0] < 1e-6 * abs(moments[0, 0])):
                continue  # the mass is about 0, and so there are no moments
            equation = ladder.template.at(values[index])
            factor = 1.0 if equation.forcing is None else equation.lam
            found, errors = (_estimates(moments[k], batch.eigenvalues[k, column], like) for k in (0, 1))
            answers = zip(batch.answers[:, column].tolist(), batch.errors[:, column].tolist(), strict=True)
            ends = np.array([equation.domain.low, equation.domain.high])
            solution = replace(
                like,
                **found.as_record(),
                equation=equation,
                function=KernelSum(all_nodes[row, None].copy(), factor * weights[row, :, None]),
                window=np.where(np.isfinite(ends), ends, like.window),
                covariance=[[float(moments[0, 2])]],
                error=float(batch.relative_errors[column]),
                errors=errors,
                residual=None,
                report={n: {"value": v, "error": e} for n, (v, e) in zip(ladder.reader.names, answers, strict=True)}
                or None,
                warnings=list(codes),
                codes=dict(codes),
                details={"nodes": stack.u.shape[1], "method": "batched"},
                arrays={},
            )
            yield index, solution
