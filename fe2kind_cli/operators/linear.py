"""Solve (I - λK)u = φ and its transpose: by LU on a small dense operator or one in blocks, else by GMRES."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.blocks import BlockMatrix, flushed
from fe2kind_cli.operators.dense import Factored, factored

DIRECT_NODES = 2500  # past this an LU costs more than a few hundred products with the matrix
_KRYLOV_VECTORS = 200  # before GMRES restarts; a chain with a correlation of 0.999 needs about that many
_RESTARTS = 6  # of GMRES: a system that needs more is nearly singular, and its residual then enters the error
_RESIDUAL = 1e-13  # GMRES stops here, a little above what rounding lets it reach
_SAME_FACTOR_GAP = 1e-8  # a block LU whose λ is relatively this near serves for iterative refinement
_REFINEMENTS = 6  # steps of iterative refinement; a sound LU needs two
_NEGLIGIBLE_CORRECTION = 0.02  # of the accuracy: after a solve that refinement changed less, the next needs none
_STALLED_RATIO = 0.5  # corrections that shrink by less have met rounding, or will never converge
_AT_ROUNDING = 1e-7  # of the solution: corrections that stall below this have met rounding
_SMOOTHINGS = 3  # products with |K| that fill in a vector's zeros; one is too few beside a wall
_WEIGHTED = 1.5  # a row whose sum is this far above the median shows that the kernel carries a weight
_POWER_STEPS, _SETTLED = 400, 1e-3  # the power method ends once its shape changes by less than this share
_SMALLEST_SHARE = 1e-140  # of an envelope's top: the ratio of two envelopes must still be a float


def envelope(magnitudes: Any, vector: Floats, factor: complex) -> Floats:
    """A positive vector that is as large as `vector` is nearby, also where that passes through zero.

    It is the scale against which the errors of a solution's small values are measured. Since u = λKu, the product with
    |λK| is an upper bound on |u| in which nothing cancels.

    magnitudes: |K|, (n, n). vector: (n,). factor: λ. The result is (n,), with a largest value of 1.
    """
    sizes = np.abs(vector) / (np.abs(vector).max() or 1)
    for _ in range(_SMOOTHINGS):
        sizes = np.maximum(sizes, np.minimum(abs(factor) * (magnitudes @ sizes), 1))
    return np.asarray(np.maximum(sizes, _SMALLEST_SHARE))


def growth_of(operator: Operator) -> Floats | None:
    """The envelope (n,) of the solution, if the kernel carries a weight that may make it grow without bound.

    A solver is accurate relative to the largest entry, and would lose such a function everywhere but at its top. Plain
    iteration keeps each entry's own digits, and a scale needs few of them.
    """
    equation = operator.equation
    if equation.domain.bounded:
        return None
    sizes = np.abs(operator.apply(np.ones(operator.size)))
    if not sizes.max() > _WEIGHTED * np.median(sizes):
        return None
    forcing, factor = np.abs(equation.forcing_at(operator.nodes)), abs(equation.lam)
    for _ in range(_POWER_STEPS):
        before = np.maximum(sizes, _SMALLEST_SHARE * sizes.max())
        sizes = np.abs(operator.apply(before))
        factor = factor if forcing.any() else before.max() / sizes.max()
        sizes = forcing + factor * sizes
        if not np.ptp(np.log(np.maximum(sizes, _SMALLEST_SHARE * sizes.max()) / before)) > _SETTLED:
            break
    return envelope(operator.magnitudes, before, factor) if np.isfinite(before).all() else None


class Resolvent:
    """The inverse of M = I - factor·K, or of M + column·rowᵀ, which is regular when `column` spans M's null space.

    The work is done on S⁻¹MS, with S = diag(scale). If the scale follows the solution, its smallest values come out
    as accurately as its largest.
    """

    def __init__(
        self,
        operator: Operator,
        factor: complex,
        scale: Floats | None = None,
        border: tuple[Floats, Floats] | None = None,
        direct: bool = False,
    ) -> None:
        self._operator, self._factor, self._border = operator, factor, border
        self._scale = np.ones(operator.size) if scale is None else scale
        self.direct = operator.dense and (direct or operator.size <= DIRECT_NODES)
        self._solved_border: dict[
            bool, Floats
        ] = {}  # the border after a solve in blocks, by whether that was transposed
        self._first_change = np.inf  # that refinement last made to a solve in blocks
        self._growth = 1.0  # the largest |solution|/|right-hand side| that has been seen

    @cached_property
    def _factors(self) -> Factored:
        """Of the scaled system."""
        scale = self._scale
        system = self._operator.matrix * (-self._factor * scale)
        system /= scale[:, None]
        system[np.diag_indices_from(system)] += 1
        if self._border is not None:
            system += np.outer(self._border[0] / scale, self._border[1] * scale)
        flushed(system)
        self._operator.work.flops(self._flop_size * 2 / 3)
        self._operator.work.entries(10 * system.size)
        return factored(system)

    @property
    def _flop_size(self) -> float:
        is_complex = np.iscomplexobj(self._operator.matrix) or np.iscomplexobj(self._factor)
        return (4 if is_complex else 1) * float(self._operator.size) ** 3

    @property
    def condition(self) -> float:
        """The scaled system's condition number; without an LU, only as much of it as the solves have shown."""
        return self._factors.condition() if self.direct else self._growth

    def solve(self, right: Floats, accuracy: float = _RESIDUAL) -> Floats:
        """M⁻¹ right, for (n,) or (n, q). `accuracy` is relative, and matters where the solve iterates."""
        scaled = self._scaled_solve((right.T / self._scale).T, False, accuracy)
        return np.asarray((scaled.T * self._scale).T)

    def solve_transposed(self, right: Floats, accuracy: float = _RESIDUAL) -> Floats:
        """M⁻ᵀ right: the adjoint solution, whose product with a residual is the change that it makes to right·u."""
        scaled = self._scaled_solve((right.T * self._scale).T, True, accuracy)
        return np.asarray((scaled.T / self._scale).T)

    def _scaled_solve(self, right: Floats, transposed: bool, accuracy: float) -> Floats:
        matrix = self._operator.matrix
        is_in_blocks = isinstance(matrix, BlockMatrix) and matrix.eliminates
        if is_in_blocks and (refined := self._refine(matrix, right, transposed, accuracy)) is not None:
            return refined
        if not self.direct:
            columns = [self._iterate(one, transposed, accuracy) for one in right.reshape(len(right), -1).T]
            return np.transpose(columns).reshape(right.shape)
        self._operator.work.entries(self._operator.matrix.size)
        return self._factors.solve(right, transposed)

    def _product(self, transposed: bool) -> Callable[[Floats], Floats]:
        """The function that multiplies by the scaled matrix S⁻¹MS, or by its transpose."""
        apply = self._operator.apply_transposed if transposed else self._operator.apply
        scale = 1 / self._scale if transposed else self._scale

        def product(scaled: Floats) -> Floats:
            vector = (scale * scaled.T).T
            result = vector - self._factor * apply(vector)
            if self._border is not None:
                column, row = self._border[::-1] if transposed else self._border
                result = result + np.multiply.outer(column, row @ vector)
            return np.asarray((result.T / scale).T)

        return product

    def _refine(self, matrix: BlockMatrix, right: Floats, transposed: bool, accuracy: float) -> Floats | None:
        """Solve by a block LU and iterative refinement. Gives None if that does not converge.

        1. The LU pivots within blocks only, so its solution is taken as a rough one.
        2. A border has rank one and would fill every block, so Sherman and Morrison's formula adds it afterwards.
        3. The true residual is solved for again, until the correction is below `accuracy` or stalls at rounding.
        """
        is_bordered = self._border is not None  # then I - factor·K is singular, so one beside it is eliminated
        factor, work = self._factor / (1 + is_bordered * _SAME_FACTOR_GAP / 100), self._operator.work
        solve = partial(matrix.eliminated(factor, work, is_bordered * _SAME_FACTOR_GAP).solve, transposed=transposed)
        if self._border is not None and transposed not in self._solved_border:
            self._solved_border[transposed] = solve(self._border[transposed])

        def roughly(residual: Floats) -> Floats:
            found = solve(residual)
            if self._border is None:
                return found
            row, solved_border = self._border[not transposed], self._solved_border[transposed]
            return np.asarray(found - np.multiply.outer(solved_border, row @ found) / (1 + row @ solved_border))

        product, solution, before = self._product(transposed), roughly(right), np.inf
        if self._first_change < _NEGLIGIBLE_CORRECTION * accuracy:
            return solution
        for _ in range(_REFINEMENTS):
            step = roughly(right - product(solution))
            solution = solution + step
            change = float(np.max(np.abs(step).max(axis=0) / (np.abs(solution).max(axis=0) + TINY)))
            self._first_change = change if np.isinf(before) else self._first_change
            if change < accuracy or _STALLED_RATIO * before < change < _AT_ROUNDING:
                self._growth = max(self._growth, float(np.linalg.norm(solution) / (np.linalg.norm(right) or 1)))
                return solution
            before = change
        return None

    def _iterate(self, right: Floats, transposed: bool, accuracy: float) -> Floats:
        """Restarted GMRES for one right-hand side (n,).

        It also stops once the residual is small beside the solution, since rounding allows no better near an
        eigenvalue.
        """
        from scipy.sparse.linalg import LinearOperator, gmres

        size, kind = self._operator.size, np.result_type(right, self._factor, self._operator.matrix.dtype)
        product = self._product(transposed)

        def counted(vector: Floats) -> Floats:
            self._operator.work.entries(_KRYLOV_VECTORS * size)  # the orthogonalisation that follows
            return product(vector)

        system = LinearOperator((size, size), counted, dtype=kind)
        solution = np.zeros(size, kind)
        for _ in range(_RESTARTS):
            solution, unfinished = gmres(system, right, solution, rtol=accuracy, restart=_KRYLOV_VECTORS, maxiter=1)
            growth = np.linalg.norm(solution) / (np.linalg.norm(right) or 1)
            missed = np.linalg.norm(system @ solution - right) / (np.linalg.norm(right) or 1)
            if not unfinished or missed < accuracy * growth or self._operator.work.left < 0:
                break
        self._growth = max(self._growth, float(growth))
        return np.asarray(solution)
