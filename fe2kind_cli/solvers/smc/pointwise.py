"""Walks, for when only values at points are asked of an equation that looks forward."""

import math

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.context import Context
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.quantities import Evaluation, point_of, shown_name
from fe2kind_cli.questions.scope import Functional, FunctionalKind
from fe2kind_cli.sampling.exact import ExactOffspring
from fe2kind_cli.sampling.pilot import why_not_positive
from fe2kind_cli.sampling.walks import Walker, WalkSum
from fe2kind_cli.solvers.jackknife import findings_on
from fe2kind_cli.solvers.plain import with_answers
from fe2kind_cli.solvers.smc.budget import affordable
from fe2kind_cli.solvers.smc.settings import SmcSettings
from fe2kind_cli.solvers.solution import Estimates, Solution
from fe2kind_cli.solvers.verdict import judge

_FIRST_WALKS = 4000  # also from a point that `eval` is given
_AT_ONCE = 1 << 15
_MARKOV = 1.05  # a step's mass, as sampled, up to which the kernel is a density in y
_MARGIN = 1.1
_TRACED = 200  # points of the running mean


def suits(equation: Equation, inquiry: Inquiry | None) -> bool:
    """Whether nothing is asked but values at known points, and either the kernel is a density in y or u is none."""
    if inquiry is None or equation.forcing is None or equation.is_complex or not traits(equation).positive_kernel:
        return False
    quantities, functionals = inquiry.quantities, inquiry.quantities.usual.functionals
    only_values = len(quantities.fixed) == len(functionals) and {one.kind for one in functionals} == {
        FunctionalKind.VALUE
    }
    if not only_values or equation.lam.real < 0:
        return False
    key = suits, quantities.points.tobytes()  # training a walker takes a while, and this is asked several times
    if key not in equation.memo:
        with np.errstate(all="ignore"):
            is_density = Walker(equation, quantities.points).first_mass() <= _MARKOV
            equation.memo[key] = is_density or why_not_positive(equation) is not None
    return bool(equation.memo[key])


def _walks(walker: Walker, start: Floats, settings: SmcSettings, step_cost: float, context: Context) -> Floats:
    """The totals of as many walks as the precision needs, within the budget."""
    wanted, totals, before = settings.particles or _FIRST_WALKS, np.empty(0), walker.steps
    while len(totals) < wanted:
        context.progress("walks", len(totals) / wanted)
        totals = np.append(totals, walker.totals(start, min(_AT_ONCE, wanted - len(totals)), context.rng))
        if settings.particles is None and len(totals) == wanted:
            size = np.abs(totals).mean()
            needed = totals.var() / (settings.precision * size) ** 2 if size else 10 * wanted
            most = min(affordable(settings.precision, step_cost * (walker.steps - before) / wanted), 10**8)
            wanted = wanted if needed <= wanted else min(most, math.ceil(_MARGIN * needed))
    return totals


def solve(equation: Equation, settings: SmcSettings, context: Context) -> Solution:
    assert context.inquiry is not None
    quantities = context.inquiry.quantities
    points = np.unique(equation.domain.clip(quantities.points), axis=1)
    walker = Walker(equation, points, context.threads)
    is_exact = isinstance(walker.offspring, ExactOffspring)
    if isinstance(walker.offspring, ExactOffspring):
        with context.compiling():
            walker.offspring.mover.compile()
    step_cost = points.shape[1] * (1 + equation.dimension) * (20 if is_exact else 150)
    totals = [_walks(walker, start, settings, step_cost, context) for start in points.T]
    means, errors = np.transpose([(one.mean(), one.std(ddof=1) / np.sqrt(len(one))) for one in totals])
    hits: dict[int, float] = {}

    def read(index: int, functional: Functional) -> Evaluation:
        at = int(np.abs(points - point_of(functional)).sum(axis=0).argmin())
        sizes = np.abs(totals[at])
        hits[index] = np.nan_to_num(sizes.sum() ** 2 / (sizes @ sizes))
        return Evaluation(means[at], errors[at] if hits[index] else np.inf, sizes.mean())

    answers, findings = quantities.usual.answers(read), []
    for name, answer in answers.items():
        fewest = min((count for index, count in hits.items() if answer.slopes[index] > 0), default=np.inf)
        target = None if settings.particles else settings.precision
        findings += findings_on(shown_name(name), answer, fewest, target, "Raise 'particles', the number of walks.")
    counts = np.unique(np.geomspace(min(30, len(totals[0])), len(totals[0]), _TRACED).astype(int))
    box = equation.region(3)
    solution = Solution(
        equation=equation,
        function=WalkSum(points, means, errors, np.array(_FIRST_WALKS)),
        window=np.array([box.low, box.high]),
        stderr=Estimates(),
        details={"walks": sum(map(len, totals)), "draws": "exact" if is_exact else "weighted"},
        arrays={"trace_walks": counts, "trace_estimate": np.cumsum(totals[0])[counts - 1] / counts},
    )
    return judge(with_answers(solution, answers), findings)
