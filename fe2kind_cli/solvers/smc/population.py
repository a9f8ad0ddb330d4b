"""Renew the cloud at a cost that is linear in the particles, and average."""

import math
from typing import Any

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.averages import Average, Averager, Marginals
from fe2kind_cli.sampling.exact import ExactOffspring, best_offspring
from fe2kind_cli.sampling.offspring import Offspring, SampledOffspring
from fe2kind_cli.sampling.pilot import POINTS, Pilot, first_guess, run_pilot
from fe2kind_cli.solvers.jackknife import Watch
from fe2kind_cli.solvers.particles.runs import Finished, conclude, start_of
from fe2kind_cli.solvers.particles.trace import Trace
from fe2kind_cli.solvers.smc import chains
from fe2kind_cli.solvers.smc.batches import BATCH, BatchMove
from fe2kind_cli.solvers.smc.budget import affordable, next_check, worth_running
from fe2kind_cli.solvers.smc.settings import SmcSettings
from fe2kind_cli.solvers.solution import Solution

_EXACT_PARTICLES = 8000  # exact draws are so cheap that with fewer, the calls themselves would cost most
_BIAS_MARGIN = 10  # particles × precision, since the bias is at least about 1/N
_BIAS_ALLOWED, _BIAS_AIMED = 0.7, 0.35  # of the precision
_MOST_PARTICLES, _MOST_COORDINATES = 10**6, 10**7  # that a run takes by itself
_FEWEST_STEPS, _TUNING_STEPS = 128, 32
_STEPS_LEFT = 1000  # that the budget must still allow for a larger cloud


def _in_thousands(count: float, dimension: int) -> int:
    return 1000 * math.ceil(min(count, _MOST_PARTICLES, _MOST_COORDINATES / dimension) / 1000)


def _step_cost(equation: Equation, offspring: Offspring, count: int) -> float:
    """In nanoseconds."""
    d, length = equation.dimension, equation.kernel.program.length
    if isinstance(offspring, SampledOffspring):
        return 1e6 + count * (300 * (1 + d) + (8 + 8 * BATCH) * length)
    is_compiled = isinstance(offspring, ExactOffspring) and offspring.mover.is_compiled
    return 3e5 + count * (30 + 6 * d + length * (0.5 if is_compiled else 3))


def _marginals(points: Floats, origin: Floats) -> Marginals:
    count, sums = points.shape[1], np.zeros((2, len(points)))
    for axis, row in enumerate(points):  # one at a time, each stays in the cache
        centred = row - origin[axis]
        sums[:, axis] = centred.sum(), centred @ centred
    return Marginals(*sums / count)


def _as_chains(equation: Equation, settings: SmcSettings, offspring: Offspring, context: Context) -> Solution | None:
    if equation.forcing is not None or settings.snapshots or not isinstance(offspring, ExactOffspring):
        return None
    count, rng = settings.particles or chains.PARTICLES, context.rng
    if settings.init is None:  # a first step leaves behind any guess at which the kernel has no mass
        points = offspring.next_cloud(first_guess(equation, max(count, POINTS), rng), rng).take(count)[0]
    else:
        points = equation.domain.reflect(settings.init.draw(equation.dimension, count, rng))[0]
    context.chosen["particles"] = count
    return chains.solve(equation, settings, offspring, equation.domain.rounded(points), context)


class _Population:
    """A cloud that is renewed step by step, with its averages since it last changed its size."""

    def __init__(self, equation: Equation, settings: SmcSettings, pilot: Pilot, count: int, context: Context) -> None:
        self._equation, self._settings, self._context, self._renewal = equation, settings, context, pilot.renewal
        self.points, self.steps = start_of(equation, settings, pilot, count, context.rng), 0
        is_sampled = isinstance(pilot.renewal.offspring, SampledOffspring)
        self._spread_copies = BatchMove(equation, pilot) if is_sampled else None
        self._watch, self._trace = Watch(equation, context.inquiry), Trace(equation, settings, self.points)
        self._burn_in, self._pilot_steps = 0.5 if settings.init else 0.25, pilot.generations
        self.resize(count)

    def resize(self, count: int) -> None:
        expected = self._settings.steps or 2 * _FEWEST_STEPS
        self._averager = Averager(len(self.points), expected, self._context.rng, self._watch, is_population=True)
        self._averager.origin = self._origin = self.points.mean(axis=1)
        self._scalars: list[float] = []
        self.count = count

    @property
    def target(self) -> float | None:
        """The bias of finite N is at least about 1/N, so a smaller standard error would only mislead."""
        return None if self._settings.steps else max(self._settings.precision, 3 / self.count)

    def _step(self) -> None:
        renewal, rng, is_tuning = self._renewal, self._context.rng, self.steps < _TUNING_STEPS
        next_cloud = renewal.next_cloud(self.points, rng, learn=is_tuning and self._settings.init is not None)
        new = renewal.renew(next_cloud, self.count, rng)
        s, lam = (1.0, 1.0) if renewal.source is None else (renewal.share / renewal.source.mass, renewal.lam.real)
        old, self.points = self.points, new.points
        if self._spread_copies:  # resampling has made copies, which a Langevin step separates
            self.points = self._spread_copies(new, old, s, lam, is_tuning, rng)
        self._scalars.append(renewal.settle(next_cloud.mass))
        self.steps += 1
        seen = self._equation.domain.rounded(self.points)  # a weighted draw lands anywhere near its whole number
        marginals = _marginals(seen, self._origin)
        self._averager.add(seen, self._scalars[-1], marginals)
        self._trace.record_spread(self.steps, marginals.second - marginals.first**2)
        self._trace.keep(self.steps, self.points)

    def run_to(self, steps: int) -> Average:
        while len(self._scalars) < steps:
            self._context.progress("particles", len(self._scalars) / steps)
            self._step()
        return self._averager.average(self._burn_in)

    def solution(self) -> Solution:
        offspring = self._renewal.offspring
        details: dict[str, Any] = {
            "steps": self.steps,
            "draws": "weighted" if self._spread_copies else "exact",
            "compiled": isinstance(offspring, ExactOffspring) and offspring.mover.is_compiled,
            "pilot_steps": self._pilot_steps,
        }
        if self._spread_copies:
            langevin = self._spread_copies.langevin
            details |= {"step_size": langevin.gamma, "acceptance": float(np.mean(langevin.acceptance))}
        arrays = self._trace.arrays(self._equation.domain.rounded(self.points))
        run = Finished(
            self._averager, self._watch, self._burn_in, self._scalars, self.count, self.target, arrays, details
        )
        return conclude(self._equation, run, self._renewal.source, [])


def _run_to_precision(population: _Population, equation: Equation, settings: SmcSettings, offspring: Offspring) -> None:
    """Run longer for the noise, and with more particles for the bias.

    The bias of a finite cloud does not average out. If it takes too much of the precision, the cloud is enlarged and
    the averages begin again.
    """

    def most_steps(count: int) -> int:
        steps = affordable(settings.precision, _step_cost(equation, offspring, count))
        return steps if worth_running(equation, steps) else 0

    done, check_at = 0, _FEWEST_STEPS
    while done < check_at:
        average, done, count, target = population.run_to(check_at), check_at, population.count, population.target
        assert target is not None
        growth = min(average.bias / (_BIAS_AIMED * target), most_steps(count) / _STEPS_LEFT)
        wanted = _in_thousands(count * growth, equation.dimension)
        if settings.particles is None and average.bias > _BIAS_ALLOWED * target and wanted > 1.5 * count:
            population.resize(wanted)
            done, check_at = 0, _FEWEST_STEPS
        else:
            check_at = next_check(done, most_steps(count), average, max(target, 1.2 * average.bias))


def solve(equation: Equation, settings: SmcSettings, context: Context) -> Solution:
    guess = first_guess(equation, POINTS, np.random.default_rng(0))
    offspring = best_offspring(equation, guess, context.threads)
    if (solution := _as_chains(equation, settings, offspring, context)) is not None:
        return solution
    usual = POINTS if isinstance(offspring, SampledOffspring) else _EXACT_PARTICLES
    count = settings.particles or _in_thousands(max(usual, _BIAS_MARGIN / settings.precision), equation.dimension)
    if isinstance(offspring, ExactOffspring) and settings.is_worth_compiling(count, offspring.mover.length):
        with context.compiling():
            offspring.mover.compile()
    context.progress("finding the solution's place", None)
    population = _Population(equation, settings, run_pilot(equation, context.rng, offspring=offspring), count, context)
    if settings.steps:
        population.run_to(settings.steps)
    else:
        _run_to_precision(population, equation, settings, offspring)
    context.chosen["particles"] = population.count
    return population.solution()
