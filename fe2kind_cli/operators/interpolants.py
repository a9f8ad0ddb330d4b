"""Solutions of equations with a kernel of x - y, held as values on a uniform grid or as a series on a box."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints, Mask, Scalar
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.points import Rule, composite_gauss, tensor_rule
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.stationary import separated
from fe2kind_cli.quadrature.uniform import UniformGrid

_CHUNK = 1 << 21  # numbers that are held at a time
_ON_THE_BOX = 1e-9  # of its sides: a point this far outside is the rounding of one on a wall


@dataclass(frozen=True, kw_only=True)
class _Field(ABC):
    """u = φ + before(x)·field(x), where the kernel is before(x)·profile(x - y)·after(y). Further out it is φ + λKu."""

    factors: Floats  # λ or 1/μ for each mode

    @abstractmethod
    def _holds(self, equation: Equation, x: Floats) -> Mask: ...

    @abstractmethod
    def _field_at(self, equation: Equation, x: Floats) -> Floats: ...

    @abstractmethod
    def rule(self, equation: Equation) -> Rule:
        """The one that the equation was solved on."""

    def _within(self, equation: Equation, x: Floats) -> Floats:
        parts = separated(equation)
        assert parts is not None
        values = self._field_at(equation, x)
        if parts.before.source.depends:
            values = values * parts.before(x)[:, None]
        return values if equation.forcing is None else equation.right_hand_side(x, 1, values)

    def values(self, equation: Equation, x: Floats) -> Floats:
        is_held = self._holds(equation, x)
        if is_held.all():
            return self._within(equation, x)
        nodes, weights = self.rule(equation)
        masses = weights[:, None] * self._within(equation, nodes) * self.factors
        found = np.empty((x.shape[1], len(self.factors)), masses.dtype)
        found[is_held], far = self._within(equation, x[:, is_held]), x[:, ~is_held]
        found[~is_held] = equation.right_hand_side(far, 1, equation.kernel.apply(far, nodes, masses, finite=True))
        return found

    def masses(self, equation: Equation, factor: Scalar, other: object = None) -> Rule:
        nodes, weights = self.rule(equation)
        return nodes, weights * self.values(equation, nodes)[:, 0]


@dataclass(frozen=True)
class GridField(_Field):
    """The field at the nodes of a uniform grid, between which it is interpolated."""

    origin: Floats  # (d,)
    spacing: Floats
    counts: Ints
    order: Ints  # ()
    field: Floats  # (nodes, modes); the last axis varies fastest
    weights: Floats  # (nodes,)

    @property
    def _grid(self) -> UniformGrid:
        return UniformGrid(self.origin, self.spacing, self.counts, int(self.order))

    def _holds(self, equation: Equation, x: Floats) -> Mask:
        return self._grid.holds(x)

    def _field_at(self, equation: Equation, x: Floats) -> Floats:
        return self._grid.interpolate(self.field, x)

    def rule(self, equation: Equation) -> Rule:
        return self._grid.points(np.flatnonzero(self.weights)), self.weights[self.weights != 0]

    def combined(self, mixing: Floats) -> Self:
        return replace(self, field=self.field @ mixing, factors=self.factors[: mixing.shape[1]])

    def real_part(self) -> Self:
        return replace(self, field=self.field.real, factors=self.factors.real)


@dataclass(frozen=True)
class BoxSeries(_Field):
    """The field as a product series of Legendre's polynomials."""

    series: Floats  # (degrees along each axis..., modes), of Legendre's polynomials on the domain

    def _unit(self, equation: Equation, x: Floats) -> Floats:
        low, high = equation.domain.low[:, None], equation.domain.high[:, None]
        return np.asarray(2 * (x - low) / (high - low) - 1)

    def _holds(self, equation: Equation, x: Floats) -> Mask:
        return np.asarray((np.abs(self._unit(equation, x)) <= 1 + _ON_THE_BOX).all(axis=0))

    def _field_at(self, equation: Equation, x: Floats) -> Floats:
        *counts, modes = self.series.shape
        found, step = np.empty((x.shape[1], modes), self.series.dtype), max(1, _CHUNK * modes // self.series.size)
        for start in range(0, len(found), step):
            unit = self._unit(equation, x[:, start : start + step])
            products = np.ones((unit.shape[1], 1))
            for along, count in zip(unit, counts, strict=True):
                polynomials = legendre.legvander(along, count - 1)
                products = (products[:, :, None] * polynomials[:, None]).reshape(len(along), -1)
            found[start : start + step] = products @ self.series.reshape(-1, modes)
        return found

    def rule(self, equation: Equation) -> Rule:
        return box_rule(equation.domain, self.series.shape[:-1])

    def combined(self, mixing: Floats) -> Self:
        return replace(self, series=self.series @ mixing, factors=self.factors[: mixing.shape[1]])

    def real_part(self) -> Self:
        return replace(self, series=self.series.real, factors=self.factors.real)


def box_rule(box: Domain, counts: Sequence[int]) -> Rule:
    sides = np.column_stack([box.low, box.high])
    return tensor_rule([composite_gauss(side, count) for side, count in zip(sides, counts, strict=True)])
