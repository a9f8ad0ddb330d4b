"""Turn the numbers of a batch into Solutions, like the refined one at the parameters' own values."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.questions.quantities import SIDES
from fe2kind_cli.solvers.nystrom.batches.footing import Footing
from fe2kind_cli.solvers.nystrom.batches.ladder import Batch, Ladder
from fe2kind_cli.solvers.solution import Estimates, Solution

_CARRIED = "At the parameters' own values: "
_CLEAR_OF_ZERO = 1e-6  # a mass whose relative error is larger may be 0, and then there are no moments


def _estimates(moments: Floats, eigenvalue: float, like: Solution) -> Estimates:
    mass, mean, variance = moments.tolist()
    return Estimates(mass, [mean], [variance], like.eigenvalues and [float(eigenvalue)])


def _solution(ladder: Ladder, batch: Batch, column: int, values: Floats, like: Solution) -> Solution:
    """One column of a batch, whose u between the nodes is the sum over its own rule. values: its parameters."""
    stack, row = batch.stack, batch.rows[column]
    sought = [] if batch.found is None else batch.found[:, column].tolist()
    equation = ladder.template.at(np.append(values, sought[:1]))
    nodes = np.broadcast_to(stack.nodes, stack.u.shape)[row]
    masses = np.broadcast_to(stack.weights, stack.u.shape)[row] * stack.u[row]
    factor = stack.factors[row] if equation.forcing is None else equation.lam
    found, errors = (_estimates(batch.moments[k, :, column], batch.eigenvalues[k, column], like) for k in (0, 1))
    answers = zip(ladder.reader.names, batch.answers[:, column].tolist(), batch.errors[:, column].tolist(), strict=True)
    ends = np.array([equation.domain.low, equation.domain.high])
    codes = {_CARRIED + sentence: code for sentence, code in like.codes.items()}
    return replace(
        like,
        **found.as_record(),
        equation=equation,
        function=KernelSum(nodes[None].copy(), factor * masses[:, None]),
        window=np.where(np.isfinite(ends), ends, like.window),
        covariance=[found.variance or []],
        error=float(batch.relative_errors[column]),
        errors=errors,
        residual=None,
        report={name: {"value": value, "error": error} for name, value, error in answers if name not in SIDES} or None,
        found=like.found and dict.fromkeys(like.found, sought[0]),
        found_error=like.found and dict.fromkeys(like.found, sought[1]),
        warnings=list(codes),
        codes=codes,
        details={"nodes": len(nodes), "method": "batched"},
        arrays={},
    )


def solutions(ladder: Ladder, values: Floats, footing: Footing, like: Solution) -> Iterator[tuple[int, Solution]]:
    """For those of the sets that batches solve whole. They carry the warnings of `like`."""
    if ladder.is_split or like.explained or None in (like.mass, like.mean, like.variance):
        return
    for batch in footing.batches(ladder, values, everywhere=True):
        masses, errors = batch.moments[:, 0]
        has_moments = np.isfinite(batch.moments).all(axis=(0, 1)) & (errors < _CLEAR_OF_ZERO * np.abs(masses))
        for column in np.flatnonzero(has_moments).tolist():
            index = int(batch.indices[column])
            yield index, _solution(ladder, batch, column, values[index], like)
