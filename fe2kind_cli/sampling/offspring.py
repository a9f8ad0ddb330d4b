"""Where the kernel sends a cloud of points: its mean mass π[c], and draws from Kπ.

A kernel that is Gaussian in x has closed forms for both. Any other is importance sampled, with c from a quadrature
in one dimension.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.gaussian import GaussianKernel
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.landmarks import images
from fe2kind_cli.equation.probing.traits import probes
from fe2kind_cli.errors import SolveError
from fe2kind_cli.quadrature.masses import MassTable
from fe2kind_cli.sampling.proposals import Component, Mixture, normalised, resample

_DRAWS = 4  # candidates per point
_ENOUGH = 100_000  # candidates in all, past which one per point will do


class NextCloud(NamedTuple):
    """Kπ for a cloud π: its mass, and a way to draw from it once the caller knows how many draws it needs."""

    mass: float  # the mean of c over the cloud
    take: Callable[[int], tuple[Floats, Ints]]  # that many draws from Kπ/π[c], and their parents' indices


class Offspring(Protocol):
    def next_cloud(self, y: Floats, rng: np.random.Generator, learn: bool = False) -> NextCloud:
        """Kπ for the cloud y, (d, n). With `learn`, a proposal is also fitted to the draws."""

    def draw(self, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """An x for each y, and a weight such that E[weight·f(x)] = ∫f(x) k(x, y) dx."""


class SlopedOffspring(Offspring, Protocol):
    def mass_slope(self, y: Floats, rng: np.random.Generator) -> Floats:
        """∇c at each point, or an unbiased estimate of it."""


class GaussianOffspring:
    def __init__(self, closed_form: GaussianKernel) -> None:
        self._form = closed_form

    def next_cloud(self, y: Floats, rng: np.random.Generator, learn: bool = False) -> NextCloud:
        masses = self._form.mass(y)

        def take(count: int) -> tuple[Floats, Ints]:
            parents = resample(masses, count, rng)
            return self._form.draw(y[:, parents], rng), parents

        return NextCloud(float(masses.mean()), take)

    def draw(self, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._form.draw(y, rng), self._form.mass(y)

    def mass_slope(self, y: Floats, rng: np.random.Generator) -> Floats:
        steps = np.diag(1e-4 * y.std(axis=1) + 1e-12 * np.abs(y).max(axis=1) + TINY)
        mass = self._form.mass
        return np.array([(mass(y + step[:, None]) - mass(y - step[:, None])) / (2 * step.sum()) for step in steps])


class SampledOffspring:
    """Sampling and importance resampling: candidates come from a proposal, and are chosen by k over its density.

    table: c(y) by quadrature, which in one dimension takes the place of the weights' mean.
    """

    def __init__(self, function: Kernel, equation: Equation, proposal: Mixture, table: MassTable | None = None) -> None:
        self._function, self._domain, self._proposal, self._table = function, equation.domain, proposal, table

    def weighted(self, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A draw x for each y, and log k(x, y)/q(x | y)."""
        x = self._proposal.draw(y, rng)
        log_weights = self._function.log(x, y) - self._proposal.log_density(x, y)
        return x, np.where(self._domain.contains(x) & (log_weights < np.inf), log_weights, -np.inf)

    def draw(self, y: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        x, log_weights = self.weighted(y, rng)
        return x, np.exp(log_weights)

    def next_cloud(self, y: Floats, rng: np.random.Generator, learn: bool = False) -> NextCloud:
        def candidates() -> tuple[Floats, Floats]:
            parents = np.tile(y, _DRAWS if y.shape[1] < _ENOUGH else 1)
            x, log_weights = self.weighted(parents, rng)
            if learn:
                self._proposal.learn(x, parents, log_weights)
            return x, log_weights

        drawn = None if self._table else candidates()

        def take(count: int) -> tuple[Floats, Ints]:
            x, log_weights = drawn or candidates()
            if not np.isfinite(log_weights).any():
                raise SolveError(
                    "no draw found where the kernel is positive: it is too narrow for particles." + use_nystrom(len(y))
                )
            chosen = resample(normalised(log_weights), count, rng)
            return x[:, chosen], chosen % y.shape[1]

        masses = self._table.mass(y) if self._table else np.exp((drawn or candidates())[1])
        return NextCloud(float(masses.mean()), take)

    def mass_slope(self, y: Floats, rng: np.random.Generator) -> Floats:
        """(d, n): ∇c(y) = ∫k ∇_y log k dx, as the weighted mean of that score over draws."""
        if self._table:
            return self._table.slope(y)
        parents = np.tile(y, 2 * _DRAWS)
        x, log_weights = self.weighted(parents, rng)
        slopes = np.exp(log_weights) * self._function.transposed.log_and_score(parents, x)[1]
        return np.asarray(slopes.reshape(len(y), -1, y.shape[1]).mean(axis=1))


@per_equation
def gaussian_form(equation: Equation) -> GaussianKernel | None:
    return GaussianKernel.recognise(equation.kernel, equation.domain, probes(equation)[1][:, ::16])


@per_equation
def mass_table(equation: Equation) -> MassTable:
    return MassTable(equation)


@per_equation
def kernel_reach(equation: Equation) -> Component:
    """A random walk as wide as the kernel is at the first landmark."""
    start = equation.landmarks[0]
    image = (images(equation.kernel, start.centre, equation.domain) or [start])[0]
    return Component(image.centre - start.centre, np.diag(image.width), 4.0, np.eye(equation.dimension))


def defensive_components(equation: Equation, freedom: float) -> list[Component]:
    """Proposals that cover every landmark and all of a bounded domain, so that no importance weight is unbounded."""
    found = [Component(mark.centre, np.diag(mark.width), freedom) for mark in equation.landmarks[:10]]
    return [*found, Component.over(equation.domain)] if equation.domain.bounded else found


def kernel_offspring(equation: Equation) -> SlopedOffspring:
    if (closed_form := gaussian_form(equation)) is not None:
        return GaussianOffspring(closed_form)
    walk, start = kernel_reach(equation), equation.landmarks[0].centre
    adaptive = [
        Component(start + walk.centre, walk.root, 8.0, 0 * walk.root),
        Component(start + walk.centre, walk.root, 2.0),
    ]
    cover = defensive_components(equation, 4.0)
    if (
        equation.dimension == 1 or len(equation.kernel.branches) == 1
    ):  # the adaptive ones will find the landmarks themselves
        cover = cover[-1:] if equation.domain.bounded else cover[:2]
    table = mass_table(equation).copy() if equation.dimension == 1 else None
    return SampledOffspring(equation.kernel, equation, Mixture([*adaptive, walk, *cover], len(adaptive)), table)
