"""Algorithm 1 to the letter: Euler steps, no walls, s = 1, and an estimate from the last step alone."""

import math
from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.pilot import first_guess
from fe2kind_cli.sampling.renewal import Renewal
from fe2kind_cli.solvers.clouds import smooth
from fe2kind_cli.solvers.particles.trace import Trace
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge
from fe2kind_cli.solvers.wgf.drift import Drift
from fe2kind_cli.solvers.wgf.settings import WgfSettings
from fe2kind_cli.solvers.wgf.steppers import require_no_divergence
from fe2kind_cli.summation.choice import build

_UNIT_MASS = 0.05  # the scheme fixes the mass at 1, and is plainly wrong past this
_HASTY = 0.5  # of the cloud's own size in a unit of time


def solve(equation: Equation, settings: WgfSettings, context: Context) -> Solution:
    count, steps, gamma, rng = settings.particles, settings.steps, settings.step_size, context.rng
    assert count and steps and gamma
    sums = build(settings.summation, equation, count, steps, True, context)
    drift = Drift(equation, sums, True, settings.eta, settings.penalty, settings.reference)
    points = settings.init.draw(equation.dimension, count, rng) if settings.init else first_guess(equation, count, rng)
    trace, noise = Trace(equation, settings, points), math.sqrt(2 * gamma * (1 + settings.penalty))
    haste: list[Floats] = []
    for step in range(steps):
        field = drift(points, points, 1.0, equation.lam)
        if trace.due(step):
            trace.record(step, drift.objective(points, field.log_density))
            context.progress("particles", step / steps)
            if step >= 0.75 * steps or not haste:
                haste.append(_haste(points, field.drift, gamma, settings.penalty))
        points = points + gamma * field.drift + noise * rng.standard_normal(points.shape)
        trace.keep(step + 1, points)
        require_no_divergence(trace, points, step + 1, settings)

    renewal = Renewal(equation)
    for _ in range(0 if equation.dimension == 1 else 10):
        renewal.next_cloud(points, rng, learn=True)
    kernel_mass = renewal.next_cloud(points, rng).mass
    solution = smooth(equation, points, np.full(count, 1 / count), kernel_mass if renewal.source is None else 1.0)
    sentence = "The paper's scheme has no error bars, and is biased unless the kernel is a Markov kernel."
    findings, mass = [Finding(Code.NO_ERROR_BARS, sentence)], solution.mass
    if renewal.source is not None:
        mass = renewal.source.mass + equation.lam * kernel_mass
        if abs(mass - 1) > _UNIT_MASS:
            sentence = f"The paper's scheme assumes ∫u = 1, but its estimate has mass {mass:.3g}. Leave out 'scheme'."
            findings.append(Finding(Code.MASS_NOT_ONE, sentence))
    noise_in_haste = 8 * (1 + settings.penalty) / math.sqrt(count)
    if np.abs(np.mean(haste[1:] or haste, axis=0)).max() > _HASTY + noise_in_haste:
        sentence = "The run has not settled: the particles were still on their way at the last step. Raise 'steps'."
        findings.append(Finding(Code.NOT_SETTLED, sentence))
    details = {"steps": steps, "summation": sums.name}
    return judge(replace(solution, mass=mass, arrays=trace.arrays(points), details=details), findings)


def _haste(points: Floats, drift: Floats, gamma: float, alpha: float) -> Floats:
    """How fast the cloud's mean and variance are expected to change, in its own units. Both are 0 at rest."""
    centred, velocity = points - points.mean(axis=1, keepdims=True), drift.mean(axis=1)
    growth = 1 + alpha + (centred * drift).mean(axis=1) + gamma * drift.var(axis=1) / 2
    return np.concatenate([velocity / np.sqrt((drift**2).mean(axis=1) + 1 / centred.var(axis=1)), growth])
