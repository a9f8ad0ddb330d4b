"""The leading eigenpairs of an operator, however far from normal it is."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.equation import Wanted
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.operators.blocks import BlockMatrix
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.dominant import dominant
from fe2kind_cli.operators.linear import DIRECT_NODES, Resolvent, envelope, growth_of
from fe2kind_cli.operators.perron import perron_pair

SPARE = 4  # eigenpairs past the last one wanted, so that a repeated eigenvalue is found whole
NOISE = 2e-15  # of the largest eigenvalue: smaller ones are rounding
_REPEATED = 1e-9  # eigenvalues this close, relatively, are one eigenvalue
_TIE = 1e-7  # magnitudes this close are equal, and the real parts decide the order
_MOST_DENSE_NODES = {True: 400, False: 150}  # by symmetry: up to this many nodes a dense eigensolver is the faster
_FEWEST_SQUARED_NODES = 48  # on fewer, LAPACK finds every eigenvalue as soon as squaring finds one
_MOST_SQUARING_GAIN = (
    1e5  # a vector whose rounding is magnified by more is no safe start for inverse iteration, and is left to LAPACK
)
_DENSE_FLOPS = {True: 8, False: 30}  # times n³, by symmetry, counted at the pace of an LU
_KRYLOV_VECTORS = 40  # of Arnoldi's method, at least: fewer stall on the clustered spectrum of a persistent chain
_RESTARTS = {True: 40, False: 300}  # by whether a dense eigensolver could take over
_ACCURACY, _LEFT_ACCURACY = 1e-15, 1e-7  # the left vector only weighs errors, so half the digits do
_SYMMETRIC = 1e-13  # a matrix this near to its transpose is symmetric but for rounding
_SUBSPACE_STEPS = 2  # each damps what symmetrising added by the ratio of an unresolved eigenvalue to a wanted one
_SHIFT = 1e-12  # keeps inverse iteration off an exactly singular matrix; each step gains about this factor
_INVERSE_STEPS = 8  # enough for entries 1e-90 of the largest
_CONSISTENT = 1e-10  # an eigenvalue this near to its two-sided Rayleigh quotient is not an artefact of rounding
_REBALANCINGS = 5  # each at least halves the digits that non-normality costs
_CLEANING_STEPS = 200  # of the power method, which sweeps a solver's noise out of a light tail
_NO_OVERLAP = 1e-100  # of right times left: nodes with less take no part in any mode, and only add false ones
_DIRECTION = {"largest": 1, "largest-real": 1, "smallest-real": -1}  # of the real parts
_SAME_BALANCE_RATIO = 30.0  # a new balance within this factor of the old one would find the same pairs


class Spectrum(NamedTuple):
    values: Floats  # in the order that the equation wants; real unless one is not
    vectors: Floats  # (n, len(values)), of unit norm under the weights
    left: Floats  # (n,): the first eigenvector of the transposed matrix, which has the weights in it


def _order(values: Floats, perron: bool, wanted: Wanted) -> Ints:
    """The indices that sort eigenvalues as they are wanted, then by falling real part, then by imaginary part.

    Those that differ by rounding alone count as equal, so that the order is the same on every grid.

    perron: put the largest real part first, as Perron's theorem does for a positive kernel.
    """
    ranks = np.abs(values) if wanted == "largest" else _DIRECTION[wanted] * values.real
    order = np.argsort(-ranks, kind="stable")
    ranks = ranks[order]
    ties = np.concatenate([[0], np.cumsum(ranks[1:] < ranks[:-1] - _TIE * np.abs(ranks[:-1]))])
    order = order[np.lexsort((-values[order].imag, _DIRECTION[wanted] * -values[order].real, ties))]
    first = int(values.real[order].argmax()) if perron else 0
    return np.concatenate([order[[first]], np.delete(order, first)])


def clusters(values: Floats) -> list[slice]:
    """Runs of equal eigenvalues."""
    apart = np.abs(np.diff(values)) > _REPEATED * np.abs(values[:-1]) + NOISE * abs(values[0])
    bounds = [0, *(np.flatnonzero(apart) + 1), len(values)]
    return [slice(bounds[i], bounds[i + 1]) for i in range(len(bounds) - 1)]


class _Balanced:
    """B⁻¹KB for a positive diagonal B. It has K's eigenvalues, and the nearer it is to normal the better they hold.

    kept: the nodes that take part, if not all. The rows of the others are 0.
    """

    def __init__(self, operator: Operator, balance: Floats, transposed: bool = False, kept: Mask | None = None) -> None:
        self.operator, self._transposed = operator, transposed
        self.balance = 1 / balance if transposed else balance
        self._divisor = self.balance if kept is None else np.where(kept, self.balance, np.inf)

    def __matmul__(self, vectors: Floats) -> Floats:
        apply = self.operator.apply_transposed if self._transposed else self.operator.apply
        return np.asarray((apply((vectors.T * self.balance).T).T / self._divisor).T)

    def array(self) -> Floats:
        matrix = self.operator.matrix.T if self._transposed else self.operator.matrix
        return np.asarray(matrix * self.balance / self._divisor[:, None])

    def arnoldi(self, count: int, symmetric: bool, rightmost: bool) -> tuple[Floats, Floats] | None:
        """ARPACK's values (count,) and vectors (n, count), or None if it does not converge, as in a tight cluster.

        rightmost: seek the largest real parts and not the largest magnitudes, which a periodic kernel shares among
            many.
        """
        from scipy.sparse import linalg

        operator, vectors = self.operator, min(max(_KRYLOV_VECTORS, 3 * count), self.operator.size)

        def product(vector: Floats) -> Floats:
            operator.work.entries(2 * vectors * operator.size)
            if operator.work.is_overdrawn:
                raise TooLargeError
            return self @ vector

        # A start that differs from grid to grid gives a different mixture where the first eigenvalue is not simple.
        start = np.random.default_rng(operator.size).standard_normal(operator.size) + rightmost
        accuracy = _ACCURACY
        if self._transposed:  # the left vector of a Markov kernel is the weights, and few of its digits are used
            start, accuracy = operator.weights / self.balance * (1 + 1e-9 * start), _LEFT_ACCURACY
        matrix = linalg.LinearOperator((operator.size,) * 2, product, dtype=operator.matrix.dtype)
        method, real_part = (linalg.eigsh, "A") if symmetric else (linalg.eigs, "R")
        wanted = "largest-real" if rightmost else operator.equation.spectrum
        which = {"largest": "LM", "largest-real": "L" + real_part, "smallest-real": "S" + real_part}[wanted]
        restarts = _RESTARTS[operator.dense and operator.size <= DIRECT_NODES]
        try:
            values, found = method(matrix, count, which=which, v0=start, ncv=vectors, maxiter=restarts, tol=accuracy)
        except linalg.ArpackError:
            return None
        return values, found

    def charge_dense(self, symmetric: bool) -> None:
        """Count the work of a dense eigensolver, and refuse it if the budget does not allow it."""
        operator = self.operator
        before = operator.work.left
        operator.work.flops(_DENSE_FLOPS[symmetric] * float(operator.size) ** 3)
        if not operator.dense or (operator.work.left < 0 and before - operator.work.left > 1):
            raise TooLargeError

    def by_squaring(self) -> tuple[Floats, Floats] | None:
        """The first value (1,) and vector (n, 1) of a small positive kernel, or None unless it stands well apart."""
        with np.errstate(all="ignore"):
            values, vectors, gains = dominant(self.array()[None])
        return (values, vectors.T) if values[0] > 0 and gains[0] < _MOST_SQUARING_GAIN else None

    def leading(self, count: int, symmetric: bool, perron: bool) -> tuple[Floats, Floats]:
        """The first `count` values and vectors. LAPACK finds them all, so it serves where nothing quicker does."""
        size, found = self.operator.size, None
        if size > _MOST_DENSE_NODES[symmetric] and count < size / 8:
            found = self.arnoldi(count, symmetric, rightmost=perron and count == 1)
        elif perron and count == 1 and not symmetric and self.operator.dense and size > _FEWEST_SQUARED_NODES:
            found = self.by_squaring()
        if found is not None and perron and found[0].real.max() < (1 - _TIE) * np.abs(found[0]).max():
            found = None  # a long cycle has more eigenvalues of the largest magnitude than were asked for
        if found is None:
            self.charge_dense(symmetric)
            found = np.linalg.eigh(self.array()) if symmetric else np.linalg.eig(self.array())
        chosen = _order(found[0], perron, self.operator.equation.spectrum)[:count]
        return found[0][chosen], found[1][:, chosen]


def _nearly_symmetric(matrix: _Balanced, count: int, perron: bool) -> tuple[Floats, Floats]:
    """The eigenpairs of a symmetric kernel whose matrix is not quite symmetric.

    Rows that are integrated one by one are symmetric on smooth functions only. Symmetrising the whole matrix would cost
    their accuracy, so it is first projected on the leading modes, which are smooth (Rayleigh and Ritz).
    """
    wanted = matrix.operator.equation.spectrum
    if (
        wanted != "largest"
        or count < matrix.operator.size / 30
        or matrix.operator.size <= _MOST_DENSE_NODES[True]
        or not matrix.operator.dense
    ):
        values, vectors = matrix.leading(count, False, perron)
        basis = np.linalg.qr(np.where(values.imag < 0, vectors.imag, vectors.real))[0]
    else:  # so many modes are found much sooner from the symmetric part
        matrix.charge_dense(True)
        array = matrix.array()
        values, vectors = np.linalg.eigh(array + array.T)
        basis = vectors[:, _order(values, perron, wanted)[:count]]
        for _ in range(_SUBSPACE_STEPS):
            basis = np.linalg.qr(array @ basis)[0]
    small = basis.T @ (matrix @ basis)
    values, mixing = np.linalg.eigh((small + small.T) / 2)
    order = _order(values, perron, wanted)
    return values[order], basis @ mixing[:, order]


def _symmetric(operator: Operator, count: int, perron: bool) -> Spectrum:
    """The spectrum of a symmetric kernel. Balanced by the roots of the weights, its matrix is symmetric too."""
    matrix = _Balanced(operator, operator.balance)
    probe = np.cos(np.arange(operator.size))
    image, mirrored = matrix @ probe, _Balanced(operator, matrix.balance, transposed=True) @ probe
    if np.abs(image - mirrored).max() <= _SYMMETRIC * np.abs(image).max():
        values, vectors = matrix.leading(count, True, perron)
    else:
        values, vectors = _nearly_symmetric(matrix, count, perron)
    vectors = vectors * matrix.balance[:, None]
    return Spectrum(values, vectors, operator.weights * vectors[:, 0])


def inverse_iteration(operator: Operator, value: complex, vector: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """The right and the left eigenvector nearest to a value, with their small entries accurate too."""
    resolvent = Resolvent(operator, 1 / (value * (1 + _SHIFT)), scale, direct=True)
    right, left = vector, operator.weights * (1 + np.cos(np.arange(operator.size)) / 2) / scale
    for _ in range(_INVERSE_STEPS):
        right, left = resolvent.solve(right), resolvent.solve_transposed(left)
        right, left = right / right[np.abs(right).argmax()], left / left[np.abs(left).argmax()]
    return right, left


def _real_if_it_is(value: complex, vector: Floats) -> tuple[complex, Floats]:
    vector = vector / vector[np.abs(vector).argmax()]
    return (value, vector) if value.imag or vector.imag.any() else (value.real, vector.real)


def _general(operator: Operator, count: int, perron: bool, direct: bool) -> Spectrum:
    """The spectrum of any kernel, with the first eigenvalue accurate however far from normal K is.

    A kernel with a drift has a right and a left eigenfunction that lie far apart, and rounding then moves its
    eigenvalues a long way. Under the similarity B⁻¹KB with B² = right/left the two coincide, and the first eigenvalue
    is perfectly conditioned. So:

    1. Find the pairs under the present balance B.
    2. Stop if the first value agrees with its two-sided Rayleigh quotient. Later modes are far worse conditioned
       than the first, so for them the first balance is never enough.
    3. Otherwise take B from the vectors that were found, and try again.
    """
    growth = growth_of(operator) if perron else None
    balance, scale = (operator.balance, np.ones(operator.size)) if growth is None else (growth, growth)
    kept, has_deep_tails = None, perron and operator.equation.modes > 1 and not operator.equation.domain.bounded
    for attempt in range(_REBALANCINGS):
        values, vectors = _Balanced(operator, balance, kept=kept).leading(count, False, perron)
        vectors = vectors * balance[:, None]
        value, right = _real_if_it_is(values[0], vectors[:, 0])
        if value == 0:
            return Spectrum(values, vectors, operator.weights)
        if direct:
            right, left = inverse_iteration(operator, value, right, scale)
        else:
            others, lefts = _Balanced(operator, balance, transposed=True).leading(min(count, 2), False, perron)
            nearest = np.abs(others - value).argmin()
            left = _real_if_it_is(others[nearest], lefts[:, nearest] / balance)[1]
        quotient = left @ operator.apply(right) / (left @ right)
        if abs(quotient - value) <= _CONSISTENT * abs(value) and (attempt or operator.equation.modes == 1):
            values[0] = quotient if direct else value
            break
        for _ in range(_CLEANING_STEPS * has_deep_tails):
            right = operator.apply(right) / value
        sizes = envelope(operator.magnitudes, right, 1 / value), envelope(operator.magnitudes.T, left, 1 / value)
        before, balance = balance, np.sqrt(sizes[0] / sizes[1])
        if has_deep_tails:
            kept = sizes[0] * sizes[1] > _NO_OVERLAP * (sizes[0] * sizes[1]).max()
        if not np.ptp(np.log(balance / before)) > np.log(_SAME_BALANCE_RATIO):
            break
    if clusters(values)[0].stop == 1 and np.isfinite(right).all():
        vectors[:, 0] = right
    return Spectrum(values, vectors, left)


def _real_where_repeated(values: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Rounding splits a repeated real eigenvalue into a conjugate pair, whose vectors' parts span the same space."""
    is_split = np.abs(values.imag) <= _REPEATED * np.abs(values) + NOISE * abs(values[0])
    parts = np.where(values.imag < 0, vectors.imag, vectors.real)
    return np.where(is_split, values.real, values), np.where(is_split, parts, vectors)


def eigenpairs(operator: Operator, count: int, symmetric: bool, positive: bool, direct: bool = False) -> Spectrum:
    """The first `count` eigenpairs, by the method that suits the operator.

    symmetric, positive: facts about the kernel.
    direct: allow an LU at any size, which makes the smallest entries of the first vector accurate.
    """
    count = min(operator.size, count)
    if positive and count == 1 and isinstance(operator.matrix, BlockMatrix) and operator.matrix.eliminates:
        value, right, left = perron_pair(operator)
        values, vectors = np.array([value]), right[:, None]
    elif (
        symmetric and operator.equation.spectrum == "largest" and (pairs := operator.symmetric_pairs(count)) is not None
    ):
        order = _order(pairs[0], positive, "largest")
        values, vectors = pairs[0][order], pairs[1][:, order]
        left = operator.weights * vectors[:, 0]
    elif symmetric:
        values, vectors, left = _symmetric(operator, count, positive)
    else:
        direct = operator.dense and (direct or operator.size <= DIRECT_NODES)
        values, vectors, left = _general(operator, count, positive, direct)
    if not np.iscomplexobj(operator.matrix):
        values, vectors = _real_where_repeated(values, vectors)
    vectors = vectors / np.sqrt(operator.weights @ np.abs(vectors) ** 2)
    if not values.imag.any() and not np.iscomplexobj(operator.matrix):
        values, vectors = values.real, vectors.real
    return Spectrum(values, vectors, left)
