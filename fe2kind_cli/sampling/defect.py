"""How far a sum over points is from solving the equation, measured by fresh draws, so in any dimension."""

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.sampling.exact import TRAINING_POINTS, TRAINING_STEPS, ExactOffspring, best_offspring, systematic
from fe2kind_cli.sampling.renewal import Renewal

_DRAWS = 1 << 14  # the residuals' own noise is then about 1%


class Image:
    """Draws from a sum φ + Σ weights_j k(·, y_j) with positive weights."""

    def __init__(self, equation: Equation, function: KernelSum, rng: np.random.Generator) -> None:
        self._nodes, self._weights, self._rng = function.nodes, function.weights[:, 0].real.clip(0), rng
        offspring = best_offspring(equation, self.parents(TRAINING_POINTS))
        self._renewal = Renewal(equation, offspring)
        self._renewal.lam = self._weights.sum()
        self._renewal.share = 0 if self._renewal.source is None else self._renewal.source.mass
        for _ in range(0 if isinstance(offspring, ExactOffspring) else TRAINING_STEPS):
            self._renewal.next_cloud(self.parents(TRAINING_POINTS), rng, learn=True)

    def parents(self, count: int) -> Floats:
        return self._nodes[:, systematic(self._weights, count, self._rng)]

    def draw(self, count: int, parents: Floats) -> tuple[Floats, float]:
        """The points, and the sum's integral."""
        next_cloud = self._renewal.next_cloud(parents, self._rng)
        return self._renewal.renew(
            next_cloud, count, self._rng
        ).points, self._renewal.share + self._renewal.lam * next_cloud.mass


def weak_residual(equation: Equation, function: KernelSum, factor: float) -> float:
    """The points beside their image under the equation: in mass, and in z, z² and cos 2z of each standardised axis.

    It is the root mean square of the differences, each in its function's standard deviation, or that of the masses.
    """
    image = Image(equation, function, np.random.default_rng(0))
    before = image.parents(_DRAWS)
    after, mass = image.draw(_DRAWS, before)
    centre, scale = before.mean(axis=1, keepdims=True), before.std(axis=1, keepdims=True) + TINY
    tests = [np.vstack([z, z * z, np.cos(2 * z)]) for z in ((points - centre) / scale for points in (before, after))]
    gaps = (tests[1].mean(axis=1) - tests[0].mean(axis=1)) / (tests[0].std(axis=1) + TINY)
    return float(max(np.sqrt(np.mean(gaps**2)), abs(mass * factor / function.weights[:, 0].sum() - 1)))


def held_out_residual(equation: Equation, function: KernelSum, factor: float, points: Floats, seed: int) -> float:
    """Σ|û - φ - λKû| / Σû over points that took no part in making û. Kû is a sum over fresh draws from û."""
    image = Image(equation, function, np.random.default_rng(seed))
    draws, mass = image.draw(_DRAWS, image.parents(_DRAWS))
    again = KernelSum(draws, np.full((_DRAWS, 1), factor * mass / _DRAWS))
    values = function.values(equation, points)
    return float(np.abs(values - again.values(equation, points)).sum() / values.sum())
