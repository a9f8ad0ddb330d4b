"""Implicit steps of the flow M du/dt = -residual, and whether it returns to a solution that is disturbed.

For u = F(u) that flow is du/dt = F(u) - u. A side condition has no inertia of its own, so it is made to relax at the
rate 1.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.operators.dense import Factored, factored
from fe2kind_cli.operators.nonlinear.iterate import Iterate

_CAYLEY = 1.0371  # the rate that Cayley's transform maps to 0: near 1, where most are, and no round number
_MOST_DENSE_NODES = 150  # up to here a dense eigensolver is the faster
_RATES = 6  # that are found, beyond those that are unstable
_RESTARTS = 30  # of Arnoldi's method, after which those rates serve that have converged: the outer ones do first
_AT_THE_CUT = 1e-4  # a mode with less than this share away from the cut of an infinite end is made by that cut
_INFINITE = 1e6  # a faster rate is that of a side condition, or is lost in rounding


def parts_along(iterate: Iterate, directions: Floats) -> Floats:
    """(k, n): the rows that give a vector's parts along some directions (n, k), in L2, which a symmetry
    leaves alone.
    """
    roots = np.sqrt(np.abs(iterate.nodes.operator.weights)) / iterate.nodes.tops(iterate.u)
    return np.asarray(np.linalg.pinv(directions * roots[:, None]) * roots)


class Steps:
    """Solves (M/dt + J)δ = right, in the units of the iterate's scale.

    held: (n, k), directions in which J is singular or nearly so. They are given the rate 1.
    """

    def __init__(self, iterate: Iterate, dt: float, held: Floats | None = None) -> None:
        self._iterate, self._is_condition = iterate, iterate.inertia == 0
        matrix = iterate.jacobian * (1 + self._is_condition / dt)[:, None]
        matrix[np.diag_indices_from(matrix)] += iterate.inertia / dt
        self._held = held if held is not None and held.size else None
        if self._held is not None:
            self._holding = parts_along(iterate, self._held)
            matrix += (iterate.inertia[:, None] * self._held) @ self._holding
        self.matrix = matrix

    @cached_property
    def _factors(self) -> Factored:
        iterate = self._iterate
        iterate.trial.work.flops(2 / 3 * len(self.matrix) ** 3)
        iterate.trial.work.entries(12 * self.matrix.size)
        return factored(self.matrix * iterate.scale / iterate.row_sizes[:, None])

    def against(self, residual: Floats) -> Floats:
        """The step that a residual calls for, less its parts along the held directions."""
        change = self.solve(-residual)
        return change if self._held is None else change - self._held @ (self._holding @ change)

    def solve(self, right: Floats) -> Floats:
        iterate = self._iterate
        return np.asarray((self._factors.solve((right.T / iterate.row_sizes).T, False).T * iterate.scale).T)

    def times_inertia(self, vectors: Floats) -> Floats:
        iterate = self._iterate
        found = (vectors.T * iterate.inertia).T
        found[self._is_condition] = iterate.jacobian[self._is_condition] @ vectors
        return np.asarray(found)


class Rates(NamedTuple):
    """Disturbances grow as exp(rate·t). The largest real part comes first."""

    values: Floats  # (k,), complex
    vectors: Floats  # (n, k), real, with a largest relative size of 1


def growth_rates(iterate: Iterate, count: int = _RATES) -> Rates:
    """Those that are nearest to instability, and all the unstable ones.

    Cayley's transform (s + rate)/(s - rate) takes the unstable rates outside the unit circle, so that Arnoldi's method
    finds them first.
    """
    steps, scale = Steps(iterate, 1 / _CAYLEY), iterate.scale
    size = len(scale)

    def transform(scaled: Floats) -> Floats:
        iterate.trial.work.entries(size * scaled.size)
        moved = steps.solve(steps.times_inertia((scaled.T * scale).T))
        return np.asarray(2 * _CAYLEY * (moved.T / scale).T - scaled)

    if size <= max(_MOST_DENSE_NODES, 4 * count):
        circle, vectors = np.linalg.eig(transform(np.eye(size)))
    else:
        from scipy.sparse import linalg

        start, operator = np.cos(np.arange(size)) + 1.5, linalg.LinearOperator((size, size), transform, dtype=float)
        try:
            circle, vectors = linalg.eigs(
                operator, count, v0=start, ncv=max(30, 3 * count), maxiter=_RESTARTS, tol=1e-12
            )
        except linalg.ArpackNoConvergence as partly:
            circle, vectors = partly.eigenvalues, partly.eigenvectors
        if len(circle) == count and (np.abs(circle) > 1).sum() > count - 2:
            return growth_rates(iterate, 2 * count)
    rates = np.asarray(_CAYLEY * (circle - 1) / (circle + 1), complex)
    is_inside = np.abs(vectors[~iterate.nodes.is_outer]).max(axis=0) > _AT_THE_CUT * np.abs(vectors).max(axis=0)
    is_true = is_inside & (np.abs(rates) < _INFINITE)
    order = [index for index in np.lexsort((-rates.imag, -rates.real)) if is_true[index]]
    if not order:  # every disturbance fades at about the rate 1
        return Rates(np.array([-1 + 0j]), scale[:, None].copy())
    vectors = vectors[:, order] / np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(rates))][order])
    vectors = np.where(rates[order].imag < 0, vectors.imag, vectors.real)
    return Rates(rates[order], scale[:, None] * vectors / np.abs(vectors).max(axis=0))
