"""Green's operator G, which carries a residual to the error of u. It is applied, and never formed.

With a forcing, G is the inverse of I - λK. An eigenproblem has none, so its eigenfunction u is held at its scale by a
row c with c·u = 1. Then M = I - K/μ + u cᵀ is regular if μ is simple, and G = (I - u cᵀ) M⁻¹.
"""

from typing import Protocol

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.operators.discrete import Discrete, bordered
from fe2kind_cli.operators.spectrum import clusters

_ACCURACY = 1e-5  # of a solve: a bound needs few digits, but a slow mode must not be passed over
_TINY_MODE = 1e-10  # of the largest eigenvalue: G of a smaller mode is all rounding
_SEPARATE = 1e-4  # a first eigenvalue further than this from the others is simple beyond doubt
_CLOSEST = 1e4  # modes whose eigenvalues are closer than 1/this mix, which is warned of and not counted in full


class Green(Protocol):
    to_eigenvalue: Floats | None  # (n,): the row that carries a residual to δμ/μ

    def forward(self, residuals: Floats) -> Floats:
        """G times columns (n, q)."""

    def adjoint(self, rows: Floats) -> Floats:
        """Rows (q, n) times G."""

    def through_kernel(self, rows: Floats, adjoints: Floats) -> Floats:
        """Rows times G·λK, given their product with G. A residual that vanishes at the nodes acts only so."""


class _BySolving:
    def __init__(self, discrete: Discrete, mode: int, core: Mask, scaled: bool = True) -> None:
        self.to_eigenvalue: Floats | None = None
        if discrete.resolvent is not None:
            self._resolvent = discrete.resolvent
            self._u = self._scale_row = np.zeros(discrete.operator.size)
            return
        self._resolvent, self._u, self._scale_row = bordered(discrete, mode, core, discrete.operator.wants_lu, scaled)
        self.to_eigenvalue = self._resolvent.solve_transposed(self._scale_row, _ACCURACY)

    def forward(self, residuals: Floats) -> Floats:
        changes = self._resolvent.solve(residuals, _ACCURACY)
        return np.asarray(changes - np.outer(self._u, self._scale_row @ changes))

    def adjoint(self, rows: Floats) -> Floats:
        projected = rows - np.outer(rows @ self._u, self._scale_row)
        return self._resolvent.solve_transposed(projected.T, _ACCURACY).T

    def through_kernel(self, rows: Floats, adjoints: Floats) -> Floats:
        return np.asarray(adjoints - rows + np.outer(rows @ self._u, self._scale_row))


class _ByGap:
    """A stand-in of rank one for a normal operator: a mean of the residual, magnified by G's norm.

    That norm is the largest |μ/(μ - ν)| over the other eigenvalues ν, zero among them.
    """

    def __init__(self, discrete: Discrete, mode: int) -> None:
        eigenvalues = discrete.eigenvalues
        assert eigenvalues is not None
        others = np.delete(eigenvalues, next(cluster for cluster in clusters(eigenvalues) if mode < cluster.stop))
        gap = np.abs(others - eigenvalues[mode]).min(initial=np.inf)
        norm = 1 + min(_CLOSEST, abs(eigenvalues[mode]) / gap)
        weights, sizes = discrete.operator.weights, np.abs(discrete.values[:, mode])
        typical = np.sqrt(weights @ sizes**4 / (weights @ sizes**2))
        self._spread = np.full(len(sizes), norm * typical)
        self._mean = weights * (sizes + typical * (sizes > 0)) / (weights @ sizes**2)
        self.to_eigenvalue: Floats | None = self._mean

    def forward(self, residuals: Floats) -> Floats:
        return np.outer(self._spread, self._mean @ residuals)

    def adjoint(self, rows: Floats) -> Floats:
        return np.outer(np.abs(rows) @ self._spread, self._mean)

    def through_kernel(self, rows: Floats, adjoints: Floats) -> Floats:
        return adjoints


def needs_solving(discrete: Discrete, mode: int) -> bool:
    """Not where the gap to the other eigenvalues bounds G well enough, or is all that can be had."""
    equation, eigenvalues = discrete.operator.equation, discrete.eigenvalues
    if eigenvalues is None:
        return True
    facts = traits(equation)
    gaps = np.abs(np.delete(eigenvalues, mode) - eigenvalues[mode]) / (abs(eigenvalues[mode]) + TINY)
    is_repeated = slice(mode, mode + 1) not in clusters(eigenvalues)
    is_perron = equation.modes == 1 and facts.positive_kernel  # a repeat is then a fault to be found
    if abs(eigenvalues[mode]) <= _TINY_MODE * abs(eigenvalues[0]) or (is_repeated and not is_perron):
        return False
    return is_perron or not facts.symmetric or (mode == 0 and gaps.min(initial=1) >= _SEPARATE)


def green_of(discrete: Discrete, mode: int, core: Mask) -> Green:
    """An eigenfunction is held at its scale over the `core` nodes."""
    return _BySolving(discrete, mode, core) if needs_solving(discrete, mode) else _ByGap(discrete, mode)


def green_for_any_source(discrete: Discrete, usual: Green, core: Mask) -> Green:
    """The first mode's, for a source that may be large where u is tiny. A dense LU of the `usual` one is not."""
    return _BySolving(discrete, 0, core, scaled=False) if discrete.operator.dense else usual
