"""Leading eigenpairs of a discretised kernel, and the conventions that make them unique."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.points import halton
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.functions import Function

SPARE = 4  # eigenpairs past the last one wanted, so that a repeated eigenvalue is found whole
ROUNDING = 2e-15  # of the largest eigenvalue: smaller ones are noise
_REPEATED = 1e-9


def _by_size(values: Floats, count: int) -> Floats:
    """Indices of the largest in magnitude; a tie goes to the positive one."""
    return np.argsort(-(np.abs(values) + 1e-9 * values.real), kind="stable")[:count]


def _largest(matrix: Floats, count: int, symmetric: bool) -> tuple[Floats, Floats]:
    size = len(matrix)
    if size > (400 if symmetric else 150) and count < size / 8:
        from scipy.sparse import linalg

        try:
            start = np.random.default_rng(0).standard_normal(size)
            method = linalg.eigsh if symmetric else linalg.eigs
            restarts = 30 if size < 2500 else 300
            values, vectors = method(matrix, count, v0=start, ncv=max(60, 3 * count), maxiter=restarts, tol=1e-15)
            return values, vectors
        except linalg.ArpackError:
            pass  # a tight cluster: the dense solver is slower, but sure
    values, vectors = np.linalg.eigh(matrix) if symmetric else np.linalg.eig(matrix)
    return values, vectors


def eigenpairs(matrix: Floats, weights: Floats, count: int, symmetric: bool) -> tuple[Floats, Floats]:
    """Up to count + SPARE eigenvalues by falling magnitude, and vectors of unit norm under the rule's weights.

    `symmetric` says that the kernel is. Its pairs are then real and orthogonal; otherwise they may be complex.
    """
    root = np.sqrt(weights)[:, None]
    scaled = matrix * root
    scaled /= root.T
    probe = np.cos(np.arange(len(matrix)))
    is_symmetric = symmetric and np.allclose(scaled @ probe, probe @ scaled, rtol=0, atol=1e-13 * np.abs(scaled).max())
    # The spare pairs of a non-symmetric kernel can be ill-conditioned, and a single mode does without them.
    kept = count + SPARE if symmetric or count > 1 else 1
    values, vectors = _largest(scaled, kept, is_symmetric)
    chosen = _by_size(values, kept)
    values, vectors = values[chosen], vectors[:, chosen]
    if symmetric and not is_symmetric:  # rows integrated apart are only nearly symmetric: project, then symmetrise
        basis = np.linalg.qr(np.where(values.imag < 0, vectors.imag, vectors.real))[0]
        small = basis.T @ scaled @ basis
        values, mixing = np.linalg.eigh((small + small.T) / 2)
        chosen = _by_size(values, len(values))
        values, vectors = values[chosen], basis @ mixing[:, chosen]
    elif not symmetric:
        for mode in range(min(count, len(values))):
            vectors[:, mode] = _checked(scaled, values[mode], vectors[:, mode], abs(values[0]))
    return values, vectors / root


def _checked(matrix: Floats, value: complex, vector: Floats, scale: float) -> Floats:
    """The vector, mended by inverse iteration if it is wrong, as balancing a badly scaled matrix can make it."""
    if np.linalg.norm(matrix @ vector - value * vector) > 1e-10 * scale > 0:
        shifted = matrix - (value + 1e-13 * scale if value.imag else value.real + 1e-13 * scale) * np.eye(len(matrix))
        vector = vector + np.cos(np.arange(len(matrix))) * 1e-3
        for _ in range(2):
            vector = np.linalg.solve(shifted, vector)
            vector /= np.linalg.norm(vector)
    return np.asarray(vector * np.exp(-1j * np.angle(vector[np.argmax(np.abs(vector))])) if value.imag else vector)


def real_eigenvalues(values: Floats, count: int) -> Floats:
    """The values as real numbers, with noise set to 0. Refuses when one of the first `count` is complex."""
    if abs(values[0]) == 0:
        raise SolveError("the kernel is zero wherever it was evaluated, so it has no eigenfunction. Check the domain.")
    unreal = np.flatnonzero(np.abs(values.imag[:count]) > 1e-7 * abs(values[0]))
    if len(unreal):
        advice = f"Set 'modes: {unreal[0]}'." if unreal[0] else "A forcing may be missing."
        raise SolveError(
            f"eigenvalue {unreal[0] + 1} is complex, {values[unreal[0]]:.6g}; only real ones are given. {advice}"
        )
    return np.where(np.abs(values) > ROUNDING * abs(values[0]), values.real, 0.0)


def reciprocals(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)


def clusters(values: Floats) -> list[slice]:
    """Runs of equal eigenvalues."""
    apart = np.abs(np.diff(values)) > _REPEATED * np.abs(values[:-1]) + ROUNDING * abs(values[0])
    bounds = [0, *(np.flatnonzero(apart) + 1), len(values)]
    return [slice(bounds[i], bounds[i + 1]) for i in range(len(bounds) - 1)]


def orientation(function: Function, equation: Equation, values: Floats) -> Floats:
    """The rotation that fixes the modes' signs, and the basis of each repeated eigenvalue, from fixed probe points.

    Each mode is positive at the first probe where it reaches a tenth of its largest size. The later modes of a
    repeated eigenvalue vanish there. In one dimension the probes run from left to right.
    """
    unit = halton(equation.dimension, 256)
    unit = np.sort(unit) if equation.dimension == 1 else unit
    samples = function.values(equation, equation.region(3).from_unit(unit))
    mixing = np.eye(len(values))
    for cluster in clusters(values):
        for mode in range(cluster.start, cluster.stop):
            rest = slice(mode, cluster.stop)
            current = samples @ mixing[:, rest]
            sizes = np.linalg.norm(current, axis=1)
            turn, length = np.linalg.qr(current[np.argmax(sizes >= 0.1 * sizes.max()), :, None], mode="complete")
            mixing[:, rest] = mixing[:, rest] @ turn * (-1 if length[0, 0] < 0 else 1)
    return mixing[:, : equation.modes]
