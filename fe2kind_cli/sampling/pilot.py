"""A cheap first pass, by renewal alone, that finds the solution's place and scale and trains the proposals."""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.advice import use_nystrom
from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import SolveError
from fe2kind_cli.sampling.averages import Average, Averager
from fe2kind_cli.sampling.forcing import forcing_source
from fe2kind_cli.sampling.offspring import Offspring, defensive_components, gaussian_form, mass_table
from fe2kind_cli.sampling.proposals import NORMAL, Component, Mixture
from fe2kind_cli.sampling.renewal import STARVED_SHARE, Renewal

POINTS = 2000  # enough to place a cloud to 2% of its width, and few enough to cost little
_RUNAWAY = np.log(1e20)  # of the log variance: a cloud that has grown this much will never settle
_FEWEST, _MOST = 48, 1536  # generations, before the first look at whether the cloud has settled, and at the last


class Pilot(NamedTuple):
    renewal: Renewal
    points: Floats
    average: Average
    step: Component  # a linear fit of a point to its parent
    generations: int
    fluctuation: float  # the relative variance of one generation's mass or eigenvalue


def why_not_positive(equation: Equation) -> str | None:
    """Why the solution cannot be read as a density that Monte Carlo could sample, if it cannot."""
    if negative := traits(equation).negative:
        return f"{negative}, and Monte Carlo needs a positive equation." + use_nystrom(equation.dimension)
    if equation.modes > 1 or equation.explained:
        return "particles find the first mode only." + use_nystrom(equation.dimension, "Use nystrom for several modes.")
    with np.errstate(all="ignore"):
        if equation.forcing is not None and not 0 < forcing_source(equation).mass < np.inf:
            return (
                "the forcing has no finite positive integral, so the solution is not a density; or it lies in too "
                "small a patch for draws to find." + use_nystrom(equation.dimension)
            )
        if equation.dimension == 1 and gaussian_form(equation) is None and not mass_table(equation).finite:
            return "the kernel has no finite integral over x, so the solution is not a density." + use_nystrom(
                equation.dimension
            )
    return None


def runaway() -> SolveError:
    return SolveError("the particles spread without end, so no solution has a finite mass. Is the chain stable?")


def first_guess(equation: Equation, count: int, rng: np.random.Generator) -> Floats:
    """Points around every landmark, inside the domain."""
    points = Mixture(defensive_components(equation, NORMAL)).draw(np.zeros((equation.dimension, count)), rng)
    return equation.domain.reflect(points)[0]


def _settled(history: Floats) -> bool:
    """Whether the means, the log variances and the log scalar agree over the last two quarters."""
    quarter = len(history) // 4
    before, after = history[-2 * quarter : -quarter], history[-quarter:]
    d = history.shape[1] // 2
    scale = np.concatenate([[1.0], np.exp(after[:, 1 + d :].mean(axis=0) / 2), np.full(d, 2.0)])
    noise = np.abs(np.diff(after, axis=0)).mean(axis=0)
    return bool((np.abs(before.mean(axis=0) - after.mean(axis=0)) < 0.02 * scale + 2 * noise).all())


def run_pilot(
    equation: Equation, rng: np.random.Generator, measure: int = 16, offspring: Offspring | None = None
) -> Pilot:
    """Renew a small cloud until it has settled, then average `measure` more generations.

    Settling is checked after each doubling of the generations. Until then the proposals learn. The last few generations
    also fit a point to its parent, which shapes later moves.
    """
    renewal, d = Renewal(equation, offspring), equation.dimension
    points = first_guess(equation, POINTS, rng) if renewal.source is None else renewal.source.draw(POINTS, rng)
    ages, history, check_at = np.ones(POINTS), [], _FEWEST
    averager, step = Averager(d, measure), Component(np.zeros(d), np.zeros((d, d)), 8.0 + 2 * d, np.zeros((d, d)))
    end = None
    while end is None or len(history) < end:
        next_cloud = renewal.next_cloud(points, rng, learn=end is None)
        children, parents = renewal.renew(next_cloud, POINTS, rng)
        scalar = renewal.settle(next_cloud.mass)
        if end is not None:
            averager.add(points, scalar)
            if len(parents) > 4 * d + 4 and end - len(history) <= 8:
                equal_weights = np.full(len(parents), 1 / len(parents))
                step = step.fitted(children[:, : len(parents)], points[:, parents], equal_weights)
        ages = np.concatenate([ages[parents] + 1, np.ones(POINTS - len(parents))])
        points, renewal.mean_age = children, float(ages.mean())
        history.append(np.concatenate([[np.log(scalar)], points.mean(axis=1), np.log(points.var(axis=1) + TINY)]))
        if len(history) > 4 and not (history[-1] - history[3])[1 + d :].max() < _RUNAWAY:
            raise runaway()
        if end is None and len(history) == check_at:
            starving = 0 < renewal.share < STARVED_SHARE
            if check_at >= _MOST or (_settled(np.array(history)) and not starving):
                end = len(history) + measure
            check_at *= 2
    fluctuation = float(np.var(np.array(history)[len(history) // 2 :, 0]))
    return Pilot(renewal, points, averager.average(0), step, len(history), fluctuation)
