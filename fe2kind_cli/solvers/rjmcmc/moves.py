"""The sampler's proposals, as given in the config or fitted to a pilot run, in the form that the chain reads."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Box, Domain
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.offspring import defensive_components
from fe2kind_cli.sampling.pilot import run_pilot
from fe2kind_cli.sampling.proposals import NORMAL, Component, Mixture, square_root
from fe2kind_cli.solvers.rjmcmc.settings import RjmcmcSettings


@dataclass(frozen=True)
class Moves:
    births: Mixture
    guide: Component | None  # a birth at the head, given the old head
    walks: Mixture

    @cached_property
    def table(self) -> Floats:
        """A row for the guide and for each component of the births, as `chain.component_log_density` reads them."""
        rows, guide = [], self.guide or self.births.components[0]
        for share, part in zip([1, *self.births.shares], [guide, *self.births.components], strict=True):
            inverse = np.linalg.inv(part.root)
            slope = 0 * inverse if part.slope is None else inverse @ part.slope
            log_height = math.log(share) + part.log_constant
            rows.append([log_height, part.freedom, *(inverse @ part.centre), *slope.flat, *inverse.flat])
        return np.array(rows)

    def walls(self, domain: Domain) -> Floats:
        slope = np.eye(domain.dimension) if self.guide is None or self.guide.slope is None else self.guide.slope
        return np.ascontiguousarray(np.vstack([domain.low, domain.high, slope]))

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        origin = np.zeros((len(self.births.components[0].centre), count))
        guided = origin if self.guide is None else self.guide.draw(origin, rng)
        parts = [rng.random((4, count)), self.births.draw(origin, rng), guided, self.walks.draw(origin, rng)]
        return np.ascontiguousarray(np.vstack(parts).T)


def choose_moves(equation: Equation, settings: RjmcmcSettings, rng: np.random.Generator) -> Moves:
    d = equation.dimension
    births, guide, roots = [], None, [np.eye(d) * (settings.update_sd or 1)]
    if settings.proposal is not None:
        first, second = (values[:, 0] for values in settings.proposal.parameters(d))
        normal = settings.proposal.name == "normal"
        births = [Component(first, np.diag(second), NORMAL) if normal else Component.over(Box(first, second))]
    if not births or settings.update_sd is None:
        pilot = run_pilot(equation, rng)
        cloud = Component(pilot.average.values[1 : 1 + d], square_root(pilot.average.covariance), 4.0 + 2 * d)
        step = pilot.step if pilot.step.root.any() else replace(cloud, slope=np.zeros((d, d)))
        if not births:
            others = defensive_components(equation, 4.0 + 2 * d)
            if d > 1:  # each one takes a share of the births, and in many dimensions few of those are accepted
                others = others[-1:] if equation.domain.bounded else others[:1]
            births, guide = [cloud, *others], step
        if settings.update_sd is None:
            roots = [2 / math.sqrt(d) * part.root for part in (step, cloud)]
    return Moves(Mixture(births), guide, Mixture([Component(np.zeros(d), root, NORMAL) for root in roots]))
