"""K on piecewise polynomials in one dimension: each row is integrated against them to rounding accuracy."""

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.functions import PanelSeries
from fe2kind_cli.quadrature.panels import Panels, nodes_of
from fe2kind_cli.quadrature.rows import RowIntegrals, integrate_rows, kept_panels, updated_rows
from fe2kind_cli.work import Work

_DROWNED = 1e5  # going through the equation divides by the eigenvalue, which past this ratio magnifies rounding


def without_drowned(factors: Floats) -> Floats:
    """With 0 for each mode that is better read from its polynomials than through the equation."""
    return np.where(np.abs(factors) <= _DROWNED * abs(factors[0]), factors, 0)


class PanelOperator(Operator):
    def __init__(self, kernel: Kernel, panels: Panels, work: Work, rows: RowIntegrals | None = None) -> None:
        self._kernel, self.panels, self.work = kernel, panels, work
        self.nodes, self.weights = panels.nodes.reshape(1, -1), panels.weights.ravel()
        self.rows = integrate_rows(kernel, self.nodes[0], panels.edges, work=work) if rows is None else rows
        self.matrix = panels.on_nodes(self.rows.moments)
        work.entries(10 * self.matrix.size)

    def function(self, values: Floats, factors: Floats, rough: Mask | None = None) -> PanelSeries:
        """On `rough` panels u is evaluated through the equation, which is more accurate than the polynomial."""
        rough = np.zeros(self.panels.count, bool) if rough is None else rough
        return PanelSeries(self.panels.edges, self.panels.coefficients(values), rough, without_drowned(factors))

    def refined(self, layout: Panels) -> "PanelOperator":
        """Only the rows and the columns of new panels are integrated."""
        kept = kept_panels(self.panels.edges, layout.edges)
        rows = updated_rows(
            self._kernel, layout.nodes.ravel(), layout.edges, self.rows, nodes_of(kept), kept, self.work
        )
        return PanelOperator(self._kernel, layout, self.work, rows)
