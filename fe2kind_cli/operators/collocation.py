"""K on piecewise polynomials in one dimension: each row is integrated against them to rounding accuracy."""

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.functions import PanelSeries
from fe2kind_cli.quadrature.panels import ORDER, Panels
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows
from fe2kind_cli.work import Work

_DROWNED = 1e5  # going through the equation divides by the eigenvalue, which past this ratio magnifies rounding


def _rows_of(panels: Ints) -> Ints:
    return np.ravel(ORDER * panels[:, None] + np.arange(ORDER))


class PanelOperator(Operator):
    def __init__(self, kernel: Kernel, panels: Panels, work: Work, rows: RowIntegrals | None = None) -> None:
        self._kernel, self.panels, self.work = kernel, panels, work
        self.nodes, self.weights = panels.nodes.reshape(1, -1), panels.weights.ravel()
        self.rows = integrate_rows(kernel, self.nodes[0], panels.edges, work=work) if rows is None else rows
        self.matrix = self.on_nodes(self.rows)
        work.entries(10 * self.matrix.size)

    def on_nodes(self, rows: RowIntegrals) -> Floats:
        """Row integrals as weights on the values at the nodes: (rows, n)."""
        blocks = rows.moments.transpose(1, 0, 2) @ self.panels.transforms
        return np.asarray(blocks.transpose(1, 0, 2).reshape(len(rows.moments), -1))

    def function(self, values: Floats, factors: Floats, rough: Mask | None = None) -> PanelSeries:
        """On `rough` panels u is evaluated through the equation, which is more accurate than the polynomial."""
        rough = np.zeros(self.panels.count, bool) if rough is None else rough
        factors = np.where(np.abs(factors) <= _DROWNED * abs(factors[0]), factors, 0)
        return PanelSeries(self.panels.edges, self.panels.coefficients(values), rough, factors)

    def refined(self, layout: Panels) -> "PanelOperator":
        """Only the rows and the columns of new panels are integrated."""
        old, x = self.panels.edges, layout.nodes.ravel()
        start = np.searchsorted(old, layout.edges[:-1]).clip(max=len(old) - 2)
        is_kept = (old[start] == layout.edges[:-1]) & (old[start + 1] == layout.edges[1:])
        kept, new = np.flatnonzero(is_kept), np.flatnonzero(~is_kept)
        fresh_rows = integrate_rows(self._kernel, x[_rows_of(new)], layout.edges, work=self.work)
        sizes = np.abs(self.rows.moments[_rows_of(start[kept]), :, 0]).sum(axis=1)
        fresh_columns = integrate_rows(self._kernel, x[_rows_of(kept)], layout.edges, new, sizes, self.work)
        parts = []
        for before, rows, columns in zip(self.rows, fresh_rows, fresh_columns, strict=True):
            part = np.empty((len(x), *rows.shape[1:]), rows.dtype)
            part[_rows_of(new)] = rows
            part[np.ix_(_rows_of(kept), new)] = columns
            part[np.ix_(_rows_of(kept), kept)] = before[np.ix_(_rows_of(start[kept]), start[kept])]
            parts.append(part)
        return PanelOperator(self._kernel, layout, self.work, RowIntegrals(*parts))
