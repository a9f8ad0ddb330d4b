"""The forms in which a solution is held. Their fields are arrays, so that they store without pickle."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.operators.interpolants import BoxSeries, GridField
from fe2kind_cli.operators.series import StateSeries
from fe2kind_cli.quadrature.boxes import row_integrals
from fe2kind_cli.quadrature.panels import interpolate, panel_of
from fe2kind_cli.quadrature.rows import integrate_rows


@dataclass(frozen=True)
class KernelSum:
    """u(x) = φ(x) + Σ_j k(x, y_j) weights[j]: the equation itself, with its integral replaced by a sum."""

    nodes: Floats  # (d, n)
    weights: Floats  # (n, modes)
    # With singularity subtraction: the rule's own weights (n,), and λ or 1/μ for each mode.
    rule: Floats | None = None
    factors: Floats | None = None

    def values(self, equation: Equation, x: Floats) -> Floats:
        forcing = equation.forcing_at(x)[:, None]
        if self.rule is None or self.factors is None:
            return forcing + equation.kernel.apply(x, self.nodes, self.weights)
        sums = equation.kernel.apply(x, self.nodes, np.column_stack([self.weights, self.rule]), finite=True)
        defect = row_integrals(equation.kernel, x, equation.domain, pole_order(equation)) - sums[:, -1]
        return np.asarray((forcing + sums[:, :-1]) / (1 - defect[:, None] * self.factors))

    def combined(self, mixing: Floats) -> Self:
        """Linear combinations of the modes, one for each column of `mixing`."""
        factors = None if self.factors is None else self.factors[: mixing.shape[1]]
        return replace(self, weights=self.weights @ mixing, factors=factors)

    def real_part(self) -> Self:
        """Of a real kernel's real modes, which were found beside complex ones."""
        return replace(self, weights=self.weights.real, factors=None if self.factors is None else self.factors.real)


@dataclass(frozen=True)
class PanelSeries:
    """Legendre series on panels. Where a series is too rough, and past the ends, u comes from φ + factor·K(series)."""

    edges: Floats
    coefficients: Floats  # (panels, ORDER, modes)
    rough: Mask  # (panels,)
    factors: Floats  # λ or 1/μ for each mode; 0 for an eigenvalue that is lost in rounding

    def values(self, equation: Equation, x: Floats) -> Floats:
        line = x[0]
        values = interpolate(self.edges, self.coefficients, line)
        redo = np.flatnonzero(self.rough[panel_of(self.edges, line)] | (line < self.edges[0]) | (line > self.edges[-1]))
        for start in range(0, len(redo), 1024):
            rows = redo[start : start + 1024]
            moments = integrate_rows(equation.kernel, line[rows], self.edges).moments
            through = equation.forcing_at(x[:, rows])[:, None] + self.factors * np.tensordot(moments, self.coefficients)
            values[rows] = np.where(self.factors == 0, values[rows], through) if equation.forcing is None else through
        return values

    def combined(self, mixing: Floats) -> Self:
        """Linear combinations of the modes, one for each column of `mixing`."""
        return replace(self, coefficients=self.coefficients @ mixing, factors=self.factors[: mixing.shape[1]])

    def real_part(self) -> Self:
        return replace(self, coefficients=self.coefficients.real, factors=self.factors.real)


Function = KernelSum | PanelSeries | StateSeries | GridField | BoxSeries
FORMS: dict[str, type[Function]] = {
    "kernel-sum": KernelSum,
    "panel-series": PanelSeries,
    "state-series": StateSeries,
    "grid-field": GridField,
    "box-series": BoxSeries,
}
