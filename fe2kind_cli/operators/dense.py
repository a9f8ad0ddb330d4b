"""A dense matrix that is ready to solve with."""

import contextlib
import warnings
from typing import Protocol

import numpy as np

from fe2kind_cli.arrays import Floats

_FEW_ROWS = 100  # up to here a new LU for each solve costs a thousandth of what importing SciPy's linalg does
_NUDGE = 1e-16  # stands in for a pivot that is exactly zero, so that the condition number can tell the story


class Factored(Protocol):
    def solve(self, right: Floats, transposed: bool) -> Floats: ...

    def condition(self) -> float:
        """In the maximum norm, with the matrix's own taken as 1 at least."""


def _norm(matrix: Floats) -> float:
    return float(np.abs(matrix).sum(axis=1).max())


class _Small:
    def __init__(self, matrix: Floats) -> None:
        self._matrix, self._inverse = matrix, np.linalg.inv(matrix)

    def solve(self, right: Floats, transposed: bool) -> Floats:
        try:
            return np.linalg.solve(self._matrix.T if transposed else self._matrix, right)
        except np.linalg.LinAlgError:  # the transpose has other pivots, of which one may be zero
            return _Large(self._matrix.copy()).solve(right, transposed)

    def condition(self) -> float:
        return float(np.nan_to_num(max(1.0, _norm(self._matrix)) * _norm(self._inverse), nan=np.inf, posinf=np.inf))


class _Large:
    """It overwrites the matrix with the LU factors of its transpose, which is in LAPACK's order as it stands."""

    def __init__(self, matrix: Floats) -> None:
        from scipy import linalg

        self._linalg, self._norm = linalg, max(1.0, float(linalg.norm(matrix.T, 1, check_finite=False)))
        with warnings.catch_warnings(action="ignore", category=linalg.LinAlgWarning):
            self._factors, self._pivots = linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)
        zeros = np.flatnonzero(np.diagonal(self._factors) == 0)
        self._factors[zeros, zeros] = _NUDGE * self._norm

    def solve(self, right: Floats, transposed: bool) -> Floats:
        factors = self._factors, self._pivots
        return np.asarray(self._linalg.lu_solve(factors, right, trans=0 if transposed else 1, check_finite=False))

    def condition(self) -> float:
        reciprocal = self._linalg.get_lapack_funcs("gecon", (self._factors,))(self._factors, self._norm)[0]
        return float(1 / reciprocal) if reciprocal > 0 else np.inf


def factored(matrix: Floats) -> Factored:
    """The matrix may be overwritten, and may be singular."""
    if len(matrix) <= _FEW_ROWS:
        with contextlib.suppress(np.linalg.LinAlgError):
            return _Small(matrix)
    return _Large(matrix)
