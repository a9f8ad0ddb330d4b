"""Closed forms for kernels that are sums of Gaussians in x, with any dependence on y, on all of space."""

import math
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.formula.calculus import degree, derivatives
from fe2kind_cli.formula.exponents import Term
from fe2kind_cli.formula.graph import ON_X
from fe2kind_cli.formula.program import Program


class _Bump(NamedTuple):
    mass: Floats  # (n,)
    mean: Floats  # (d, n)
    root: Floats  # of the covariance: (d, d), or (n, d, d) if it depends on y


def _times(matrices: Floats, vectors: Floats) -> Floats:
    if len(vectors) == 1:
        return matrices.reshape(1, -1) * vectors
    return np.asarray(matrices @ vectors if matrices.ndim == 2 else np.einsum("nij,jn->in", matrices, vectors))


class _GaussianTerm:
    """amplitude × exp(exponent), with an exponent that is quadratic in x. Its curvature is the precision matrix."""

    def __init__(self, term: Term, kernel: Kernel) -> None:
        slopes = derivatives(term.exponent, kernel.x)
        curvatures = [-entry for slope in slopes for entry in derivatives(slope, kernel.x)]
        self._height, self._slopes, self._curvatures = Program(term), Program(slopes), Program(curvatures)
        self._fixed_root: Floats | None = None
        self._fixed = not any(entry.depends for entry in curvatures)

    def _root(self, y: Floats) -> Floats:
        if self._fixed_root is not None:
            return self._fixed_root
        root: Floats
        precision = self._curvatures.stacked(y, y).T.reshape(-1, len(y), len(y))
        if len(y) == 1 and (precision > 0).all():
            root = precision**-0.5
        else:
            root = np.linalg.inv(np.linalg.cholesky(precision)).transpose(0, 2, 1)
        if self._fixed:
            root = self._fixed_root = root[0]
        return root

    def at(self, y: Floats) -> _Bump:
        root = self._root(y)
        mean = y + _times(root, _times(np.swapaxes(root, -1, -2), self._slopes.stacked(y, y)))  # one Newton step
        amplitude, exponent = self._height.stacked(mean, y)
        volume = np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1) + len(y) / 2 * math.log(2 * math.pi)
        with np.errstate(over="ignore"):
            return _Bump(amplitude * np.exp(exponent + volume), mean, root)


class GaussianKernel:
    """The mass c(y) = ∫k(x, y) dx, and exact draws from k(·, y)/c(y)."""

    def __init__(self, kernel: Kernel) -> None:
        self._terms = [_GaussianTerm(term, kernel) for term in kernel.terms]

    @classmethod
    def recognise(cls, kernel: Kernel, domain: Domain, probes: Floats) -> "GaussianKernel | None":
        """None unless every term is a Gaussian in x, with a mass that is not negative at the probes y, (d, n)."""
        is_quadratic = all(
            not term.amplitude.depends & ON_X and degree(term.exponent, ON_X) == 2 for term in kernel.terms
        )
        if domain.has_walls or kernel.is_complex or not is_quadratic:
            return None
        found = cls(kernel)
        try:
            return found if all((term.at(probes).mass >= 0).all() for term in found._terms) else None
        except np.linalg.LinAlgError:
            return None

    def mass(self, y: Floats) -> Floats:
        return np.asarray(sum(term.at(y).mass for term in self._terms))

    def peak(self, y: Floats) -> Floats:
        """The mean of the first term."""
        return self._terms[0].at(y).mean

    def draw(self, y: Floats, rng: np.random.Generator) -> Floats:
        """A draw for each y, (d, n).

        Each term replaces the draw so far, with the probability of its share of the mass so far.
        """
        x, mass = y, np.zeros(y.shape[1])
        for index, term in enumerate(self._terms):
            bump = term.at(y)
            drawn = bump.mean + _times(bump.root, rng.standard_normal(y.shape))
            mass += bump.mass
            x = np.where(rng.random(len(mass)) * mass <= bump.mass, drawn, x) if index else drawn
        return x
