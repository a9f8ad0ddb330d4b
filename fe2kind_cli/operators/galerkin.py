"""A kernel of x - y on a box, by Galerkin's method with Legendre's polynomials.

An entry is one integral over t = x - y, against the polynomials' correlations along each axis. The kink then sits at a
corner of a graded rule. Along an axis on which the kernel is even, even and odd polynomials do not mix.
"""

import itertools
import math
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.domains.points import Rule, composite_gauss, gauss, halton
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.equation.probing.stationary import separated, units
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.interpolants import BoxSeries, box_rule
from fe2kind_cli.operators.levels import LevelOperator, UnsuitedError
from fe2kind_cli.operators.subspace import with_its_like
from fe2kind_cli.work import Work

# By the dimension: more polynomials along an axis in each level, for about twice the unknowns.
_STEP = {2: 1.35, 3: 1.25}
_FEWEST = 4  # polynomials along an axis
_GRADING = 4.0  # of the panels towards t = 0
# Of the side: where the grading ends for a kernel that is finite at 0, and by the dimension where it may for a pole.
_KINK_DEPTH, _POLE_DEPTHS = 1e-4, {2: (1e-9, 1e-20, 1e-60), 3: (1e-9,)}
_NEGLIGIBLE = 1e-8  # of the kernel's integral: the aim for eigenvalues on a box
_PANEL_NODES = 8  # beside those that the polynomials need
_SETTLED = 3  # panels from 0, where the other axes' innermost panels no longer disturb the series
_MOST_ENTRIES = 6e7  # of all blocks: 480 MB
_MOST_DENSE = 1600  # rows of a block that a dense eigensolver takes


def _orthonormal(unit: Floats, count: int) -> Floats:
    """Legendre's first `count` polynomials, orthonormal on [0, 1], at points of any shape: (..., count)."""
    return np.asarray(legendre.legvander(2 * unit - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1))


def _lags(count: int, deepest: float) -> Rule:
    """A rule in the lag t on (0, 1), graded down to `deepest`, for the correlations of `count` polynomials."""
    edges = np.append(0, _GRADING ** np.arange(math.floor(math.log(deepest, _GRADING)), 1.0))
    counts = _PANEL_NODES + np.ceil(count * np.sqrt(np.diff(edges))).astype(int)
    rules = [composite_gauss(edges[panel : panel + 2], nodes) for panel, nodes in enumerate(counts.tolist())]
    return np.concatenate([nodes for nodes, _ in rules]), np.concatenate([weights for _, weights in rules])


def _correlations(count: int, is_even: bool, deepest: float) -> tuple[Floats, Floats]:
    """The lags t, (lags,), and the rule's weight times ∫p_i(y + t) p_j(y) dy at each, (lags, count, count).

    Summed against the kernel's profile in t, these give the entry ∫∫p_i(x) k(x - y) p_j(y). An even kernel needs the
    lags above 0 only.
    """
    (lags, weights), (nodes, shares) = _lags(count, deepest), gauss(count)
    y = (1 - lags[:, None]) * (nodes + 1) / 2
    weighted = _orthonormal(y + lags[:, None], count) * ((weights * (1 - lags))[:, None] * shares / 2)[:, :, None]
    ahead = weighted.swapaxes(1, 2) @ _orthonormal(y, count)
    if is_even:
        return lags, ahead + ahead.swapaxes(1, 2)
    return np.concatenate([lags, -lags]), np.concatenate([ahead, ahead.swapaxes(1, 2)])


def _missed_share(profile: Kernel, sides: Floats, deepest: float) -> float:
    """The share of a pole's integral that the graded rule misses in its innermost panels.

    Along each axis the panels' parts form a geometric series towards the pole. Its sum is compared with what the
    innermost panels gave.
    """
    lags, weights = _lags(0, deepest)
    masses = np.abs(profile(np.broadcast_arrays(*np.ix_(*np.outer(sides, lags)))))
    masses *= math.prod(np.ix_(*[weights] * len(sides)))
    missed = 0.0
    for axis in range(len(sides)):
        by_panel = np.moveaxis(masses, axis, 0).reshape(len(lags) // _PANEL_NODES, -1).sum(axis=1)
        ratio = by_panel[_SETTLED] / (by_panel[_SETTLED + 1] + TINY)
        rest = by_panel[_SETTLED] * ratio / (1 - ratio) if ratio < 1 else np.inf
        missed += abs(rest - by_panel[:_SETTLED].sum())
    return float(min(1, missed / (masses.sum() + TINY)))


def _depth(profile: Kernel, sides: Floats) -> tuple[float, float]:
    """Where the grading ends, and the share of the kernel's integral that is then missed."""
    if np.isfinite(profile(np.zeros((len(sides), 1)))[0]):
        return _KINK_DEPTH, 0.0
    for deepest in _POLE_DEPTHS[len(sides)]:
        if (missed := _missed_share(profile, sides, deepest)) < _NEGLIGIBLE:
            break
    return deepest, missed


def _even_axes(profile: Kernel, sides: Floats) -> list[bool]:
    """For each axis, whether the profile is unchanged by a reflection, judged at points that crowd towards t = 0."""
    t = sides[:, None] * (2 * halton(len(sides), 512) - 1) ** 3
    mirrors = 1 - 2 * np.eye(len(sides))[:, :, None]
    return [np.allclose(profile(t), profile(mirror * t), rtol=1e-13, atol=0) for mirror in mirrors]


def _along_axes(matrices: list[Floats], values: Floats) -> Floats:
    """Each matrix applied along its own axis of columns (n, k)."""
    tensor = values.reshape(*(matrix.shape[1] for matrix in matrices), -1)
    for axis, matrix in enumerate(matrices):
        tensor = np.moveaxis(np.tensordot(matrix, tensor, (1, axis)), 0, axis)
    return tensor.reshape(-1, tensor.shape[-1])


class _Matrix:
    """K on values at the nodes, as diag(left)·B·G·Bᵀ·diag(right).

    B evaluates the polynomials at the nodes, one axis at a time, and G holds Galerkin's entries. G is block diagonal by
    parity: `blocks` has each one's polynomials, (m,), and its entries, (m, m).
    """

    dtype = np.dtype(float)

    def __init__(self, bases: list[Floats], blocks: list[tuple[Ints, Floats]], left: Floats, right: Floats) -> None:
        self.bases, self.blocks, self._left, self._right = bases, blocks, left[:, None], right[:, None]
        self.size = sum(block.size for _, block in blocks)

    @property
    def T(self) -> "_Matrix":
        return _Matrix(
            self.bases, [(rows, block.T) for rows, block in self.blocks], self._right[:, 0], self._left[:, 0]
        )

    def coefficients(self, values: Floats) -> Floats:
        """The integral's coefficients in the polynomials, (n, k), from values at the nodes, (n, k)."""
        given = _along_axes([basis.T for basis in self.bases], self._right * values)
        found = np.empty_like(given)
        for rows, block in self.blocks:
            found[rows] = block @ given[rows]
        return found

    def __matmul__(self, values: Floats) -> Floats:
        found = self._left * _along_axes(self.bases, self.coefficients(values.reshape(len(values), -1)))
        return np.asarray(found.reshape(values.shape))


def _leading(block: Floats, count: int) -> tuple[Floats, Floats]:
    """At least the `count` eigenpairs of largest magnitude of a symmetric block.

    The largest positive ones alone are much quicker to find. A Cholesky factor of the shifted block then proves that no
    negative one is larger.
    """
    from scipy.linalg import eigh

    if count < len(block) / 3:
        values, vectors = eigh(block, subset_by_index=(len(block) - count, len(block) - 1), check_finite=False)
        try:
            np.linalg.cholesky(block + (values[0] + 1e-14 * values[-1]) * np.eye(len(block)))
        except np.linalg.LinAlgError:
            return np.linalg.eigh(block)
        return values, vectors
    return np.linalg.eigh(block)


class GalerkinOperator(LevelOperator):
    """Its nodes are Gauss's, as many as there are polynomials."""

    name: ClassVar[str] = "Galerkin"

    def __init__(self, equation: Equation, resolution: float, tolerance: float, work: Work, level: int = 0) -> None:
        super().__init__(equation, resolution, tolerance, work, level)
        box, d = equation.domain, equation.dimension
        self.step, self.cost_exponent = _STEP[d], 2.5 * d
        shares = ((box.high - box.low) / units(equation)) ** 0.7  # a short axis still has its boundary layers
        self._counts = [max(_FEWEST + level, round(resolution * share)) for share in shares.tolist()]
        self.spacing = np.pi / 2 * (box.high - box.low) / self._counts
        self.nodes, self.weights = box_rule(box, self._counts)
        self._build()

    def _blocks(self, profile: Kernel) -> list[tuple[Ints, Floats]]:
        """Galerkin's entries, in a block for each combination of even and odd polynomials.

        The profile is sampled once on the product of the lags, and contracted with each axis's correlations in turn.
        """
        sides, d = self.equation.domain.high - self.equation.domain.low, len(self._counts)
        pole_order(self.equation)  # refuses one that is not integrable
        evens, (deepest, self.neglected) = _even_axes(profile, sides), _depth(profile, sides)
        if self.size**2 / 2 ** sum(evens) > _MOST_ENTRIES:
            raise TooLargeError
        by_axis = [_correlations(n, even, deepest) for n, even in zip(self._counts, evens, strict=True)]
        lags, tables = zip(*by_axis, strict=True)
        self.work.operations(math.prod(map(len, lags)) * profile.program.length)
        other_lags = np.ix_(*(lags[axis] * sides[axis] for axis in range(1, d)))
        samples = np.array([profile(np.broadcast_arrays(lag * sides[0], *other_lags)) for lag in lags[0]])
        parities = [
            [np.arange(0, n, 2), np.arange(1, n, 2)] if even else [np.arange(n)]
            for n, even in zip(self._counts, evens, strict=True)
        ]
        blocks = []
        for degrees in itertools.product(*parities):
            block = samples
            for table, own in zip(tables, degrees, strict=True):
                self.work.flops(2 * block.size * len(own) ** 2)
                block = np.tensordot(block, table[:, own[:, None], own], (0, 0))
            rows = np.ravel_multi_index(np.ix_(*degrees), self._counts).ravel()
            blocks.append((rows, block.transpose(*range(0, 2 * d, 2), *range(1, 2 * d, 2)).reshape(len(rows), -1)))
        return blocks

    def _build(self) -> None:
        parts = separated(self.equation)
        if parts is None:
            raise UnsuitedError
        bases = [_orthonormal((gauss(count)[0] + 1) / 2, count) for count in self._counts]
        right = parts.after(self.nodes) * self.weights
        self.matrix = _Matrix(bases, self._blocks(parts.profile), parts.before(self.nodes), right)

    @cached_property
    def magnitudes(self) -> _Matrix:
        """The matrix itself: a positive kernel is the one that needs them."""
        matrix: _Matrix = self.matrix
        return matrix

    @property
    def _is_solved_densely(self) -> bool:
        """Whether the blocks are the whole of K, and small enough for a dense eigensolver."""
        parts = separated(self.equation)
        return parts is not None and parts.is_plain and len(self.matrix.blocks[0][0]) <= _MOST_DENSE

    def symmetric_pairs(self, count: int) -> tuple[Floats, Floats] | None:
        if not self._is_solved_densely:
            return super().symmetric_pairs(count)
        blocks = self.matrix.blocks
        found = [(rows, *_leading(block, count)) for rows, block in blocks]
        self.work.flops(sum(4 * float(len(rows)) ** 3 for rows, _ in blocks))
        pairs = [
            (value, rows, vector)
            for rows, values, vectors in found
            for value, vector in zip(values, vectors.T, strict=True)
        ]
        pairs = sorted(pairs, key=lambda pair: -abs(pair[0]))[: 2 * count]
        coefficients = np.zeros((self.size, len(pairs)))
        for column, (_, rows, vector) in enumerate(pairs):
            coefficients[rows, column] = vector
        values = self.weights.sum() * np.array([value for value, _, _ in pairs])
        self.block = values, _along_axes(self.matrix.bases, coefficients)
        count = with_its_like(values, count)
        return values[:count], self.block[1][:, :count]

    def _carried(self, before: LevelOperator) -> Floats | None:
        return None if self._is_solved_densely else super()._carried(before)

    def function(self, values: Floats, factors: Floats) -> BoxSeries:
        scales = [np.diag(np.sqrt(2 * np.arange(count) + 1)) for count in self._counts]
        series = _along_axes(scales, self.matrix.coefficients(values * factors))
        return BoxSeries(series.reshape(*self._counts, -1), factors=factors)
