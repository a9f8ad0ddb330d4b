"""The forcing's integral, and draws from it."""

import math
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.gaussian import GaussianKernel
from fe2kind_cli.quadrature.masses import integral_over_x
from fe2kind_cli.sampling.offspring import SampledOffspring, defensive_components
from fe2kind_cli.sampling.proposals import Component, Mixture


class Source(NamedTuple):
    mass: float  # ∫φ; infinite if it does not converge
    relative_error: float
    sampler: GaussianKernel | SampledOffspring
    dimension: int

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        if isinstance(self.sampler, GaussianKernel):
            return self.sampler.draw(np.zeros((self.dimension, count)), rng)
        return self.sampler.next_cloud(np.zeros((self.dimension, max(count, 256))), rng).take(count)[0]


@per_equation
def forcing_source(equation: Equation) -> Source:
    """∫φ and a sampler of φ.

    A Gaussian has both in closed form. Any other forcing is importance sampled, and its integral comes from quadrature
    on a line, and else from a million weights. If even those disagree by 5%, it is taken to diverge.
    """
    forcing, d = equation.forcing, equation.dimension
    assert forcing is not None
    origin = np.zeros((d, 1))
    if (closed_form := GaussianKernel.recognise(forcing, equation.domain, origin)) is not None:
        return Source(float(closed_form.mass(origin)[0]), 0.0, closed_form, d)
    first = equation.landmarks[0]
    adaptive = [Component(first.centre, np.diag(first.width), freedom) for freedom in (8.0, 2.0)]
    sampler = SampledOffspring(
        forcing, equation, Mixture([*adaptive, *defensive_components(equation, 4.0)], len(adaptive))
    )
    rng = np.random.default_rng(0)  # the same for every run; its error joins the mass's standard error
    for _ in range(8 + d):
        sampler.next_cloud(np.zeros((d, 1000)), rng, learn=True)
    if d == 1:
        return Source(float(integral_over_x(forcing, origin[0], equation)[0]), 0.0, sampler, d)
    weights = np.exp(np.concatenate([sampler.weighted(np.zeros((d, 1 << 15)), rng)[1] for _ in range(32)]))
    error = float(weights.std() / weights.mean() / math.sqrt(len(weights)))
    return Source(float(weights.mean()) if error < 0.05 else math.inf, error, sampler, d)
