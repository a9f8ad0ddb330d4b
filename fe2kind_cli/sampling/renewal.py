"""Birth and death: replace a cloud π by fresh draws from ν = sφ + λKπ, and find s on the way."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.sampling.forcing import forcing_source
from fe2kind_cli.sampling.offspring import NextCloud, Offspring, kernel_offspring

_LEAST_SHARE = 1e-12  # of the forcing in the mass, so that it can recover from a bad start
STARVED_SHARE, _MOST_STARVED = (
    1e-9,
    40,
)  # a share that stays below this for so many steps means that the series diverges


class Generation(NamedTuple):
    points: Floats
    parents: Ints  # of the first len(parents) points; the rest were born of the forcing


class Renewal:
    """`share` is s∫φ = ∫φ/∫u, the forcing's part of ν. At the solution share + λπ[c] = 1."""

    def __init__(self, equation: Equation, offspring: Offspring | None = None) -> None:
        self.offspring = offspring or kernel_offspring(equation)
        self.source = None if equation.forcing is None else forcing_source(equation)
        self.lam, self._dimension = equation.lam, equation.dimension
        self.share = 0.0 if self.source is None else 1.0
        self.mean_age = 1.0  # generations since the forcing: how slowly the mass answers to a change of share
        self._starved = 0

    def next_cloud(self, points: Floats, rng: np.random.Generator, learn: bool = False) -> NextCloud:
        next_cloud = self.offspring.next_cloud(points, rng, learn)
        if not np.isfinite(next_cloud.mass):
            raise SolveError(
                "the kernel's mass ∫k(x, y)dx is not finite, so particles cannot follow it." + use_nystrom(len(points))
            )
        if next_cloud.mass <= 0 and self.source is None:
            raise SolveError(
                "the kernel's mass is zero where the particles are, so it has no positive eigenfunction there."
            )
        return next_cloud

    def renew(self, next_cloud: NextCloud, count: int, rng: np.random.Generator) -> Generation:
        """A new cloud, each point of which is born of the forcing or of the kernel, by their masses in ν."""
        if self.source is None:
            return Generation(*next_cloud.take(count))
        born = int(rng.binomial(count, self.share / (self.share + self.lam * max(next_cloud.mass, 0))))
        if born == count:
            return Generation(self.source.draw(born, rng), np.arange(0))
        points, parents = next_cloud.take(count - born)
        return Generation(np.hstack([points, self.source.draw(born, rng)]) if born else points, parents)

    def settle(self, kernel_mass: float, pace: float = 1.0) -> float:
        """Move the share towards 1 - λπ[c], and give the scalar to average: the share, or π[c] without a forcing.

        Call it after `renew`. A gain of 1 then sums the Neumann series term by term. A larger one is safe while it
        is below the mean age.
        """
        if self.source is None:
            return kernel_mass
        mass = self.share + self.lam * kernel_mass
        gain = pace * max(1.0, 0.3 * min(mass / self.share, self.mean_age))
        self.share = max(_LEAST_SHARE, self.share / mass**pace * float(np.clip(mass ** (pace - gain), 0.5, 2)))
        self._starved = self._starved + 1 if self.share < STARVED_SHARE else 0
        if self._starved > _MOST_STARVED:
            raise SolveError(
                "the equation has no positive solution: its series diverges, since λ times the kernel's largest "
                f"eigenvalue is about {self.lam * kernel_mass:.3g}, not below 1. Lower 'lambda'."
                + use_nystrom(self._dimension, "Or use nystrom, which finds a solution of any sign.")
            )
        return self.share
