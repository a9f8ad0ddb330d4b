"""G, which carries a residual to the error of u. A system's is never formed: it is applied, as is its transpose."""

from typing import Protocol

import numpy as np

from fe2kind_cli.arrays import Floats, Mask
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.discrete import Discrete, bordered
from fe2kind_cli.solvers.nystrom.line import bounds

_ACCURACY = 1e-5  # of a solve: a bound needs few digits, but a slow mode must not be passed over


class Gain(Protocol):
    to_eigenvalue: Floats | None  # (n,): the row that carries a residual to δμ/μ

    def forward(self, residuals: Floats) -> Floats:
        """G times columns (n, q)."""

    def adjoint(self, rows: Floats) -> Floats:
        """Rows (q, n) times G."""

    def through_kernel(self, rows: Floats, gains: Floats) -> Floats:
        """Rows times G·λK, given their product with G."""


class _Solved:
    def __init__(self, discrete: Discrete, mode: int, core: Mask, direct: bool) -> None:
        self.to_eigenvalue: Floats | None = None
        if discrete.resolvent is not None:
            self._resolvent = discrete.resolvent
            self._u = self._held = np.zeros(discrete.operator.size)
            return
        self._resolvent, self._u, self._held = bordered(discrete, mode, core, direct)
        self.to_eigenvalue = self._resolvent.solve_transposed(self._held, _ACCURACY)

    def forward(self, residuals: Floats) -> Floats:
        changes = self._resolvent.solve(residuals, _ACCURACY)
        return np.asarray(changes - np.outer(self._u, self._held @ changes))

    def adjoint(self, rows: Floats) -> Floats:
        return self._resolvent.solve_transposed((rows - np.outer(rows @ self._u, self._held)).T, _ACCURACY).T

    def through_kernel(self, rows: Floats, gains: Floats) -> Floats:
        return np.asarray(gains - rows + np.outer(rows @ self._u, self._held))


class _ByGap:
    """For a normal operator: a mean of the residual, magnified by the gap to the other eigenvalues."""

    def __init__(self, discrete: Discrete, mode: int) -> None:
        assert discrete.eigenvalues is not None
        weights, sizes = discrete.operator.weights, np.abs(discrete.values[:, mode])
        typical = np.sqrt(weights @ sizes**4 / (weights @ sizes**2))
        self._spread = np.full(len(sizes), bounds.gap_gain(discrete.eigenvalues, mode) * typical)
        self._mean = weights * (sizes + typical * (sizes > 0)) / (weights @ sizes**2)
        self.to_eigenvalue: Floats | None = self._mean

    def forward(self, residuals: Floats) -> Floats:
        return np.outer(self._spread, self._mean @ residuals)

    def adjoint(self, rows: Floats) -> Floats:
        return np.outer(np.abs(rows) @ self._spread, self._mean)

    def through_kernel(self, rows: Floats, gains: Floats) -> Floats:
        return gains


def gain_of(equation: Equation, discrete: Discrete, mode: int, core: Mask, direct: bool) -> Gain:
    """An eigenfunction is held at its scale over the `core` nodes."""
    is_simple = bounds.needs_linearising(equation, discrete, mode)
    return _Solved(discrete, mode, core, direct) if is_simple else _ByGap(discrete, mode)
