"""One-dimensional integrals over x: the forcing's, and the kernel's mass c(y) = ∫k(x, y) dx."""

import copy

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError
from fe2kind_cli.quadrature.layout import first_panels, reaching_edges
from fe2kind_cli.quadrature.panels import Panels, interpolate, tails
from fe2kind_cli.quadrature.rows import integrate_rows

_DIVERGENT_SHARE = 1e-3  # an integral that has this much in panels 1e11 spans away is taken to diverge
_TABLE_ACCURACY = 1e-7  # of c(y): far below the Monte Carlo error of the solvers that read the table
_MOST_ROUNDS, _MOST_PANELS = 12, 100  # of its refinement, which a singular c(y) would never end


def integral_over_x(function: Kernel, y: Floats, equation: Equation, domain: Domain | None = None) -> Floats:
    """∫function(x, y) dx for each y, over the equation's domain or a wider one; infinite where it diverges."""
    domain = domain or equation.domain
    edges = reaching_edges(domain, first_panels(equation).edges)
    try:
        parts = integrate_rows(function.transposed, y, edges).moments[:, :, 0]
    except InputError:
        if domain.bounded:
            raise
        return np.full(len(y), np.inf)  # it overflows far out
    outermost = parts[:, [0, -1]][:, np.isinf([domain.low[0], domain.high[0]])]
    diverges = np.abs(outermost).sum(axis=1) > _DIVERGENT_SHARE * np.abs(parts).sum(axis=1)
    return np.where(diverges, np.inf, parts.sum(axis=1))


class MassTable:
    """c(y) and its slope from piecewise polynomials, which are laid anew when a point falls outside them."""

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._tabulate(first_panels(equation))

    def copy(self) -> "MassTable":
        """A table for one run, whose growth cannot touch the numbers of another."""
        return copy.copy(self)

    def _tabulate(self, panels: Panels) -> None:
        for _ in range(_MOST_ROUNDS):
            self._panels = panels
            values = integral_over_x(self._equation.kernel, panels.nodes.ravel(), self._equation)
            self.finite = bool(np.isfinite(values).all())
            self._series = panels.coefficients(np.nan_to_num(values, posinf=0))
            allowed = _TABLE_ACCURACY * np.abs(self._series[:, 0, 0]) + 1e-12 * np.median(np.abs(values))
            rough = tails(self._series)[:, 0] > allowed
            if not rough.any() or panels.count > _MOST_PANELS:
                break
            panels = panels.refined(rough, self._series[:, :, 0])
        slopes = legendre.legder(self._series, axis=1) * (2 / self._panels.widths)[:, None, None]
        self._slopes = np.pad(slopes, ((0, 0), (0, 1), (0, 0)))

    def _cover(self, y: Floats) -> Floats:
        """The edges, after adding panels of doubling widths until they hold all these points."""
        edges = self._panels.edges
        if y.min() < edges[0] or y.max() > edges[-1]:
            distances = (edges[-1] - edges[0]) * 2.0 ** np.arange(-2, 200)
            left = edges[0] - distances[: np.searchsorted(distances, edges[0] - y.min()) + (y.min() < edges[0])]
            right = edges[-1] + distances[: np.searchsorted(distances, y.max() - edges[-1]) + (y.max() > edges[-1])]
            self._tabulate(self._panels.with_edges(np.concatenate([left, right])))
        return self._panels.edges

    def mass(self, y: Floats) -> Floats:
        """c at points of shape (1, n)."""
        return interpolate(self._cover(y[0]), self._series, y[0])[:, 0]

    def slope(self, y: Floats) -> Floats:
        return interpolate(self._cover(y[0]), self._slopes, y[0]).T
