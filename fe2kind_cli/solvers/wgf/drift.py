"""The drift b(x) = ∇ν(x)/D(x) + λ mean_j[∇₂k(X_j, x)/D(X_j)] - α∇U(x), where D = ν + η and ν = sφ + λKπ."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.distributions import Distribution
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.langevin import Field
from fe2kind_cli.summation.base import Summation


@dataclass(frozen=True)
class Drift:
    equation: Equation
    sums: Summation
    with_pull: bool = False  # the second term, which needs the points to be the particles themselves
    eta: float = 0.0
    alpha: float = 0.0
    reference: Distribution | None = None

    @cached_property
    def _normal_reference(self) -> tuple[Floats, Floats] | None:
        """The mean and the precision of π₀, if it adds to the drift."""
        if not self.alpha or self.reference is None or self.reference.name != "normal":
            return None
        mean, sd = self.reference.parameters(self.equation.dimension)
        return mean, sd**-2.0

    def __call__(self, points: Floats, particles: Floats, s: float, lam: float, skip: Ints | None = None) -> Field:
        """Point i leaves particle skip[i] out of its sums. Logarithms keep the ratios defined where ν underflows."""
        forcing = self.equation.forcing
        log_weight = math.log(max(lam, TINY) / (particles.shape[1] - (skip is not None)))
        if forcing is None:
            log_rest = np.full(points.shape[1], -np.inf)
        else:
            log_forcing, forcing_score = forcing.log_and_score(points)
            log_rest = log_forcing = log_forcing + math.log(s)
        if self.eta:
            log_rest = np.logaddexp(log_rest, math.log(self.eta))
        sums = self.sums(points, particles, skip, log_rest - log_weight if self.with_pull else None)
        log_kernel = sums.log_total + log_weight
        if forcing is None and not self.eta:
            log_density, drift = log_kernel, sums.score
        else:
            peak = np.maximum(np.maximum(log_kernel, log_rest), -1e300)
            kernel_part, rest = np.exp(log_kernel - peak), np.exp(log_rest - peak)
            drift = sums.score * kernel_part
            if forcing is not None:
                drift += forcing_score * (np.exp(log_forcing - peak) if self.eta else rest)
            whole = np.maximum(kernel_part + rest, TINY)
            log_density, drift = peak + np.log(whole), drift / whole
        if sums.pull is not None:
            drift += sums.pull
        if self._normal_reference is not None:
            mean, precision = self._normal_reference
            drift -= self.alpha * precision * (points - mean)
        return Field(log_density, drift)

    def objective(self, points: Floats, log_density: Floats) -> float:
        """KL(π ‖ D) + α KL(π ‖ π₀) from a sample of π, with its entropy by nearest neighbours."""
        energy = -np.maximum(log_density, -1e4)
        if self._normal_reference is not None:
            mean, precision = self._normal_reference
            energy += self.alpha / 2 * (precision * (points - mean) ** 2 + np.log(2 * math.pi / precision)).sum(axis=0)
        return float(energy.mean()) - (1 + self.alpha) * _entropy(points)


def _entropy(points: Floats) -> float:
    """Kozachenko and Leonenko's estimate, or in one dimension Vasicek's, from the third neighbour."""
    d, count = points.shape
    rank = min(3, count - 1)
    digamma = sum(1 / k for k in range(1, rank)) - np.euler_gamma
    scale = points.std(axis=1, keepdims=True) + TINY
    z = (points - points.mean(axis=1, keepdims=True)) / scale
    if d == 1:
        line = np.sort(z[0])
        log_volumes = np.log(line[rank:] - line[:-rank] + 1e-12)
    else:
        z = z[:, :: -(-count // 256)]
        count, norms = z.shape[1], (z * z).sum(axis=0)
        squares = np.partition(norms[:, None] + norms - 2 * z.T @ z, rank, axis=1)[:, rank]
        log_volumes = d / 2 * np.log(math.pi * np.maximum(squares, 1e-12)) - math.lgamma(d / 2 + 1)
    return float(log_volumes.mean() + math.log(count) - digamma + np.log(scale).sum())
