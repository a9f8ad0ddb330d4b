"""The seam between a discretisation and all that is done with one.

An operator is K on some nodes. It applies K, interpolates values, lays another kernel on the same nodes, and refines
itself. It does not solve: a linear solve, eigenpairs, derivatives and error estimates are each written once, against
this interface.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.system import System
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.operators.costs import pair_cost
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.cubature.charts import Chart, GridChart
from fe2kind_cli.work import Work


class Operator(ABC):
    """K on n nodes: (Ku)(x_i) ≈ Σ_j matrix[i, j] u(x_j), and ∫u ≈ Σ_j weights[j] u(x_j)."""

    equation: Equation
    nodes: Floats  # (d, n)
    weights: Floats  # (n,)
    matrix: Any  # (n, n): an array, or anything that has `@`, `.T`, `abs` and `.size`, as a sparse matrix does
    work: Work
    wants_lu = False  # at any size, since its error bound solves with it many times
    expected: float | None = None  # the first eigenvalue, as coarser nodes gave it

    @property
    def size(self) -> int:
        return len(self.weights)

    @property
    def system(self) -> System:
        return self.equation.system

    @cached_property
    def spaces(self) -> list[Space]:
        """Each state's nodes. The operator's go by state, and within a state by label."""
        return [Space(self.nodes, self.weights)]

    @cached_property
    def starts(self) -> Ints:
        """The index of each state's first node, and last the number of nodes."""
        sizes = [unknown.count * space.size for unknown, space in zip(self.system.unknowns, self.spaces, strict=True)]
        return np.cumsum([0, *sizes])

    def span(self, state: int) -> slice:
        return slice(self.starts[state], self.starts[state + 1])

    def by_label(self, state: int, values: Floats) -> Floats:
        """A state's share of values (n, ...), as a view (labels, m, ...)."""
        return values[self.span(state)].reshape(-1, self.spaces[state].size, *values.shape[1:])

    def points(self, state: int, x: Floats | None = None) -> tuple[Ints, Floats]:
        """A state's nodes, or other points, in each of its labels: the labels, and the continuous coordinates."""
        x, count = self.spaces[state].nodes if x is None else x, self.system.unknowns[state].count
        return np.repeat(np.arange(count), x.shape[1]), np.tile(x, count)

    def nearest(self, points: Floats) -> Ints:
        """The node nearest to each point (d, m) of the domain, in the point's own state and label."""
        found = np.empty(points.shape[1], int)
        for state, chosen, labels, x in self.system.located(points):
            found[chosen] = self.starts[state] + labels * self.spaces[state].size + self.spaces[state].nearest(x)
        return found

    def is_past(self, points: Floats) -> Mask:
        """Which points (d, m) of the domain lie beyond where its infinite ends are cut off."""
        found = np.zeros(points.shape[1], bool)
        for state, chosen, _, x in self.system.located(points):
            found[chosen] = ~self.spaces[state].holds(x)
        return found

    def chart(self, state: int) -> Chart | None:
        """What an integrator may place nodes of its own on. None where the integral is a sum over the nodes."""
        grid, box = self.spaces[state].grid, self.system.unknowns[state].box
        return None if grid is None else GridChart(grid.between(box.low, box.high))

    def spacing_at(self, state: int, x: Floats) -> Floats:
        """(d, d, m): the steps from node to node along each axis, around points (d, m) of a state that has a chart."""
        grid = self.spaces[state].grid
        assert grid is not None
        return np.asarray(grid.frame.T[:, :, None] * grid.spacing(grid.to_coordinates(x))[:, None])

    @property
    def point_cost(self) -> float:
        """The operations that it takes to evaluate u at a point between the nodes."""
        return self.size * pair_cost(self.equation.kernel)

    @property
    def dense(self) -> bool:
        return isinstance(self.matrix, np.ndarray)

    @cached_property
    def magnitudes(self) -> Any:
        """The matrix of absolute values, which for most positive kernels is the matrix itself."""
        is_positive = not np.iscomplexobj(self.matrix) and self.matrix.min() >= 0
        return self.matrix if is_positive else abs(self.matrix)

    @property
    def balance(self) -> Floats:
        """A diagonal B for which B⁻¹KB is symmetric if the kernel is, or as near to that as can be had."""
        return np.asarray(self.weights**-0.5)

    def symmetric_pairs(self, count: int) -> tuple[Floats, Floats] | None:
        """A symmetric kernel's leading eigenvalues and their vectors, if this operator has its own way to them."""
        return None

    def apply(self, values: Floats) -> Floats:
        self.work.entries(self.matrix.size)
        self.work.flops(2 * self.matrix.size * (values.size / len(values) - 1))
        return np.asarray(self.matrix @ values)

    def apply_transposed(self, values: Floats) -> Floats:
        self.work.entries(self.matrix.size)
        return np.asarray(self.matrix.T @ values)

    def rows_at(self, points: Floats) -> tuple[Floats, Floats]:
        """K's rows (m, n) for any points (d, m), and what each node's value adds to their uncertainty."""
        rows = np.nan_to_num(self.equation.kernel.matrix(points, self.nodes), posinf=0, neginf=0) * self.weights
        return rows, np.zeros(rows.shape)

    def interpolate(self, values: Floats, points: Floats) -> Floats:
        """Values (n,) at the nodes, read at the points (d, m) where K samples its integrand. No equation is assumed.

        A rule samples at its own nodes, so the nearest one serves.
        """
        return np.asarray(values[self.nearest(points)])

    def polynomial_errors(self, values: Floats) -> Floats:
        """How far the polynomial around each node may be from the functions (n, k) that it stands for; 0 off a line."""
        return np.zeros(values.shape)

    def unresolved(self, values: Floats) -> float:
        """How much of a function (n,) its nodes fail to resolve, in its own units; 0 if they cannot tell."""
        return 0.0

    @abstractmethod
    def function(self, values: Floats, factors: Floats) -> Function:
        """A solution everywhere, from its values (n, modes) at the nodes and each mode's λ or 1/μ.

        This does assume the equation, which Nyström's interpolation formula is a step of.
        """

    @abstractmethod
    def for_equation(self, equation: Equation, integrands: Sequence[Expr] = ()) -> "Operator":
        """Another equation's operator on the same nodes, which move with any wall or break that has moved slightly.

        integrands: those of the quantities, at whose breaks a grid is cut too.
        Raises InputError for a change that the nodes cannot follow.
        """

    @abstractmethod
    def refined(self, layout: Any) -> "Operator":
        """The operator on a finer layout of its own kind. It reuses what it can, and may raise TooLargeError."""
