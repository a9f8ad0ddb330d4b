"""Carry a grid's solution over to a slightly changed equation. Each axis stretches between its walls and breaks."""

from dataclasses import dataclass

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Scalar
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.errors import InputError
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.formula.switches import Kind
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.sampled import GridOperator
from fe2kind_cli.quadrature.boxes import row_integrals
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.questions.quantities import Quantities
from fe2kind_cli.solvers.nystrom.grid.reading import GridReader
from fe2kind_cli.solvers.nystrom.grid.start import Breaks, axis_breaks, integrand_switches, variables_of
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.reading import Left, Subject, renormalised

_ENTRIES = 1 << 15  # of a sparse matrix, at a time


def _oblique_jumps(equation: Equation, quantities: Quantities | None) -> set[Expr]:
    switches = equation.kernel.switches | (equation.forcing.switches if equation.forcing else {})
    switches |= integrand_switches(quantities)
    return {node for node, kind in switches.items() if kind == Kind.JUMP and len(variables_of(node)) > 1}


def stretched(grid: Grid, domain: Domain, breaks: Breaks) -> Rule:
    """Between these walls and breaks. They lie on axes that no grid is turned along, where x is its own coordinate."""
    nodes, weights = grid.nodes.copy(), grid.weights.copy()
    for index, axis in enumerate(grid.axes):
        walls = np.array([domain.low[index], domain.high[index]])
        found = np.array([*breaks[index], *walls])
        inner = [place for place in axis.breaks if axis.ends[0] < place < axis.ends[1]]
        old = np.array([axis.ends[0], *inner, axis.ends[1]])
        new = np.array([old[0], *(found[np.abs(found - place).argmin()] for place in inner), old[-1]])
        new[[0, -1]] = np.where(axis.walls, walls, old[[0, -1]])
        if (new != old).any():
            segment = np.searchsorted(old, nodes[index]).clip(1, len(old) - 1) - 1
            nodes[index] += np.interp(nodes[index], old, new - old)
            weights *= (np.diff(new) / np.diff(old))[segment]
    return nodes, weights


@dataclass
class MovableGrid:
    equation: Equation
    discrete: Discrete
    moments: Moments
    quantities: Quantities | None

    @property
    def operator(self) -> GridOperator:
        assert isinstance(self.discrete.operator, GridOperator)
        return self.discrete.operator

    def _product(self, equation: Equation, nodes: Floats, weights: Floats) -> Floats:
        operator, kernel, u = self.operator, equation.kernel, self.discrete.first
        if equation.kernel.expression is self.equation.kernel.expression and np.array_equal(nodes, operator.nodes):
            return operator.apply(u)
        if operator.subtract:
            sums = kernel.apply(nodes, nodes, np.column_stack([weights * u, weights]), finite=True)
            integrals = row_integrals(kernel, nodes, equation.domain, pole_order(equation))
            return np.asarray(sums[:, 0] + u * (integrals - sums[:, 1]))
        if operator.dense:
            return kernel.apply(nodes, nodes, weights * u)
        matrix = operator.matrix.copy()
        for start in range(0, matrix.nnz, _ENTRIES):
            entries = np.arange(start, min(start + _ENTRIES, matrix.nnz))
            rows, columns = np.searchsorted(matrix.indptr, entries, "right") - 1, matrix.indices[entries]
            matrix.data[entries] = kernel(nodes[:, rows], nodes[:, columns]) * weights[columns]
        return np.asarray(matrix @ u)

    def moved(self, equations: list[Equation], quantities: list[Quantities]) -> list["MovedGrid"]:
        found = []
        for equation, asked in zip(equations, quantities, strict=True):
            own = None if self.quantities is None else asked
            if _oblique_jumps(equation, own) != _oblique_jumps(self.equation, self.quantities):
                raise InputError("it moves a jump that does not lie along an axis, which a grid cannot follow.")
            rule = stretched(
                self.operator.grid, equation.domain, axis_breaks(equation, own, self.equation.landmarks[0])
            )
            found.append(MovedGrid(self, equation, rule, self._product(equation, *rule)))
        return found

    def roughness(self, change: Floats) -> float:
        """From the ripple's share in its integral, as in aliasing.py; a Gaussian's error is the fourth power of it."""
        weights = self.operator.weights
        ripples = np.abs(self.operator.grid.along_axes("ripple") @ (weights * change)).max()
        return float(np.abs(change).max() * (ripples / (weights @ np.abs(change) + TINY)) ** 4)


@dataclass
class MovedGrid:
    base: MovableGrid
    equation: Equation
    rule: Rule
    product: Floats  # Ku

    @property
    def nodes(self) -> Floats:
        return self.rule[0]

    def reader(self, u: Floats, factor: Scalar, quantities: Quantities, left: Left | None) -> GridReader:
        base = self.base
        function = base.operator.function(u[:, None], np.array([factor]))
        solution = renormalised(base.equation, base.discrete, base.moments, function, self.rule, u, factor)
        return GridReader(Subject(self.equation, quantities, solution, left, base.equation), base.operator.subtract)
