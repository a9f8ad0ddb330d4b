"""The forms in which a solution is held. Their fields are arrays, so that they store without pickle."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fe2kind_cli.arrays import Floats, Scalar
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.operators.interpolants import BoxSeries, GridField
from fe2kind_cli.operators.series import PanelSeries, StateSeries
from fe2kind_cli.quadrature.boxes import row_integrals


@dataclass(frozen=True)
class KernelSum:
    """u(x) = φ(x) + Σ_j k(x, y_j) weights[j]: the equation itself, with its integral replaced by a sum."""

    nodes: Floats  # (d, n)
    weights: Floats  # (n, modes)
    # With singularity subtraction: the rule's own weights (n,), and λ or 1/μ for each mode.
    rule: Floats | None = None
    factors: Floats | None = None

    def values(self, equation: Equation, x: Floats) -> Floats:
        """(n, modes) at points (d, n).

        With subtraction, u(x) times the rule's error in ∫k(x, y) dy is added to the sum, and u(x) is solved for.
        """
        if self.rule is None or self.factors is None:
            return equation.right_hand_side(x, 1, equation.kernel.apply(x, self.nodes, self.weights))
        sums = equation.kernel.apply(x, self.nodes, np.column_stack([self.weights, self.rule]), finite=True)
        missed = row_integrals(equation.kernel, x, equation.domain, pole_order(equation)) - sums[:, -1]
        return np.asarray(equation.right_hand_side(x, 1, sums[:, :-1]) / (1 - missed[:, None] * self.factors))

    def masses(self, equation: Equation, factor: Scalar, other: object = None) -> Rule:
        """Points, and the parts of the first mode's integral that they stand for. `factor` is λ or 1/μ."""
        return self.nodes, self.weights[:, 0] / factor

    def combined(self, mixing: Floats) -> Self:
        """Linear combinations of the modes, one for each column of `mixing`."""
        factors = None if self.factors is None else self.factors[: mixing.shape[1]]
        return replace(self, weights=self.weights @ mixing, factors=factors)

    def real_part(self) -> Self:
        """Of a real kernel's real modes, which were found beside complex ones."""
        return replace(self, weights=self.weights.real, factors=None if self.factors is None else self.factors.real)


Function = KernelSum | PanelSeries | StateSeries | GridField | BoxSeries
FORMS: dict[str, type[Function]] = {
    "kernel-sum": KernelSum,
    "panel-series": PanelSeries,
    "state-series": StateSeries,
    "grid-field": GridField,
    "box-series": BoxSeries,
}
