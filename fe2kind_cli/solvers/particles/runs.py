"""The beginning and the end of a run of interacting particles."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.averages import Averager
from fe2kind_cli.sampling.forcing import Source
from fe2kind_cli.sampling.pilot import Pilot
from fe2kind_cli.solvers.clouds import averaged_solution, settling
from fe2kind_cli.solvers.jackknife import Watch, answered
from fe2kind_cli.solvers.particles.settings import ParticleSettings
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

_LARGE_FEEDBACK = 0.04  # past this the bias is no longer of first order, and its estimate fails


def start_of(
    equation: Equation, settings: ParticleSettings, pilot: Pilot, count: int, rng: np.random.Generator
) -> Floats:
    if settings.init is None:
        return pilot.renewal.renew(pilot.renewal.next_cloud(pilot.points, rng), count, rng).points
    return equation.domain.reflect(settings.init.draw(equation.dimension, count, rng))[0]


class Finished(NamedTuple):
    averager: Averager
    watch: Watch
    burn_in: float
    scalars: list[float]  # each step's
    particles: int
    target: float | None
    arrays: dict[str, Floats]
    details: dict[str, Any]


def conclude(equation: Equation, run: Finished, source: Source | None, findings: list[Finding]) -> Solution:
    """The solution that a run of interacting particles stands for."""
    average = run.averager.average(run.burn_in)
    scalar, error = float(average.values[0]), float(average.errors[0] / average.values[0])
    # The mass and the eigenvalue feed back into the cloud, which biases them by about one step's relative variance.
    feedback = float(np.var(run.scalars[int(run.burn_in * len(run.scalars)) :])) / scalar**2
    error = math.hypot(error, feedback)
    if source is not None:
        scalar, error = source.mass / scalar, math.hypot(error, source.relative_error)
    solution = averaged_solution(equation, average, run.averager.pools(run.burn_in), scalar, error)
    findings = settling(average, run.target, "steps") + findings
    if feedback > _LARGE_FEEDBACK:
        sentence = "A few particles carry most of the kernel's mass, which biases the result. Raise 'particles'"
        findings.append(Finding(Code.FEW_CARRY_THE_MASS, sentence + or_nystrom(equation.dimension)))
    solution = judge(replace(solution, arrays=solution.arrays | run.arrays, details=run.details), findings)
    power, bias = 1 if source is None else -1, math.hypot(1 / run.particles, average.bias)
    return answered(
        solution, run.watch, run.averager, run.burn_in, power=power, bias=bias, target=run.target, setting="steps"
    )
