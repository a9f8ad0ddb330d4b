"""u at a point, as the mean of Σ weight·φ(X_n) along walks that start there and step by λk(X_n, ·).

This is von Neumann and Ulam's method. It needs u to be no density, so it suits run lengths and value functions.
"""

from dataclasses import dataclass

import numpy as np

from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.sampling.exact import TRAINING_POINTS, TRAINING_STEPS, ExactOffspring, best_offspring

_LIGHT, _HEAVY = 0.25, 2.0  # a lighter walker plays Russian roulette, and a heavier one splits
_CROWD = 30  # times the walks that began: a crowd that has grown so much will never die out
_LONGEST = 200_000  # steps


@per_equation
def backward(equation: Equation) -> Equation:
    """With x and y exchanged, so that drawing x from its kernel is a step of a walk."""
    return Equation(equation.kernel.transposed, equation.domain, equation.forcing, equation.lam)


class Walker:
    def __init__(self, equation: Equation, starts: Floats, threads: int = 1) -> None:
        self._equation = equation
        self.offspring = best_offspring(backward(equation), starts, threads)
        self.steps = 0  # of all walkers so far
        rng, points = np.random.default_rng(0), starts[:, np.arange(TRAINING_POINTS) % starts.shape[1]]
        self._starts = points
        for _ in range(0 if isinstance(self.offspring, ExactOffspring) else TRAINING_STEPS):
            next_cloud = self.offspring.next_cloud(points, rng, learn=True)
            points = next_cloud.take(TRAINING_POINTS)[0] if 0 < next_cloud.mass < np.inf else points

    def first_mass(self) -> float:
        """∫k(x, y) dy at the starting points, on average."""
        return self.offspring.next_cloud(self._starts, np.random.default_rng(0)).mass

    def _endless(self) -> SolveError:
        return SolveError(
            "the walks do not end: the series diverges, or nearly does. Lower 'lambda'."
            + use_nystrom(self._equation.dimension, "Or use nystrom, which needs no series.")
        )

    def totals(self, start: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Each of `count` independent walks' estimate of u at one point (d,).

        A walker's weight is multiplied by λ times the kernel's mass at each step. Once it leaves the window between
        `_LIGHT` and `_HEAVY`, the walker is replaced by a random number of unit copies with the same expectation. That
        ends light walks without bias.
        """
        points, weights, owners = np.repeat(start[:, None], count, axis=1), np.ones(count), np.arange(count)
        totals, carried = np.zeros(count), np.zeros(count)
        for _ in range(_LONGEST):
            self.steps += len(weights)
            carried += weights * self._equation.forcing_at(points)
            points, factors = self.offspring.draw(points, rng)
            weights = weights * factors * self._equation.lam.real
            changed = np.flatnonzero((weights < _LIGHT) | (weights > _HEAVY))
            if not len(changed):
                continue
            if not weights.sum() < _CROWD * count + 1000:
                raise self._endless()
            np.add.at(totals, owners[changed], carried[changed])
            copies = np.ones(len(weights), int)
            copies[changed] = weights[changed] + rng.random(len(changed))
            weights[changed], carried[changed] = 1.0, 0.0
            kept = np.repeat(np.arange(len(weights)), copies)
            if not len(kept):
                return totals
            points, weights, owners, carried = points.take(kept, axis=1), weights[kept], owners[kept], carried[kept]
        raise self._endless()


@dataclass(frozen=True)
class WalkSum:
    """u is known at some points. At any other it is estimated by new walks, with a seed made from the point."""

    nodes: Floats  # (d, n)
    estimates: Floats  # (n,)
    errors: Floats
    count: Floats  # (): the walks from a new point

    def with_errors(self, equation: Equation, x: Floats) -> Floats:
        """(2, n): the values and their standard errors."""
        found, walker = np.empty((2, x.shape[1])), None
        for index, point in enumerate(x.T):
            if len(known := np.flatnonzero((self.nodes == point[:, None]).all(axis=0))):
                found[:, index] = self.estimates[known[0]], self.errors[known[0]]
                continue
            walker = walker or Walker(equation.on_box, self.nodes)
            rng = np.random.default_rng(np.ascontiguousarray(point).view(np.uint64))
            totals = walker.totals(point, int(self.count), rng)
            found[:, index] = totals.mean(), totals.std(ddof=1) / np.sqrt(len(totals))
        return found

    def values(self, equation: Equation, x: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self.with_errors(equation, x)[:1].T
