"""Heavy-tailed proposals for importance sampling, which learn from their own weighted draws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.base import Domain

BOX, NORMAL = 0.0, math.inf  # values of `freedom` that stand for the uniform and the normal distribution


@dataclass(frozen=True, eq=False)
class Component:
    """x = centre + slope·y + root·z, where z is Student's t, normal, or uniform on [-1, 1]^d."""

    centre: Floats  # (d,)
    root: Floats  # (d, d), lower triangular
    freedom: float
    slope: Floats | None = None

    @classmethod
    def over(cls, box: Domain) -> "Component":
        return cls((box.low + box.high) / 2, np.diag((box.high - box.low) / 2), BOX)

    @property
    def log_constant(self) -> float:
        d, freedom = len(self.centre), self.freedom
        if freedom in (BOX, NORMAL):
            unit = -d * (math.log(2) if freedom == BOX else math.log(2 * math.pi) / 2)
        else:
            unit = math.lgamma((freedom + d) / 2) - math.lgamma(freedom / 2) - d / 2 * math.log(freedom * math.pi)
        return unit - float(np.log(np.diag(self.root)).sum())

    def _location(self, y: Floats) -> Floats:
        return self.centre[:, None] if self.slope is None else self.centre[:, None] + self.slope @ y

    def noise(self, count: int, rng: np.random.Generator) -> Floats:
        shape = len(self.centre), count
        z = rng.uniform(-1, 1, shape) if self.freedom == BOX else rng.standard_normal(shape)
        if self.freedom not in (BOX, NORMAL):
            z /= np.sqrt(rng.chisquare(self.freedom, count) / self.freedom)
        return np.asarray(self.root @ z)

    def draw(self, y: Floats, rng: np.random.Generator) -> Floats:
        return self._location(y) + self.noise(y.shape[1], rng)

    def log_density(self, x: Floats, y: Floats) -> Floats:
        z = np.linalg.inv(self.root) @ (x - self._location(y))
        if self.freedom == BOX:
            return np.where(np.abs(z).max(axis=0) <= 1 + 1e-12, self.log_constant, -np.inf)
        squares = np.einsum("dn,dn->n", z, z)
        fall = squares if self.freedom == NORMAL else (self.freedom + len(z)) * np.log1p(squares / self.freedom)
        return np.asarray(self.log_constant - fall / 2)

    def fitted(self, x: Floats, y: Floats, weights: Floats) -> "Component":
        """Half way to the weighted least-squares fit, which keeps a noisy fit from collapsing."""
        x_mean, y_mean = x @ weights, y @ weights
        rest, centre, slope = x - x_mean[:, None], x_mean, self.slope
        if slope is not None:
            scale = np.sqrt((y - y_mean[:, None]) ** 2 @ weights) + TINY
            z = (y - y_mean[:, None]) / scale[:, None]
            slope = np.linalg.solve((z * weights) @ z.T + 1e-12 * np.eye(len(z)), (z * weights) @ rest.T).T / scale
            rest, centre = rest - slope @ (y - y_mean[:, None]), x_mean - slope @ y_mean
        covariance = (rest * weights) @ rest.T * (1 - 1 / self.freedom)
        return replace(self, centre=centre, slope=slope, root=square_root((covariance + self.root @ self.root.T) / 2))


def square_root(covariance: Floats) -> Floats:
    """The Cholesky factor, whatever the axes' scales and even if the matrix is barely positive."""
    scale = np.sqrt(np.diag(covariance)) + 1e-150
    return np.asarray(
        scale[:, None] * np.linalg.cholesky(covariance / np.outer(scale, scale) + 1e-10 * np.eye(len(scale)))
    )


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def resample(weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Multinomial resampling: indices drawn independently in proportion to the weights, in increasing order.

    Sums of exponential numbers give sorted uniform ones without a sort.
    """
    if np.ptp(weights) < 1e-12 * weights[0]:
        return np.repeat(
            np.arange(len(weights)), np.bincount(rng.integers(len(weights), size=count), minlength=len(weights))
        )
    levels, cumulative = np.cumsum(rng.standard_exponential(count + 1)), np.cumsum(weights)
    return np.asarray(np.searchsorted(cumulative[:-1], levels[:-1] * (cumulative[-1] / levels[-1])))


class Mixture:
    """Components with shares. The first `adaptive` of them are refitted, and the defensive rest stay as they are."""

    def __init__(self, components: list[Component], adaptive: int = 0) -> None:
        self.components, self._adaptive = components, adaptive
        self.shares = np.full(len(components), 1 / len(components))

    def draw(self, y: Floats, rng: np.random.Generator) -> Floats:
        x = np.empty_like(y)
        labels = np.searchsorted(np.cumsum(self.shares)[:-1], rng.random(y.shape[1]))
        for label, component in enumerate(self.components):
            chosen = np.flatnonzero(labels == label)
            x[:, chosen] = component.draw(y[:, chosen], rng)
        return x

    def _parts(self, x: Floats, y: Floats) -> Floats:
        parts = zip(self.shares, self.components, strict=True)
        return np.array([math.log(share) + part.log_density(x, y) for share, part in parts])

    def log_density(self, x: Floats, y: Floats) -> Floats:
        parts = self._parts(x, y)
        peak = parts.max(axis=0)
        return np.asarray(peak + np.log(np.exp(parts - peak).sum(axis=0)))

    def learn(self, x: Floats, y: Floats, log_weights: Floats) -> None:
        """Move the proposal towards weighted draws x of parents y, each (d, n).

        1. Temper the weights until their effective sample is large enough to fit a covariance.
        2. Give each component most of the share that it claims, but never none.
        3. Refit the adaptive components.
        """
        enough = min(40 + 20 * len(x), 0.5 * np.isfinite(log_weights).sum())
        if enough <= 2 * len(x) + 2:
            return
        power = 1.0
        while 1 / np.sum((weights := normalised(power * log_weights)) ** 2) < enough and power > 1e-30:
            power /= 2
        claimed = np.exp(self._parts(x, y) - self.log_density(x, y)) @ weights
        self.shares = 0.8 * claimed + 0.2 / len(claimed)
        self.components[: self._adaptive] = [part.fitted(x, y, weights) for part in self.components[: self._adaptive]]
