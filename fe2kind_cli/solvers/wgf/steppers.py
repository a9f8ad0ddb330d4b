"""One step of the averaged schemes, in two forms: with renewal and a Metropolis test, or the plain flow."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.offspring import SlopedOffspring
from fe2kind_cli.sampling.pilot import Pilot
from fe2kind_cli.sampling.proposals import square_root
from fe2kind_cli.solvers.wgf.drift import Drift, Field
from fe2kind_cli.solvers.wgf.settings import WgfSettings

_TUNING_STEPS = 32  # after which the step size is fixed, so that the density stays invariant
_ACCEPTANCE = 0.7  # aimed at: a little above the 0.574 that is best for Langevin steps in many dimensions
_STIFFNESS = 0.08  # step size × the drift's curvature, for the plain flow


def _root_of(covariance: Floats, equation: Equation) -> Floats:
    """Reflection along the axes is right only for noise along the axes."""
    return square_root(np.diag(np.diag(covariance)) if equation.domain.has_walls else covariance)


class Langevin:
    """A step along the gradient of a log-density, accepted or rejected so that the density stays invariant.

    It is shaped by a covariance and tunes its size, unless `size` gives that in the equation's own units.
    """

    def __init__(self, equation: Equation, covariance: Floats, size: float | None = None) -> None:
        self._domain, self._is_fixed = equation.domain, size is not None
        self._root = np.eye(equation.dimension) if size else _root_of(covariance, equation)
        self.gamma = size or 0.3
        self.acceptance: list[float] = []

    def _push(self, drift: Floats) -> Floats:
        limit = 3 * math.sqrt(2 * self.gamma)
        return np.asarray(np.clip(self.gamma * self._root.T @ drift, -limit, limit))

    def step(self, start: Floats, field: Callable[[Floats], Field], tune: bool, rng: np.random.Generator) -> Floats:
        """One Metropolis-adjusted Langevin step from points (d, n).

        The drift's push is clipped, since a steep tail would otherwise throw every proposal past the bulk.

        field: gives the log-density and its gradient. tune: adapt the step size to the acceptance rate.
        """
        here = field(start)
        reach = math.sqrt(2 * self.gamma)
        noise = rng.standard_normal(start.shape)
        move = self._push(here.drift) + reach * noise
        # Reflection is a straight step in the domain's mirror images, where the gradient is mirrored too.
        proposed, direction = self._domain.reflect(start + self._root @ move)
        there = field(proposed)
        back = (move + self._push(there.drift * direction)) / reach
        log_ratio = there.log_density - here.log_density + 0.5 * (noise**2 - back**2).sum(axis=0)
        accepted = -rng.standard_exponential(len(log_ratio)) < log_ratio
        if tune and not self._is_fixed:
            self.gamma = min(1.0, self.gamma * math.exp(2 * (accepted.mean() - _ACCEPTANCE)))
        self.acceptance = [*self.acceptance[-15:], float(accepted.mean())]
        return np.where(accepted, proposed, start)


class Stepper:
    """Steps are X += γ M b + sqrt(2γ(1+α) M) Z. M is the pilot's covariance, or the identity if γ is given."""

    def __init__(self, equation: Equation, settings: WgfSettings, pilot: Pilot, drift: Drift) -> None:
        self.equation, self.settings, self.renewal, self.drift = equation, settings, pilot.renewal, drift
        self.root = np.eye(equation.dimension) if settings.step_size else _root_of(pilot.average.covariance, equation)
        self._covariance = pilot.average.covariance
        self.gamma = settings.step_size or 0.3
        self.scalar = float(pilot.average.values[0])  # the last forcing's share, or π[c]
        self.eigenvalue = self.scalar  # π[c], smoothed over the steps
        self.acceptance: list[float] = []

    def weights(self) -> tuple[float, float]:
        """s and λ in ν = sφ + λKπ."""
        source = self.renewal.source
        return (1.0, 1 / self.eigenvalue) if source is None else (self.renewal.share / source.mass, self.equation.lam)

    def objective(self, points: Floats) -> float:
        count = points.shape[1]
        sample = np.arange(0, count, 1 if self.drift.with_pull else -(-count // 512))  # the pull needs every particle
        chosen = points[:, sample]
        return self.drift.objective(chosen, self.drift(chosen, points, *self.weights(), sample).log_density)

    def step(self, points: Floats, index: int, rng: np.random.Generator) -> Floats:
        raise NotImplementedError


class Renewing(Stepper):
    """Draw a new cloud from ν, then move it by a Langevin step that leaves ν exactly invariant."""

    @cached_property
    def _langevin(self) -> Langevin:
        return Langevin(self.equation, self._covariance, self.settings.step_size)

    def step(self, points: Floats, index: int, rng: np.random.Generator) -> Floats:
        tuning = index < _TUNING_STEPS
        next_cloud = self.renewal.next_cloud(points, rng, learn=tuning and self.settings.init is not None)
        start = self.renewal.renew(next_cloud, points.shape[1], rng).points
        moved = self._langevin.step(start, lambda x: self.drift(x, points, *self.weights()), tuning, rng)
        self.gamma, self.acceptance = self._langevin.gamma, self._langevin.acceptance
        self.scalar = self.eigenvalue = self.renewal.settle(next_cloud.mass)
        return moved


class Flowing(Stepper):
    """Leimkuhler and Matthews's step, which averages two noises and so is exact for a Gaussian at rest."""

    _noise: Floats | None = None

    def step(self, points: Floats, index: int, rng: np.random.Generator) -> Floats:
        settings = self.settings
        pace = min(1.0, self.gamma / (1.0 if settings.step_size is None else float(points.var(axis=1).max())))
        self.scalar = self.renewal.settle(self.renewal.next_cloud(points, rng).mass, pace)
        self.eigenvalue += 0.02 * (self.scalar - self.eigenvalue)
        s, lam = self.weights()
        drift = self.drift(points, points, s, lam, np.arange(points.shape[1])).drift
        if settings.scheme == "balanced":
            drift -= lam * cast("SlopedOffspring", self.renewal.offspring).mass_slope(points, rng)
        drift = self.root.T @ drift
        if settings.step_size is None:
            if index < _TUNING_STEPS:  # at rest, the variance of the drift is its mean curvature
                curvature = np.linalg.eigvalsh(np.atleast_2d(np.cov(drift)))[-1] / (1 + settings.penalty)
                self.gamma = min(_STIFFNESS / max(1.5, curvature, self._penalty_curvature), 2 * self.gamma)
            limit = 3 / math.sqrt(self.gamma)  # tames the few particles in a steep tail
            drift = np.clip(drift, -limit, limit)
        noise = rng.standard_normal(points.shape)
        before = rng.standard_normal(points.shape) if self._noise is None else self._noise
        move = self.gamma * drift + math.sqrt(2 * self.gamma * (1 + settings.penalty)) * (before + noise) / 2
        points, direction = self.equation.domain.reflect(points + self.root @ move)
        self._noise = noise * direction
        return points

    @property
    def _penalty_curvature(self) -> float:
        if self.settings.reference.name != "normal":
            return 0.0
        sd = self.settings.reference.parameters(self.equation.dimension)[1]
        return self.settings.penalty * float(np.linalg.norm(self.root / sd, 2)) ** 2
