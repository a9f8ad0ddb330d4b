"""Any kernel on any shape: Nyström's method on a few thousand nodes that stand for the shape's fine rule."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.domains.shapes import Shape, Sites, joined
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.stationary import breaks_elsewhere, is_kinked, units
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.costs import TooLargeError, pair_cost
from fe2kind_cli.operators.functions import Function, KernelSum
from fe2kind_cli.operators.levels import LevelOperator
from fe2kind_cli.operators.series import StateSeries
from fe2kind_cli.quadrature.compression import compressed
from fe2kind_cli.quadrature.cubature.adaptive import affordable_order
from fe2kind_cli.quadrature.following import Curves, as_fields, chart_of, curves_of
from fe2kind_cli.work import Work

MOST_DENSE = 7000  # nodes: a matrix of 400 MB. With more, it is computed anew for each product
_OVERSAMPLING = 10  # fine points for each node
_FOLLOWING_POINTS = 2e5  # of a fine rule that follows curves, unless a mesh has more cells than that allows
_NODE_GROWTH = 2.0  # from one level to the next
# The degree that a cluster's nodes reproduce, by the dimension. A kink gains little from a high one, and loses by
# the uneven weights that come with it.
_DEGREES = {False: {1: 12, 2: 9, 3: 5}, True: {1: 3, 2: 3, 3: 2}}
_INFINITE = (
    "the kernel is infinite or NaN at a pair of nodes. On a mesh or a region it may be singular only if it is a "
    "function of x - y, and not on a surface; on points, not at all."
)


def is_rough_on_nodes(equation: Equation) -> bool:
    """Whether the integrand kinks or jumps inside the clusters of nodes, which keep to one side of a fixed curve."""
    return is_kinked(equation) or (breaks_elsewhere(equation) and curves_of(equation)[0] is None)


class KernelMatrix:
    """k(x_i, x_j) w_j, never held."""

    def __init__(self, kernel: Kernel, rule: Rule, work: Work, transposed: bool = False) -> None:
        self._kernel, self._rule, self._work, self._transposed = kernel, rule, work, transposed
        self.dtype, self.size = np.dtype(kernel.dtype), len(rule[1]) ** 2

    @property
    def T(self) -> "KernelMatrix":
        return KernelMatrix(self._kernel.transposed, self._rule, self._work, not self._transposed)

    def __matmul__(self, values: Floats) -> Floats:
        nodes, weights = self._rule
        self._work.operations(self.size * pair_cost(self._kernel))
        self._work.flops(2 * self.size * values.size / len(values))
        if self._work.is_overdrawn:
            raise TooLargeError
        found = self._kernel.apply(nodes, nodes, values if self._transposed else (values.T * weights).T)
        if not np.isfinite(found).all():
            raise InputError(_INFINITE)
        return np.asarray((found.T * weights).T if self._transposed else found)


class ScatteredOperator(LevelOperator):
    """Its nodes are a subset of a fine rule, with weights that keep that rule's local moments."""

    name: ClassVar[str] = "scattered nodes"

    def __init__(self, equation: Equation, resolution: float, tolerance: float, work: Work, level: int = 0) -> None:
        super().__init__(equation, resolution, tolerance, work, level)
        shape = equation.domain
        assert isinstance(shape, Shape)
        own, wanted = shape.own_dimension, round(resolution**shape.own_dimension)
        self.step, self.cost_exponent = _NODE_GROWTH ** (1 / own), 2 * own
        fine, spacing = self._fine_rule(shape, wanted)
        branches, curves = None, curves_of(equation)[0]
        if curves is not None:
            fine, branches = self._following(curves, spacing)
        self.is_exact = isinstance(shape, Sites) and len(fine[1]) < _NODE_GROWTH * wanted
        degree = _DEGREES[is_rough_on_nodes(equation)].get(shape.dimension, 1 + (shape.dimension < 9))
        self.nodes, self.weights = (
            fine if self.is_exact else compressed(fine, wanted, degree, units(equation), branches)
        )
        self.spacing = spacing * _OVERSAMPLING ** (1 / own)
        self._build()

    def _fine_rule(self, shape: Shape, wanted: int) -> tuple[Rule, Floats]:
        """A rule with `_OVERSAMPLING` points for each node that is wanted, and its spacing (d,)."""
        scales = units(self.equation)
        if isinstance(shape, Sites):
            return joined(shape.batches(scales)), scales / (_OVERSAMPLING * wanted) ** (1 / shape.dimension)
        # The shape's measure in those units is at most this, so the spacing may only have to shrink.
        most = shape.measure / np.prod(np.sort(scales)[: shape.own_dimension])
        spacing = scales * (most / (_OVERSAMPLING * wanted)) ** (1 / shape.own_dimension)
        more = self.level % 2 * breaks_elsewhere(self.equation)  # so that a jump's own error shows between levels
        while len((fine := joined(shape.batches(spacing, more)))[1]) < _OVERSAMPLING * wanted:
            spacing = spacing / 1.3
        return fine, spacing

    def _following(self, curves: Curves, spacing: Floats) -> tuple[Rule, Ints]:
        """A fine rule that follows the formulas' curves too, and each of its points' branch."""
        domain = self.equation.domain
        chart = chart_of(domain, spacing)
        order = affordable_order(chart, _FOLLOWING_POINTS)
        fine, branches, self.neglected, _ = curves.rule(chart, order, order)
        inside = as_fields([domain.inside])[0](fine.points) > 0
        return (fine.points[:, inside], fine.weights[inside]), np.unique(branches[inside], return_inverse=True)[1]

    def _build(self) -> None:
        kernel = self.equation.kernel
        if self.size > MOST_DENSE:
            self.matrix = KernelMatrix(kernel, (self.nodes, self.weights), self.work)
            return
        self.work.operations(self.size**2 * pair_cost(kernel))
        self.matrix = kernel.matrix(self.nodes, self.nodes)
        self.matrix *= self.weights
        if not np.isfinite(self.matrix.sum()):
            raise InputError(_INFINITE)

    @cached_property
    def magnitudes(self) -> Any:
        """Of a matrix that is not held, the matrix: a positive kernel is the one that needs them."""
        return np.abs(self.matrix) if self.dense else self.matrix

    def function(self, values: Floats, factors: Floats) -> Function:
        if self.equation.nonlinear is not None:
            return StateSeries.of([self.spaces[0].piece(values[None])], factors)
        return KernelSum(self.nodes, self.weights[:, None] * values * factors)
