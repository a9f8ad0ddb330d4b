"""One step of the averaged schemes, in two forms: with renewal and a Metropolis test, or the plain flow."""

import math

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.pilot import Pilot
from fe2kind_cli.sampling.proposals import square_root
from fe2kind_cli.solvers.wgf import Wgf
from fe2kind_cli.solvers.wgf.drift import Drift

_TUNING_STEPS = 32
_ACCEPTANCE = 0.7
_STIFFNESS = 0.08  # step size × the drift's curvature, for the plain flow


class Stepper:
    """Steps are X += γ M b + sqrt(2γ(1+α) M) Z. M is the pilot's covariance, or the identity if γ is given."""

    def __init__(self, equation: Equation, settings: Wgf, pilot: Pilot, drift: Drift) -> None:
        self.equation, self.settings, self.renewal, self.drift = equation, settings, pilot.renewal, drift
        covariance = pilot.average.covariance
        if equation.domain.has_walls:  # reflection along the axes is right only for noise along the axes
            covariance = np.diag(np.diag(covariance))
        self.root = np.eye(equation.dimension) if settings.step_size else square_root(covariance)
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

    def step(self, points: Floats, index: int, rng: np.random.Generator) -> Floats:
        tuning = index < _TUNING_STEPS
        brood = self.renewal.brood(points, rng, learn=tuning and self.settings.init is not None)
        start = self.renewal.renew(brood, points.shape[1], rng).points
        here = self.drift(start, points, *self.weights())
        reach = math.sqrt(2 * self.gamma)
        noise = rng.standard_normal(start.shape)
        move = self._push(here.drift) + reach * noise
        # Reflection is a straight step in the domain's mirror images, where the gradient is mirrored too.
        proposed, direction = self.equation.domain.reflect(start + self.root @ move)
        there = self.drift(proposed, points, *self.weights())
        back = (move + self._push(there.drift * direction)) / reach
        log_ratio = there.log_density - here.log_density + 0.5 * (noise**2 - back**2).sum(axis=0)
        accepted = -rng.standard_exponential(len(log_ratio)) < log_ratio
        if tuning and self.settings.step_size is None:
            self.gamma = min(1.0, self.gamma * math.exp(2 * (accepted.mean() - _ACCEPTANCE)))
        self.acceptance = [*self.acceptance[-15:], float(accepted.mean())]
        self.scalar = self.eigenvalue = self.renewal.settle(brood.mass)
        return np.where(accepted, proposed, start)

    def _push(self, drift: Floats) -> Floats:
        limit = 3 * math.sqrt(2 * self.gamma)
        return np.asarray(np.clip(self.gamma * self.root.T @ drift, -limit, limit))


class Flowing(Stepper):
    """Leimkuhler and Matthews's step, which averages two noises and so is exact for a Gaussian at rest."""

    _noise: Floats | None = None

    def step(self, points: Floats, index: int, rng: np.random.Generator) -> Floats:
        settings = self.settings
        pace = min(1.0, self.gamma / (1.0 if settings.step_size is None else float(points.var(axis=1).max())))
        self.scalar = self.renewal.settle(self.renewal.brood(points, rng).mass, pace)
        self.eigenvalue += 0.02 * (self.scalar - self.eigenvalue)
        s, lam = self.weights()
        drift = self.drift(points, points, s, lam, np.arange(points.shape[1])).drift
        if settings.scheme == "balanced":
            drift -= lam * self.renewal.offspring.mass_slope(points, rng)
        drift = self.root.T @ drift
        if settings.step_size is None:
            if index < _TUNING_STEPS:  # at rest, the variance of the drift is its mean curvature
                curvature = np.linalg.eigvalsh(np.atleast_2d(np.cov(drift)))[-1] / (1 + settings.alpha)
                self.gamma = min(_STIFFNESS / max(1.5, curvature, self._penalty_curvature), 2 * self.gamma)
            limit = 3 / math.sqrt(self.gamma)  # tames the few particles in a steep tail
            drift = np.clip(drift, -limit, limit)
        noise = rng.standard_normal(points.shape)
        before = rng.standard_normal(points.shape) if self._noise is None else self._noise
        move = self.gamma * drift + math.sqrt(2 * self.gamma * (1 + settings.alpha)) * (before + noise) / 2
        points, direction = self.equation.domain.reflect(points + self.root @ move)
        self._noise = noise * direction
        return points

    @property
    def _penalty_curvature(self) -> float:
        if self.settings.reference.name != "normal":
            return 0.0
        sd = self.settings.reference.parameters(self.equation.dimension)[1]
        return self.settings.alpha * float(np.linalg.norm(self.root / sd, 2)) ** 2
