"""The largest eigenvalue of each matrix of a stack, with a check that no other is as large."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats

_MOST_SQUARINGS = 14  # which separates two eigenvalues that differ by 0.03%
_NEARLY_RANK_ONE = 0.02  # then one more squaring leaves 1e-4 of the other modes
_POWERS = 4  # each of which divides them by 1e4 again
_KRYLOV = 18  # vectors: a smooth kernel's eigenvalues fall so fast that these hold its first mode to rounding
_SMALL = 40  # rows: such a matrix is squared sooner than it is projected
_ACCOUNTED = 0.2  # of the first eigenvalue's square: what all those outside the Krylov space may add up to
_CONVERGED = 1e-12  # a relative residual
_EPS = np.finfo(float).eps


class Modes(NamedTuple):
    values: Floats
    vectors: Floats
    gains: Floats  # by which rounding is magnified in a vector; NaN if another eigenvalue is as large


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _by_squaring(matrices: Floats) -> tuple[Floats, Floats]:
    """The vectors, and the power of each matrix at which the other modes had faded.

    Squaring a matrix squares the ratios of its eigenvalues. Scaled to a trace of 1, its square has a trace near 1 only
    when one eigenvalue is left. Unlike the power method's own convergence, that cannot overlook a rival.
    """
    power = matrices @ matrices
    power /= np.einsum("bii->b", power)[:, None, None]
    exponents, pending, active = np.full(len(power), np.nan), np.arange(len(power)), power
    for squarings in range(2, _MOST_SQUARINGS):
        active = active @ active
        traces = np.einsum("bii->b", active)
        active /= traces[:, None, None]
        is_left = np.abs(traces - 1) > _NEARLY_RANK_ONE
        if not is_left.all():
            power[pending[~is_left]], exponents[pending[~is_left]] = active[~is_left], 2.0**squarings
            active, pending = active[is_left], pending[is_left]
        if not len(pending):
            break
    vectors = power.sum(axis=2)
    for _ in range(_POWERS):
        vectors = times(power, vectors)
    return vectors, exponents


def _checked(matrices: Floats, vectors: Floats, exponents: Floats) -> tuple[Modes, Floats]:
    """With the relative residuals, which count where they are above rounding."""
    images = times(matrices, vectors)
    values = (images * vectors).sum(axis=1) / (vectors * vectors).sum(axis=1)
    misses = np.abs(images / values[:, None] - vectors).max(axis=1) / np.abs(vectors).max(axis=1)
    return Modes(values, vectors, exponents * np.maximum(1, misses / (16 * _EPS))), misses


def _arnoldi(matrices: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the Krylov space of a constant, as rows, and the matrices in that basis."""
    count, size = matrices.shape[:2]
    basis, images = np.empty((2, count, _KRYLOV, size))
    vector = np.ones((count, 1, size))
    for step in range(_KRYLOV):
        basis[:, step, None] = vector / np.sqrt(vector @ vector.swapaxes(1, 2))
        images[:, step, None] = vector = basis[:, step, None] @ matrices.swapaxes(1, 2)
        known = basis[:, : step + 1]
        for _ in range(2):  # once is not enough, since the new part soon is as small as rounding
            vector = vector - (vector @ known.swapaxes(1, 2)) @ known
    return basis, basis @ images.swapaxes(1, 2)


def dominant(matrices: Floats) -> Modes:
    """A large matrix is projected on a Krylov space first, and squared whole only if that falls short.

    Such a space holds just one vector of a repeated eigenvalue. But the trace of a matrix's square is the sum of its
    eigenvalues' squares, so it shows any large one that the projection lacks.
    """
    if matrices.shape[1] <= _SMALL:
        return _checked(matrices, *_by_squaring(matrices))[0]
    basis, projected = _arnoldi(matrices)
    coordinates, exponents = _by_squaring(projected)
    modes, misses = _checked(matrices, times(basis.swapaxes(1, 2), coordinates), exponents)
    lacking = np.einsum("bij,bji->b", matrices, matrices) - np.einsum("bij,bji->b", projected, projected)
    is_short = ~((misses < _CONVERGED) & (np.abs(lacking) < _ACCOUNTED * modes.values**2))
    if is_short.any():
        whole = matrices[is_short]
        for found, better in zip(modes, _checked(whole, *_by_squaring(whole))[0], strict=True):
            found[is_short] = better
    return modes
