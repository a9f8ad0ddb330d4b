"""One step of the averaged schemes, in two forms: with renewal and a Metropolis test, or the plain flow."""

import math
from functools import cached_property
from typing import cast

import numpy as np

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.sampling.langevin import Langevin, noise_root
from fe2kind_cli.sampling.offspring import SlopedOffspring
from fe2kind_cli.sampling.pilot import Pilot
from fe2kind_cli.solvers.particles.trace import Trace
from fe2kind_cli.solvers.wgf.drift import Drift
from fe2kind_cli.solvers.wgf.settings import WgfSettings

_TUNING_STEPS = 32  # after which the step size is fixed, so that the density stays invariant

_FLED = 0.1  # of the coordinates: a heavy tail puts a few that far out, but never so many
_STIFFNESS = 0.08  # step size × the drift's curvature, for the plain flow


class Stepper:
    """Steps are X += γ M b + sqrt(2γ(1+α) M) Z. M is the pilot's covariance, or the identity if γ is given."""

    def __init__(self, equation: Equation, settings: WgfSettings, pilot: Pilot, drift: Drift) -> None:
        self.equation, self.settings, self.renewal, self.drift = equation, settings, pilot.renewal, drift
        self.root = np.eye(equation.dimension) if settings.step_size else noise_root(pilot.average.covariance, equation)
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


def require_no_divergence(trace: Trace, points: Floats, step: int, settings: WgfSettings) -> None:
    """Raises SolveError if the particles have flown off. Renewal brings back any that are still finite."""
    farness = trace.farness(points)
    have_fled = not settings.renew and (farness > 1).mean() > _FLED
    if np.isfinite(farness.max()) and not have_fled:
        return
    advice = "Set a small 'step_size'" + or_nystrom(len(points))
    if settings.step_size:
        advice = f"Lower 'step_size' from {settings.step_size:g}, or leave it out."
    if settings.penalty:
        advice += " A narrow reference measure needs step_size·alpha/sd² below 2."
    raise SolveError(f"the particles diverged at step {step}. {advice}")
