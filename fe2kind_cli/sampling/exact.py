"""Offspring by exact draws from a kernel's law."""

import numpy as np

from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.errors import SolveError
from fe2kind_cli.formula.graph import ON_X, ONE, substitute, variable
from fe2kind_cli.formula.program import Program
from fe2kind_cli.sampling.laws import Law, law_of
from fe2kind_cli.sampling.mover import Mover
from fe2kind_cli.sampling.offspring import NextCloud, Offspring, kernel_offspring

TRAINING_STEPS, TRAINING_POINTS = 12, 2000  # the steps and the points on which an importance sampler learns
_TRIED = 2048  # draws, to see whether a law's weights are even enough
_LEAST_EFFECTIVE_SHARE = 0.1  # of the draws: with a smaller effective sample, an adaptive proposal does better


def systematic(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematic resampling: `count` sorted indices in proportion to the weights (n,).

    One uniform number shifts an even comb over the cumulative weights, so each index is within one of its expected
    number.
    """
    cumulative = np.cumsum(weights)
    ends = (cumulative * (count / cumulative[-1]) + rng.random()).astype(np.int64)
    return np.cumsum(np.bincount(ends[:-1], minlength=count)[:count])


class ExactOffspring:
    def __init__(self, law: Law, threads: int = 1) -> None:
        self.law, self._threads = law, threads
        arrived = {variable("y", axis): variate.value for axis, variate in enumerate(law.variates)}
        self.mover, self._mass = Mover(law, [law.weight, substitute(law.mass, arrived)]), Program([law.mass])
        self._latest: tuple[Floats, Floats] | None = None  # the points that were last given out, and their masses

    def mass(self, y: Floats) -> Floats:
        """(n,): the law's mass at points (d, n), before the weights. Where the formula is undefined it is read as 0."""
        is_known = self._latest is not None and self._latest[0] is y
        return np.asarray(np.fmax(self._latest[1] if self._latest and is_known else self._mass.stacked((), y)[0], 0))

    def _moved(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The points must be contiguous and the caller's own. Gives them, moved, and their weights."""
        weights, masses = self.mover.move(points, 1, rng, self._threads, np.empty(0), by_point=True)
        self._latest = points, masses
        return points, np.fmax(weights, 0)

    def draw(self, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """An x for each y, and its weight."""
        masses = self.mass(y)
        x, weights = self._moved(y.copy(), rng)
        return x, masses * weights

    def next_cloud(self, y: Floats, rng: np.random.Generator, learn: bool = False) -> NextCloud:
        """Choose parents in proportion to the kernel's mass at each, and move each by the law.

        If the law has a weight, the moved points are resampled by it too.
        """
        masses = self.mass(y)
        if not 0 < masses.mean() < np.inf:
            return NextCloud(float(masses.mean()), lambda count: (y[:, :count], np.arange(count)))

        def children(count: int) -> tuple[Floats, Floats, Ints]:
            if count == len(masses) and not self.law.mass.depends:
                return *self._moved(y.copy(), rng), np.arange(count)
            parents = systematic(masses, count, rng)
            return *self._moved(np.ascontiguousarray(y.take(parents, axis=1)), rng), parents

        if self.law.weight is ONE:
            return NextCloud(float(masses.mean()), lambda count: children(count)[::2])
        x, weights, parents = children(len(masses))
        next_masses = self.mass(x)

        def take(count: int) -> tuple[Floats, Ints]:
            if not weights.any():
                raise SolveError("every particle was lost in one step. Raise 'particles'." + use_nystrom(len(y)))
            chosen = systematic(weights, count, rng)
            self._latest = x.take(chosen, axis=1), next_masses[chosen]
            return self._latest[0], parents[chosen]

        return NextCloud(float(masses.mean() * weights.mean()), take)

    def suits(self, y: Floats) -> bool:
        """Whether the law holds at these points, and its weights are even enough there."""
        rng, y = np.random.default_rng(0), y[:, np.arange(_TRIED) % y.shape[1]]
        known = [mass for mass in (*self.law.branch_masses, self.law.mass) if not mass.depends & ON_X]
        masses = Program(known).stacked((), y)
        if not (np.isfinite(masses) & (masses >= 0)).all() or not masses[-1].any():
            return False
        x, weights = self._moved(y[:, systematic(masses[-1], _TRIED, rng)].copy(), rng)
        return bool(np.isfinite(x).all() and weights.sum() ** 2 > _LEAST_EFFECTIVE_SHARE * _TRIED * (weights @ weights))


def best_offspring(equation: Equation, y: Floats, threads: int = 1) -> Offspring:
    """Exact draws if the formula allows them near the points y, and else importance sampling."""
    law = law_of(equation)
    exact = law and ExactOffspring(law, threads)
    return exact if exact and exact.suits(y) else kernel_offspring(equation)
