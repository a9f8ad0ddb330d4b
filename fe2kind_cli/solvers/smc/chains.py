"""A Markov kernel that can be drawn from. Particles then need not meet: each is a chain."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.arrays import Floats
from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.formula.graph import ZERO, apply, variable
from fe2kind_cli.sampling.averages import Averager, Marginals
from fe2kind_cli.sampling.exact import ExactOffspring
from fe2kind_cli.sampling.laws import Law
from fe2kind_cli.sampling.mover import Mover, given
from fe2kind_cli.sampling.pilot import runaway
from fe2kind_cli.solvers.clouds import averaged_solution, settling
from fe2kind_cli.solvers.jackknife import Watch, answered
from fe2kind_cli.solvers.particles.trace import Trace
from fe2kind_cli.solvers.smc.budget import affordable, next_check, worth_running
from fe2kind_cli.solvers.smc.settings import SmcSettings
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

PARTICLES = 2048  # whole blocks of the compiled code, and enough to see whether the chains have mixed
_STRIDE, _WATCHED_STRIDE = 32, 8  # steps in one call; quantities are read between calls, and so want more of them
_FEWEST_CALLS = 128
_LEVEL = 1e-12  # a kernel's mass that varies by less on average is constant
_RUNAWAY = 1e20  # growth of the variance
_BURN_INS = (0.25, 0.05)  # the second is taken by a run that is worth many samples
_MANY_SAMPLES = 200  # effective ones: a run with more may try the shorter burn-in
_REMEMBERED = 5.0  # standard errors of a rank correlation: a larger one is memory, and not chance


def _mover(law: Law) -> Mover:
    """It sums z and z², their expected changes, and the mass's distance from its level. z is y less an origin."""
    d, rows = len(law.variates), []
    for axis, (_, moments) in enumerate(law.variates):
        y = variable("y", axis)
        z, (mean, variance) = y - given(law, axis), moments or (y, ZERO)
        rows.append([z, z * z, mean - y, variance + (mean - y) * (mean - y + 2 * z)])
    stray = apply("abs", law.mass * law.weight - given(law, d))
    return Mover(law, [stray], rows)


def _memory(before: Floats, now: Floats) -> float:
    """The largest correlation of a particle's place, or of its distance from the middle, with its own in the past."""
    ranks, rng = [], np.random.default_rng(0)
    for points in (before[:, :PARTICLES], now[:, :PARTICLES]):
        offsets = points - np.median(points, axis=1, keepdims=True)
        sizes = np.vstack([offsets, np.abs(offsets)])
        order = np.lexsort((rng.random(sizes.shape), sizes))  # equal labels in no order that both times share
        ranks.append(order.argsort(axis=1) / (points.shape[1] - 1) - 0.5)
    return float(np.abs((ranks[0] * ranks[1]).sum(axis=1) / (ranks[0] ** 2).sum(axis=1)).max())


class _Chains:
    def __init__(
        self, equation: Equation, settings: SmcSettings, law: Law, points: Floats, level: float, context: Context
    ) -> None:
        self.points, self.level, self._context = points, level, context
        self.watch, self.mover = Watch(equation, context.inquiry), _mover(law)
        self.stride = _WATCHED_STRIDE if self.watch.functions else _STRIDE
        self.calls = _FEWEST_CALLS
        if settings.steps:
            self.calls = min(settings.steps, max(_FEWEST_CALLS, settings.steps // self.stride))
        self.averager = Averager(equation.dimension, self.calls if settings.steps else 256, context.rng, self.watch)
        self.averager.origin = points.mean(axis=1)
        self.trace, self.steps = Trace(equation, settings, points), 0
        self._limit = _RUNAWAY * np.maximum(points.var(axis=1), equation.landmarks[0].width ** 2)

    def advance(self, steps: int) -> bool:
        """False if the kernel's mass turns out not to be the same everywhere."""
        assert self.averager.origin is not None
        context, givens = self._context, np.append(self.averager.origin, self.level)
        sums = self.mover.move(self.points, steps, context.rng, context.threads, givens, by_point=False).sum(axis=1)
        averages = sums / (steps * self.points.shape[1])
        first, second, *controls = averages[:-1].reshape(-1, 4).T
        if averages[-1] > _LEVEL * self.level:
            return False
        if not (second < self._limit).all():
            raise runaway()
        self.steps += steps
        self.averager.add(self.points, self.level, Marginals(first, second, np.array(controls)))
        self.trace.record_spread(self.steps, second - first**2)
        return bool(averages[-1] <= _LEVEL * self.level)

    def burn_in(self) -> float:
        careful = self.averager.average(_BURN_INS[0])
        if careful.effective < _MANY_SAMPLES:
            return _BURN_INS[0]
        return _BURN_INS[self.averager.average(_BURN_INS[1]).precision < careful.precision]


def solve(
    equation: Equation, settings: SmcSettings, offspring: ExactOffspring, points: Floats, context: Context
) -> Solution | None:
    """Run each particle as an independent Markov chain, many steps to a call, and average.

    Gives None if the kernel turns out not to be a constant times a Markov kernel.
    """
    masses = offspring.draw(points[:, :PARTICLES], np.random.default_rng(0))[1]
    level, count = float(np.median(masses)), points.shape[1]
    if not np.ptp(masses) < 100 * _LEVEL * level:
        return None
    chains = _Chains(equation, settings, offspring.law, np.ascontiguousarray(points), level, context)
    if settings.is_worth_compiling(count, chains.mover.length):
        with context.compiling():
            chains.mover.compile()
    cost = chains.stride * count * (chains.mover.length + 10 * len(points)) * (0.3 if chains.mover.is_compiled else 1.5)
    done, check_at, most, before = 0, chains.calls, affordable(settings.precision, cost + 2e5 + 50 * count), points
    most *= worth_running(equation, most * chains.stride)
    while done < check_at:
        context.progress("particles", done / check_at)
        if done == check_at * 3 // 5:
            before = chains.points[:, :PARTICLES].copy()
        done += 1
        if not chains.advance(done * settings.steps // check_at - chains.steps if settings.steps else chains.stride):
            return None
        if done == check_at:
            is_mixed = _memory(before, chains.points) < _REMEMBERED / np.sqrt(min(count, PARTICLES))
            burn_in = 0.5 if settings.init else chains.burn_in()
            average = chains.averager.average(burn_in)
            check_at = done if settings.steps else next_check(done, most, average, settings.precision, is_mixed)

    target = None if settings.steps else settings.precision
    findings = settling(average, target, "steps")
    if not is_mixed:
        sentence = "The run has not settled: the particles have not forgotten where they were. Raise 'steps'"
        findings = [Finding(Code.NOT_SETTLED, sentence + or_nystrom(equation.dimension))]
    solution = averaged_solution(equation, average, chains.averager.pools(burn_in), level, 1e-11)
    details = {"steps": chains.steps, "draws": "exact", "compiled": chains.mover.is_compiled}
    solution = replace(solution, arrays=solution.arrays | chains.trace.arrays(chains.points), details=details)
    return answered(
        judge(solution, findings),
        chains.watch,
        chains.averager,
        burn_in,
        power=0,
        bias=0,
        target=target,
        setting="steps",
    )
