"""K by the classical Nyström method: the kernel at each pair of a rule's nodes, times the weights."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import BLOCK
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import ON_Y, Expr
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.costs import TooLargeError, pair_cost
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.operators.linear import DIRECT_NODES
from fe2kind_cli.operators.perturbation import jumps_across_axes, moved_grid
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.operators.tiles import Tiles
from fe2kind_cli.quadrature.boxes import nodes_along_a_ray, row_integrals, row_samples
from fe2kind_cli.quadrature.following import curves_of, following
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.work import Work

MOST_DENSE_NODES = 12_000  # a matrix of 1.2 GB
MOST_NODES = 300_000  # of a sparse grid, which has some hundreds of entries in each row
_SPARSE = 0.9  # of all pairs: once whole tiles can be left out, most single entries can
_DROPPED = 1e-5  # of the tolerance: smaller entries are left out, with room for a persistent chain to magnify them
_ROWS_CHECKED, _MORE_ON_A_RAY = 23, 1.5  # a prime, so that they lie on no line of the grid


class RuleOperator(Operator):
    """The matrix k(x_i, x_j)·w_j on any rule.

    subtract: write ∫k(x, y)u(y)dy as ∫k(x, y)(u(y) - u(x))dy + u(x)∫k(x, y)dy. The first integrand vanishes at y = x,
        which tames a kink or a pole there. The second is integrated along rays, and lands on the diagonal.
    """

    def __init__(self, equation: Equation, rule: Rule, work: Work, subtract: bool = False) -> None:
        self.equation, self.work, self.subtract = equation, work, subtract
        self.nodes, self.weights = rule
        self.matrix = self._build()
        if not np.isfinite(self.matrix.sum()):
            advice = "In several dimensions it may only be singular at x = y, on a bounded domain."
            if equation.dimension == 1:
                advice = "Leave out 'nodes', so that singularities are integrated."
            raise InputError(f"the kernel is infinite or NaN at a pair of nodes. {advice}")

    def _charge(self, pairs: float) -> None:
        self.work.operations(pairs * pair_cost(self.equation.kernel))
        if self.work.left < 0:
            raise TooLargeError

    def _build(self) -> Any:
        kernel, domain = self.equation.kernel, self.equation.domain
        self._charge(self.size * (self.size + (2 * row_samples(domain.dimension) if self.subtract else 0)))
        matrix = kernel.matrix(self.nodes, self.nodes)
        matrix *= self.weights
        if self.subtract:
            np.fill_diagonal(matrix, 0)
            integrals = row_integrals(kernel, self.nodes, domain, pole_order(self.equation))
            np.fill_diagonal(matrix, integrals - matrix.sum(axis=1))
        return matrix

    def row_errors(self) -> tuple[Ints, Floats]:
        """Some nodes, and the errors of their subtracted integrals. Every grid shares these, so no gap shows them."""
        equation, chosen = self.equation, evenly(np.arange(self.size), _ROWS_CHECKED)
        of_rows = partial(row_integrals, equation.kernel, self.nodes[:, chosen], equation.domain, pole_order(equation))
        more = math.ceil(_MORE_ON_A_RAY * nodes_along_a_ray(equation.dimension))
        self.work.operations(len(chosen) * row_samples(equation.dimension, more) * pair_cost(equation.kernel))
        return chosen, 2 * np.abs(of_rows(more) - of_rows())

    def function(self, values: Floats, factors: Floats) -> KernelSum:
        masses = self.weights[:, None] * values * factors
        return KernelSum(self.nodes, masses, self.weights, factors) if self.subtract else KernelSum(self.nodes, masses)

    @property
    def point_cost(self) -> float:
        samples = 2 * row_samples(self.equation.dimension) if self.subtract else 0
        return (self.size + samples) * pair_cost(self.equation.kernel)

    def refined(self, layout: Rule) -> "RuleOperator":
        return RuleOperator(self.equation, layout, self.work, self.subtract)

    def for_equation(self, equation: Equation, integrands: Sequence[Expr] = ()) -> "RuleOperator":
        return RuleOperator(equation, (self.nodes, self.weights), Work(), self.subtract)


def _jumps_in_y(equation: Equation) -> bool:
    """Whether a finite kernel jumps on a curve in y. The grid follows that, and the subtracted integral would not."""
    if curves_of(equation)[0] is None:
        return False
    x = equation.domain.scatter(3)
    in_y = [node for node in jumps_across_axes(equation.system) if node.depends == ON_Y]
    return bool(in_y) and bool(np.isfinite(equation.kernel(x, x)).all())


class GridOperator(RuleOperator):
    """Sparse where the kernel is narrow beside the grid."""

    def __init__(self, equation: Equation, grid: Grid, work: Work, tolerance: float) -> None:
        grid = following(grid, curves_of(equation)[0])
        if grid.rough_size > MOST_NODES:
            raise TooLargeError
        self.grid, self.spaces, self._tolerance = grid, [Space.of(grid)], tolerance
        subtract = traits(equation).rough and equation.domain.bounded and not _jumps_in_y(equation)
        super().__init__(equation, (grid.nodes, grid.weights), work, subtract)

    def _build(self) -> Any:
        kernel, dropped = self.equation.kernel, _DROPPED * self._tolerance
        if self.size > DIRECT_NODES and not traits(self.equation).rough and not kernel.opaque:
            tiles = Tiles(self.grid)
            pairs = tiles.pairs(kernel, dropped, self.work)
            count = float(tiles.sizes @ (pairs @ tiles.sizes))
            if count < _SPARSE * self.size**2:
                self._charge(1.5 * count)
                return tiles.matrix(kernel, pairs, dropped)
        if self.size > MOST_DENSE_NODES or 24 * self.size**2 > limits.usable_memory():
            raise TooLargeError
        return super()._build()

    def refined(self, layout: Any) -> "GridOperator":
        return GridOperator(self.equation, layout, self.work, self._tolerance)

    def unresolved(self, values: Floats) -> float:
        """An estimate of the rule's absolute error for a function with these values (n,).

        The alternating sum along an axis is the function's content at half the frequency that the trapezoid rule
        aliases. A Gaussian's content at twice a frequency is the fourth power of that at the frequency itself.
        """
        content = np.abs(self.grid.along_axes("ripple") @ (self.weights * values)).max()
        return float(np.abs(values).max() * (content / (self.weights @ np.abs(values) + TINY)) ** 4)

    def for_equation(self, equation: Equation, integrands: Sequence[Expr] = ()) -> "GridOperator":
        space = moved_grid(self.spaces[0], 0, self.equation, equation, integrands)
        changed = copy.copy(self)
        changed.equation, changed.work, changed.spaces = equation, Work(), [space]
        changed.nodes, changed.weights = space.nodes, space.weights
        vars(changed).pop("magnitudes", None)
        if space is not self.spaces[0] or equation.kernel.source is not self.equation.kernel.source:
            changed.matrix = RuleOperator._build(changed) if self.dense else changed._on_pattern(self.matrix)
        return changed

    def _on_pattern(self, pattern: Any) -> Any:
        """The sparse matrix that has its entries where another has."""
        matrix = pattern.copy()
        for start in range(0, matrix.nnz, BLOCK):
            entries = np.arange(start, min(start + BLOCK, matrix.nnz))
            rows, columns = np.searchsorted(matrix.indptr, entries, "right") - 1, matrix.indices[entries]
            values = self.equation.kernel(self.nodes[:, rows], self.nodes[:, columns])
            matrix.data[entries] = values * self.weights[columns]
        return matrix
