"""Many eigenpairs of a symmetric operator, by subspace iteration with Chebyshev's filter.

A whole block of vectors is iterated, so an eigenvalue is found as often as it is repeated, and coarser nodes' block is
a start from which few products are needed.
"""

import math

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.costs import TooLargeError

# Vectors beyond those wanted, as a share and at least: they set the rate of convergence.
_SPARE_SHARE, _FEWEST_SPARE = 0.4, 8
ALIKE = 0.02  # eigenvalues this close may be one, which coarse nodes have split
_FRESH = 3  # random vectors beside a start, for a mode that coarser nodes could not hold
_ROUNDS = 60  # of filtering; a start from coarser nodes needs two or three
_MOST_DEGREE = 12  # of one filter: past this it pays to look at the residuals again
_MOST_GROWTH = 1e9  # that a filter may give the first mode over the last, or rounding would drown the last
_DEPENDENT = 1e-8  # the least eigenvalue of a Gram matrix that can be trusted
_LEAST_NORM = 0.02  # where some weights are negative, a direction with a smaller norm is no function on the domain


def block_size(count: int) -> int:
    return count + max(_FEWEST_SPARE, math.ceil(_SPARE_SHARE * count))


def with_its_like(values: Floats, count: int) -> int:
    """The count, raised past the eigenvalues that are nearly equal to its last. They go by falling magnitude."""
    last = abs(values[:count][-1])
    return int(np.count_nonzero(np.abs(values) > (1 - ALIKE) * last)) if last else count


def _orthonormal(vectors: Floats, weights: Floats) -> Floats:
    """A basis (n, at most k) of the columns (n, k) that is orthonormal under the rule's weights.

    The Gram matrix gives one cheaply, but squares the condition number, so nearly dependent columns go through QR
    first. An FFT's grid has negative weights near the boundary; directions that live there are dropped.
    """
    vectors = vectors / (np.abs(vectors).max(axis=0) + TINY)
    sizes, turn = np.linalg.eigh(vectors.T @ (weights[:, None] * vectors))
    if sizes[0] > _DEPENDENT * sizes[-1]:
        return np.asarray(vectors @ (turn / np.sqrt(sizes)))
    root = np.sqrt(np.abs(weights) + 1e-6 * np.abs(weights).mean())[:, None]
    vectors = np.linalg.qr(root * vectors)[0] / root
    sizes, turn = np.linalg.eigh(vectors.T @ (weights[:, None] * vectors))
    return np.asarray(vectors @ (turn[:, sizes > _LEAST_NORM] / np.sqrt(sizes[sizes > _LEAST_NORM])))


def _ritz(operator: Operator, vectors: Floats) -> tuple[Floats, Floats, Floats]:
    """The best eigenpairs within the span of some vectors (n, k), by Rayleigh and Ritz.

    Gives the values by falling magnitude, their vectors, and K times those.
    """
    from scipy.linalg import eigh

    basis = _orthonormal(vectors, operator.weights)
    images, weighted = operator.apply(basis), operator.weights[:, None] * basis
    small = weighted.T @ images
    values, turn = eigh((small + small.T) / 2, weighted.T @ basis)
    order = np.argsort(-np.abs(values), kind="stable")
    operator.work.flops(14 * basis.size * basis.shape[1])
    operator.work.entries(30 * basis.size)
    return values[order], basis @ turn[:, order], images @ turn[:, order]


def _degree(values: Floats, excess: Floats) -> int:
    """The degree of Chebyshev's filter that should bring the residuals down to their target.

    A filter of degree m, which is bounded by 1 below the block's last value, multiplies a mode by
    cosh(m·arccosh(ratio)), where `ratio` is the mode's value over that last one. The first mode grows most, which
    limits m.

    excess: (wanted,), each residual over its target.
    """
    ratios = np.abs(values[: len(excess)]) / (abs(values[-1]) + TINY)
    needed = np.log(2 * np.maximum(excess, 1)) / np.arccosh(np.maximum(ratios, 1 + 1e-6))
    allowed = math.log(_MOST_GROWTH) / math.log(2 * ratios[0] + 1)
    return int(np.clip(min(math.ceil(needed[excess > 1].max()), allowed), 1, _MOST_DEGREE))


def subspace_pairs(operator: Operator, count: int, accuracy: float, start: Floats | None) -> tuple[Floats, Floats]:
    """At least `count` values and vectors, of which so many have a residual below `accuracy` times the first value.

    start: (n, k), the modes of coarser nodes, if there are any.
    """
    size = min(operator.size, block_size(count))
    kept = 0 if start is None else min(size - _FRESH, start.shape[1])
    fresh = operator.apply(np.random.default_rng(0).standard_normal((operator.size, size - max(0, kept))))
    vectors = fresh if start is None or kept <= 0 else np.hstack([start[:, :kept], fresh])
    for _ in range(_ROUNDS):
        values, vectors, images = _ritz(operator, vectors)
        wanted = slice(min(count, len(values)))
        residuals = np.abs(images[:, wanted] - vectors[:, wanted] * values[wanted]).max(axis=0)
        excess = residuals / np.abs(vectors[:, wanted]).max(axis=0) / (accuracy * abs(values[0]) + TINY)
        if not excess.max() > 1:
            break
        if operator.work.is_overdrawn:
            raise TooLargeError
        degree, cut = _degree(values, excess), abs(values[-1]) + TINY
        before, vectors = vectors, images / (cut if degree > 1 else 1)
        for _ in range(degree - 1):
            before, vectors = vectors, 2 / cut * operator.apply(vectors) - before
    return values, vectors
