"""The balanced and fixed-point schemes: step, average, and stop when the answer is good enough."""

import math

import numpy as np

from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.sampling.averages import Average, Averager
from fe2kind_cli.sampling.pilot import POINTS, Pilot, run_pilot
from fe2kind_cli.solvers.jackknife import Watch
from fe2kind_cli.solvers.particles.runs import Finished, conclude, start_of
from fe2kind_cli.solvers.particles.trace import Trace
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding
from fe2kind_cli.solvers.wgf.drift import Drift
from fe2kind_cli.solvers.wgf.settings import WgfSettings
from fe2kind_cli.solvers.wgf.steppers import Flowing, Renewing, require_no_divergence
from fe2kind_cli.summation.choice import build, choose

_ENOUGH_SAMPLES = 25  # effective ones, before a standard error is believed
_FLUCTUATION = 0.003  # of the mass in one step, as a relative variance: about the bias that it causes

_LARGE_BIAS = 0.05  # a result that is further than this from the pilot's is not `ok`
_PAIRS_A_SECOND = 7e8  # compiled and one-dimensional, on one core
_OPERATIONS_IN_A_PAIR = 6  # of such a pair
_NUMPY_SLOWER = 15  # times
_BUDGET = 8e9  # in such pairs


def _step_range(settings: WgfSettings, summation: str, count: int, dimension: int) -> tuple[int, int]:
    """The fewest and the most steps of a run that stops by itself."""
    pair_cost = (1 + dimension / 4) * (_NUMPY_SLOWER if summation == "numpy" else 1)
    cost = (200 * count * dimension**3 if summation == "mesh" else count**2 * pair_cost) + 1000 * count
    fewest = (256 if count <= 20_000 else 96) if settings.renew else 1024
    return fewest, int(np.clip(_BUDGET / cost, 2 * fewest, 16 * fewest))


def flow_seconds(equation: Equation, particles: int, steps: int) -> float:
    """Counted, for the balanced flow on one core. It sums over all pairs twice in a step, for ν and for the pull."""
    per_pair = max(1 + equation.dimension / 4, equation.kernel.program.length / _OPERATIONS_IN_A_PAIR)
    if choose("auto", equation, particles, steps) == "numpy":
        per_pair *= _NUMPY_SLOWER
    return 2 * steps * particles**2 * per_pair / _PAIRS_A_SECOND


def _enough_particles(equation: Equation, settings: WgfSettings, pilot: Pilot, context: Context) -> int:
    """More than usual where the mass fluctuates, as far as the sums can be afforded."""
    usual = POINTS if settings.renew else POINTS // 2
    wanted = 1000 * math.ceil(POINTS * pilot.fluctuation / _FLUCTUATION / 1000)
    if wanted <= usual:
        return usual
    if choose(settings.summation, equation, POINTS, 1) == "mesh" and equation.dimension == 1:
        mesh = build("mesh", equation, POINTS, 1, False, context)
        mesh(pilot.points, pilot.points)
        if mesh.name == "mesh":
            return min(wanted, 8 * usual)
    return min(wanted, 2 * usual)


def solve(equation: Equation, settings: WgfSettings, context: Context) -> Solution:
    """Run the flow with sums over all pairs, and average the cloud over time.

    1. A pilot run places the cloud and sets its size.
    2. Steps go on until the objective has levelled and the standard errors meet the precision, or the budget ends.
    3. A flow without renewal is biased by its step, so it is checked against the pilot.
    """
    rng, d = context.rng, equation.dimension
    context.progress("finding the solution's place", None)
    pilot = run_pilot(equation, rng, measure=16 if settings.renew else 96)
    balanced = settings.scheme == "balanced"
    count = context.chosen["particles"] = settings.particles or _enough_particles(equation, settings, pilot, context)
    sums = build(settings.summation, equation, count, settings.steps or 1000, balanced, context)
    if sums.name == "mesh":
        sums(pilot.points, pilot.points)  # it gives way now if it must, before the steps are budgeted
    fewest, most = (settings.steps, settings.steps) if settings.steps else _step_range(settings, sums.name, count, d)
    drift = Drift(equation, sums, balanced, settings.eta, settings.penalty, settings.reference)
    stepper = (Renewing if settings.renew else Flowing)(equation, settings, pilot, drift)
    points = start_of(equation, settings, pilot, count, rng)
    burn_in = 0.25 if settings.init is None else 0.5
    # The bias of finite N is about 1/N, so a smaller standard error would only mislead.
    target = None if settings.steps else max(settings.precision, 3 / count) * (1 if settings.renew else 2)
    watch = Watch(equation, context.inquiry)
    trace, averager, check_at = Trace(equation, settings, points), Averager(d, fewest, rng, watch), fewest
    scalars = []
    for step in range(most):
        if trace.due(step):
            trace.record(step, stepper.objective(points))
        context.progress("particles", step / check_at)
        moved = stepper.step(points, step, rng)
        averager.add(points if step else moved, stepper.scalar)
        scalars.append(stepper.scalar)
        points = moved
        trace.keep(step + 1, points)
        require_no_divergence(trace, points, step + 1, settings)
        if step + 1 == check_at and target is not None:
            average = averager.average(burn_in)
            if trace.levelled(burn_in) and average.reaches(target) and average.effective >= _ENOUGH_SAMPLES:
                break
            # The mesh may have given way to slower sums by now.
            check_at = min(_step_range(settings, sums.name, count, d)[1], check_at * 3 // 2)
            if check_at <= step + 1:
                break

    details = {"steps": step + 1, "step_size": stepper.gamma, "summation": sums.name, "pilot_steps": pilot.generations}
    if stepper.acceptance:
        details["acceptance"] = float(np.mean(stepper.acceptance))
    findings = []
    if settings.summation == "mesh" and sums.name != "mesh":
        sentence = "The mesh could not hold its accuracy of 1e-6, so the sums were computed directly."
        findings.append(Finding(Code.MESH_GAVE_WAY, sentence))
    if not settings.renew:
        findings += _against_pilot(settings, averager.average(burn_in), pilot)
    run = Finished(averager, watch, burn_in, scalars, count, target, trace.arrays(points), details)
    return conclude(equation, run, pilot.renewal.source, findings)


def _against_pilot(settings: WgfSettings, average: Average, pilot: Pilot) -> list[Finding]:
    """The plain flow has biases that its error bars cannot see. The pilot has none of them, so it can."""
    gap = np.abs(average.values - pilot.average.values)
    noise = np.hypot(np.nan_to_num(average.errors, posinf=0), pilot.average.errors)
    bias = float(np.max((gap > 4 * noise) * gap / pilot.average.scales))
    if bias < 2 / POINTS:
        return []
    found = f"The result is about {bias:.1%} from that of a pilot run, which is more than the error bars allow"
    if settings.penalty or settings.eta:
        return [Finding(Code.BIAS, f"{found}: 'alpha' and 'eta' change the solution that the flow tends to.")]
    if bias < _LARGE_BIAS:
        return [Finding(Code.BIAS, f"{found}: the step size or the number of particles leaves a bias.")]
    advice = "Raise 'steps' or 'particles', lower 'step_size', or leave the settings out."
    return [Finding(Code.LARGE_BIAS, f"{found}. {advice}")]
