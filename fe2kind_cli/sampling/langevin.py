"""The Metropolis-adjusted Langevin step, which moves particles and leaves their density as it is."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.proposals import square_root

_ACCEPTANCE = 0.7  # aimed at: a little above the 0.574 that is best for Langevin steps in many dimensions


class Field(NamedTuple):
    log_density: Floats  # at the points, up to a constant
    drift: Floats


def noise_root(covariance: Floats, equation: Equation) -> Floats:
    """Reflection along the axes is right only for noise along the axes."""
    return square_root(np.diag(np.diag(covariance)) if equation.domain.has_walls else covariance)


class Langevin:
    """A step along the gradient of a log-density, accepted or rejected so that the density stays invariant.

    It is shaped by a covariance and tunes its size, unless `size` gives that in the equation's own units.
    """

    def __init__(self, equation: Equation, covariance: Floats, size: float | None = None) -> None:
        self._domain, self._is_fixed = equation.domain, size is not None
        self._root = np.eye(equation.dimension) if size else noise_root(covariance, equation)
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
