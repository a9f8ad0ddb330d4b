"""The errors of quantities on a grid: the change from the grid before, and the tails of their integrals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.questions.quantities import Answer, Evaluation
from fe2kind_cli.questions.scope import Functional, FunctionalKind
from fe2kind_cli.solvers.nystrom.grid import edges
from fe2kind_cli.solvers.nystrom.grid.reading import GridReader
from fe2kind_cli.solvers.nystrom.grid.start import is_oblique
from fe2kind_cli.solvers.nystrom.reading import Reader

_FINE_PAIRS = 6e7  # of nodes, for each of the finer rules under an integrand that jumps along a curve
_FINE_RULES = 4
_SPREAD_SAFETY = 3.0  # on the range of their results


class Known(NamedTuple):
    """What the assessment has found of the solution itself."""

    error: float
    caution: float
    before: GridReader | None
    slow: set[int]  # the integrals whose tails are not held to the tolerance


def with_errors(reader: GridReader, grid: Grid, known: Known, tolerance: float) -> tuple[dict[str, Answer], float]:
    """The answers, and the largest relative error of the functionals that are held to the tolerance."""
    held = [0.0]

    def read(index: int, functional: Functional) -> Evaluation:
        reading = reader(index, functional)
        if functional.kind not in (FunctionalKind.VALUE, FunctionalKind.LEFT_VALUE, FunctionalKind.INTEGRAL):
            return reading
        size = max(reading.size, abs(reading.value)) + TINY
        gap = np.inf if known.before is None else abs(reading.value - known.before(index, functional).value)
        own = np.inf if np.isinf(known.caution) else known.caution * gap
        if functional.kind is FunctionalKind.INTEGRAL:
            own += edges.rim(grid, np.abs(reader.terms[index]), tolerance).lost * size
        is_rough = functional.kind is FunctionalKind.INTEGRAL and is_oblique(functional.arguments[0], reader.equation)
        if not is_rough and index not in known.slow and functional.kind is not FunctionalKind.LEFT_VALUE:
            held.append(own / size)
        return reading._replace(error=reading.error + max(own, known.error * size))

    answers = reader.quantities.graphs(reader.is_complex).answers(read)
    return answers, float(np.nan_to_num(max(held), nan=np.inf, posinf=np.inf))


def finer_rules(grid: Grid) -> list[tuple[Floats, Floats]]:
    """Rules with as many nodes as can be afforded, and with unrelated spacings."""
    refinement = max(1.0, _FINE_PAIRS / len(grid.weights) ** 2) ** (1 / len(grid.axes))
    ratios = min(refinement, 40) * 1.07 ** -np.arange(_FINE_RULES)
    grids = [
        Grid(
            tuple(replace(axis, step=axis.step / r, growth=axis.growth / r, fewest=()) for axis in grid.axes),
            grid.frame,
        )
        for r in ratios
    ]
    return [(one.nodes, one.weights) for one in grids]


def from_finer_rules(answers: dict[str, Answer], readers: Sequence[Reader], error: float) -> dict[str, Answer]:
    """The mean over the finer rules, for the quantities that they change. Only the integrand is rough, and not u."""
    found = [reader.quantities.graphs(reader.is_complex).values(reader) for reader in readers]
    better = {}
    for name, answer in answers.items():
        values = np.array([one[name] for one in found])
        spread, mean = _SPREAD_SAFETY * np.abs(values[:, None] - values).max(), values.mean()
        is_rough = spread > error * answer.size
        finer = answer._replace(value=mean if mean.imag else mean.real, error=spread + error * answer.size)
        better[name] = finer if is_rough else answer
    return better
