"""Operators that are refined as a whole, one level after another."""

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.perturbation import jumps_across_axes
from fe2kind_cli.operators.subspace import subspace_pairs, with_its_like
from fe2kind_cli.quadrature.cubature.charts import Chart
from fe2kind_cli.quadrature.following import chart_of
from fe2kind_cli.work import Work

_SOLVED, _SOLVED_IF_EXACT = 0.05, 1e-3  # of the tolerance: what the eigensolver may leave
_FINEST = 2e-14  # that it is asked for
_FEW = 500  # nodes, for which a dense eigensolver is the faster


class UnsuitedError(TooLargeError):
    """A formula is undefined at nodes of the grid that lie outside the shape, so refinement ends."""


def _fixed_parts(equation: Equation) -> list[object]:
    """What the nodes were laid out for. On a point set a jump moves between the points, and changes nothing."""
    domain = equation.domain
    jumps = set() if domain.kind == "points" else jumps_across_axes(equation.system, fewest_axes=1)
    return [jumps, domain.low.tolist(), domain.high.tolist(), domain.inside]


class LevelOperator(Operator):
    """`resolution` counts the nodes across the domain's longest side, or would if it were a box."""

    name: ClassVar[str]
    step: float  # what the next level multiplies the resolution by
    cost_exponent: float  # of that, in the next level's work
    spacing: Floats  # (d,)
    is_exact = False  # nothing is left to refine
    neglected = 0.0  # the share of K that every level leaves out alike

    def __init__(self, equation: Equation, resolution: float, tolerance: float, work: Work, level: int = 0) -> None:
        self.equation, self.resolution, self.tolerance = equation, resolution, tolerance
        self.work, self.level = work, level
        self.block: tuple[Floats, Floats] | None = None  # all the eigensolver's values and vectors
        self._start: Floats | None = None

    @abstractmethod
    def _build(self) -> None:
        """Set the matrix, from the equation and the nodes."""

    def chart(self, state: int) -> Chart | None:
        return None if self.equation.domain.kind == "points" else chart_of(self.equation.domain, self.spacing)

    def spacing_at(self, state: int, x: Floats) -> Floats:
        return np.diag(self.spacing)[:, :, None]

    def for_equation(self, equation: Equation, integrands: Sequence[Expr] = ()) -> "LevelOperator":
        if _fixed_parts(equation) != _fixed_parts(self.equation):
            raise InputError("it moves the boundary or a jump, which the nodes of a shape cannot follow.")
        changed = copy.copy(self)
        changed.equation, changed.work = equation, Work()
        vars(changed).pop("magnitudes", None)
        try:
            changed._build()
        except UnsuitedError:
            raise InputError("it changes the form of the kernel.") from None
        return changed

    def _carried(self, before: "LevelOperator") -> Floats | None:
        """The block of the level before, at these nodes."""
        if before.block is None:
            return None
        values, vectors = before.block
        factors = np.divide(1, values, out=np.zeros_like(values), where=np.abs(values) > 1e-14 * abs(values[0]))
        return before.function(vectors, factors).values(self.equation, self.nodes)

    def refined(self, layout: float) -> "LevelOperator":
        finer = type(self)(self.equation, layout, self.tolerance, self.work, self.level + 1)
        finer._start = finer._carried(self)
        return finer

    def symmetric_pairs(self, count: int) -> tuple[Floats, Floats] | None:
        if self.dense and self.size <= max(_FEW, 3 * count):
            return None
        accuracy = max(_FINEST, (_SOLVED_IF_EXACT if self.is_exact else _SOLVED) * self.tolerance)
        self.block, self._start = subspace_pairs(self, count, accuracy, self._start), None
        count = with_its_like(self.block[0], count)
        return self.block[0][:count], self.block[1][:, :count]
