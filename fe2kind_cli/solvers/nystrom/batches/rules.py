"""One Gauss rule over a whole interval, and the solutions on it for a stack of parameters.

Arrays have the sets of parameters along their first axis, or the length 1 there if they are the same for all.
"""

import copy
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.formula.graph import ZERO, Expr
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.rounding import rounding_error
from fe2kind_cli.operators.dominant import dominant, times


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """On [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _to_series(count: int) -> Floats:
    """From values at the nodes to Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(2 * _gauss(count)[0] - 1, count - 1))


@cache
def _split_rows(count: int) -> tuple[Floats, Floats]:
    """For each node, a rule on either side of it (n, 2n), and the weights of the nodes' values in it (n, 2n, n)."""
    nodes, weights = _gauss(count)
    left, right = nodes[:, None], 1 - nodes[:, None]
    places = np.hstack([left * nodes, left + right * nodes])
    shares = np.hstack([left * weights, right * weights])
    return places, shares[..., None] * (legendre.legvander(2 * places - 1, count - 1) @ _to_series(count))


class Formulas:
    """The equation's formulas, and bounds on their rounding errors. The kernel includes λ, if there is a forcing."""

    def __init__(self, kernel: Expr, forcing: Expr | None, is_split: bool, has_unit_mass: bool) -> None:
        self.kernel = Program([kernel])
        self.forcing = None if forcing is None else Program([forcing])
        self.kernel_rounding = Program([rounding_error(kernel)])
        self.forcing_rounding = Program([ZERO if forcing is None else rounding_error(forcing)])
        self.is_split = is_split  # the kernel kinks or jumps where x = y
        self.has_unit_mass = has_unit_mass  # an eigenfunction; or else unit L2 norm


class Stack:
    """The discrete solutions. p: (parameters, sets, 1, 1); low and high: (sets or 1, 1)."""

    def __init__(self, formulas: Formulas, p: Floats, low: Floats, high: Floats, count: int) -> None:
        self._formulas, self._p, self._low, self._length = formulas, p, low, high - low
        places, shares = _gauss(count)
        self.nodes, self.weights = low + self._length * places, self._length * shares
        self.factors = np.ones((p.shape[1], 1))  # before the integral: 1/μ in an eigenproblem
        if formulas.forcing is None:
            self._find_first_mode()
        else:
            self._solve()

    def kernel(self, x: Floats, y: Floats) -> Floats:
        """x and y broadcast to (sets, rows, columns)."""
        shape = self._p.shape[1], *np.broadcast_shapes(x.shape, y.shape)[1:]
        return np.broadcast_to(self._formulas.kernel([x], [y], p=self._p)[0], shape)

    def _forcing(self, x: Floats) -> Floats:
        values = 0.0 if self._formulas.forcing is None else self._formulas.forcing([x], p=self._p[..., 0])[0]
        return np.broadcast_to(values, (self._p.shape[1], x.shape[1]))

    def _matrices(self) -> Floats:
        x = self.nodes[:, :, None]
        if not self._formulas.is_split:
            return np.asarray(self.kernel(x, self.nodes[:, None, :]) * self.weights[:, None, :])
        places, weights = _split_rows(x.shape[1])
        samples = self.kernel(x, self._low[..., None] + self._length[..., None] * places)
        return np.ascontiguousarray((samples.swapaxes(0, 1) @ weights).swapaxes(0, 1) * self._length[..., None])

    def _solve(self) -> None:
        """The response to a forcing of 1 gives the resolvent's norm, for a positive kernel.

        It is negative somewhere if the Neumann series diverges, which a single solve would warn of.
        """
        matrices = self._matrices()
        np.einsum("bii->bi", matrices)[...] -= 1
        sides = np.stack([-self._forcing(self.nodes), np.full(matrices.shape[:2], -1.0)], axis=2)
        try:
            both = np.linalg.solve(matrices, sides)
        except np.linalg.LinAlgError:
            both = np.full(sides.shape, np.nan)
        self.u, response = both[..., 0], both[..., 1]
        self.gains = np.where(response.min(axis=1) > 0, np.maximum(1, response.max(axis=1)), np.nan)

    def _find_first_mode(self) -> None:
        values, u, gains = dominant(self._matrices())
        masses, sizes = (self.weights * u).sum(axis=1), (self.weights * np.abs(u)).sum(axis=1)
        lengths = np.sign(masses) * np.sqrt((self.weights * u * u).sum(axis=1))
        self.u, self.factors = u / (masses if self._formulas.has_unit_mass else lengths)[:, None], 1 / values[:, None]
        is_perron = (values > 0) & np.isclose(np.abs(masses), sizes, rtol=1e-6, atol=0)
        self.gains = np.where(is_perron, gains, np.nan)

    @property
    def masses(self) -> Floats:
        return np.asarray(self.weights * self.u)

    def noise(self) -> Floats:
        """(sets,): how far rounding moves the equation's right side, as a share of the largest u.

        Two rules cannot be trusted to show it, since their roundings may be alike. It has three sources:
        the forcing's formula, the kernel's, and the nodes, which are coarse on an interval far from 0.
        The kernel's is taken on the first, the middle and the last row, since all rows would cost several solves.
        """
        x = self.nodes[:, [0, self.nodes.shape[1] // 2, -1], None]
        of_rows = self._formulas.kernel_rounding([x], [self.nodes[:, None, :]], p=self._p)[0]
        of_kernel = (np.nan_to_num(of_rows, posinf=0) * np.abs(self.factors * self.masses)[:, None, :]).sum(axis=2)
        of_forcing = np.nan_to_num(self._formulas.forcing_rounding([self.nodes], p=self._p[..., 0])[0], posinf=0)
        mean_slopes = np.abs(np.diff(self.u)).sum(axis=1, keepdims=True) / self._length
        of_nodes = np.spacing(np.abs(self.nodes)) * mean_slopes
        return np.asarray((of_kernel.max(axis=1) + (of_forcing + of_nodes).max(axis=1)) / np.abs(self.u).max(axis=1))

    def chosen(self, rows: Ints) -> "Stack":
        """Some of the sets."""
        found = copy.copy(self)
        for name, values in vars(self).items():
            if isinstance(values, np.ndarray) and name != "_p" and len(values) > 1:
                setattr(found, name, values[rows])
        found._p = self._p[:, rows]
        return found

    def inside(self, x: Floats) -> Floats:
        """u at the same points for each set, and NaN outside its interval."""
        with np.errstate(all="ignore"):
            return np.where((self._low <= x) & (x <= self._low + self._length * (1 + 1e-14)), self.at(x[None]), np.nan)

    def at(self, x: Floats) -> Floats:
        """u at points (sets or 1, count): by the equation itself, or beside a kink by the polynomial."""
        if self._formulas.is_split:
            basis = legendre.legvander(2 * (x - self._low) / self._length - 1, self.u.shape[1] - 1)
            return times(basis, times(_to_series(self.u.shape[1]), self.u))
        rows = self.kernel(x[:, :, None], self.nodes[:, None, :])
        return np.asarray(self._forcing(x) + self.factors * times(rows, self.masses))
