"""Quantities of a Monte Carlo run. Their standard errors come from leaving out one stretch of the run at a time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fe2kind_cli.advice import or_nystrom
from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.questions.inquiry import Inquiry
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Answer, Evaluation, point_of, shown_name
from fe2kind_cli.questions.scope import FunctionalKind
from fe2kind_cli.sampling.averages import Averager, Stretch
from fe2kind_cli.solvers.clouds import BATCHES, STUDENT, batch_values
from fe2kind_cli.solvers.plain import PlainEvaluator, with_answers
from fe2kind_cli.solvers.solution import Estimates, Solution
from fe2kind_cli.solvers.verdict import Code, Finding, judge

_FEWEST_HITS = 100  # effective points in an average: with fewer, its spread is that of a few rare ones
_UNKNOWN = 0.1  # a relative standard error past which a quantity is not `ok`
_FAR_SHORT = 4.0  # times the precision aimed at


class Watch:
    """The functions whose average a run takes at every step, since the points that it keeps are too few for a tail.

    They are the g of each integral(g(x)*u(x)), and k(x0, ·) for each u(x0), as far as those are known beforehand.
    """

    def __init__(self, equation: Equation, inquiry: Inquiry | None) -> None:
        self.quantities = inquiry.quantities if inquiry and inquiry.quantities else None
        self.functions: dict[int, Callable[[Floats], Floats]] = {}
        for index, functional in self.quantities.fixed if self.quantities else ():
            if functional.kind is FunctionalKind.VALUE:
                self.functions[index] = partial(equation.kernel, equation.domain.clip(point_of(functional)))
            elif functional.kind is FunctionalKind.INTEGRAL and functional.arguments[0].op != "complex":
                integrand = Integrand(functional.arguments[0], equation.dimension)
                if integrand.is_linear:
                    self.functions[index] = integrand.weight

    def __call__(self, points: Floats) -> Floats:
        """(functions, n)"""
        return np.reshape([function(points) for function in self.functions.values()], (-1, points.shape[1]))


class _Evaluator(PlainEvaluator):
    def __init__(
        self, solution: Solution, watch: Watch, stretch: Stretch, bias: float, u_at: Callable[[Floats], Floats]
    ) -> None:
        assert watch.quantities is not None
        super().__init__(solution, watch.quantities, bias, u_at)
        self._watched = dict(zip(watch.functions, zip(*stretch.watched, strict=True), strict=True))
        self.hits: dict[int, float] = {}

    def value_at(self, index: int, point: Floats) -> Evaluation:
        if index not in self._watched:
            return super().value_at(index, point)
        average, _, self.hits[index] = self._watched[index]
        solution = self.solution
        return Evaluation(solution.equation.forcing_at(point)[0] + solution.factor * solution.mass * average)

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        if index in self._watched:
            average, size, self.hits[index] = self._watched[index]
            return Evaluation(self.solution.mass * average, size=self.solution.mass * size)
        if integrand.is_linear and isinstance(self.solution.function, KernelSum):
            shares = self.solution.function.weights[:, 0] / self.solution.function.weights.sum()
            sizes = np.abs(integrand.weight(self.solution.function.nodes))
            smallest = np.abs(shares[shares != 0]).min()  # that of one point, or more where points have merged
            self.hits[index] = np.nan_to_num((shares @ sizes) ** 2 / (shares @ sizes**2) / smallest)
        return super().integral(index, integrand)


class _Jackknife:
    """The solution as it would be without one stretch of the run.

    power: how the mass or the eigenvalue goes with the run's scalar: -1, 0 or 1.
    """

    def __init__(self, solution: Solution, watch: Watch, whole: Stretch, power: int) -> None:
        self._solution, self._watch, self._whole, self._power = solution, watch, whole, power
        self._by_batch: dict[bytes, Floats] = {}

    def _u_at(self, x: Floats, kept: Floats, scale: float) -> Floats:
        if x.tobytes() not in self._by_batch:
            self._by_batch[x.tobytes()] = batch_values(self._solution, x)
        forcing = self._solution.equation.forcing_at(x)
        return np.asarray(forcing + scale * (self._by_batch[x.tobytes()][:, kept].mean(axis=1) - forcing))

    def evaluator(self, stretch: Stretch, left_out: int, errors: Estimates, bias: float) -> _Evaluator:
        solution, function, batch = self._solution, self._solution.function, self._solution.arrays["batch"]
        assert isinstance(function, KernelSum) and solution.mass is not None
        growth = (stretch.scalar / self._whole.scalar) ** self._power if self._power else 1.0
        scale = 1 / growth if solution.eigenvalues else growth
        weights = function.weights * (batch != left_out)[:, None]
        version = replace(
            solution,
            function=KernelSum(function.nodes, scale * weights * function.weights.sum() / (weights.sum() + TINY)),
            mass=solution.mass * (1 if solution.eigenvalues else growth),
            eigenvalues=solution.eigenvalues and [solution.eigenvalues[0] * growth],
            mean=stretch.mean.tolist(),
            variance=stretch.variance.tolist(),
            stderr=errors,
        )
        u_at = partial(self._u_at, kept=np.unique(batch) != left_out, scale=scale)
        return _Evaluator(version, self._watch, stretch, bias, u_at)


def _beyond_the_run(solution: Solution, seen: float) -> tuple[Estimates, float]:
    """The errors of the mass and the eigenvalue that no stretch shows, such as that of ∫φ, and their relative size."""
    assert solution.stderr is not None and solution.mass
    mass, none = (solution.stderr.mass or 0) / solution.mass, [0.0] * solution.equation.dimension
    if not solution.eigenvalues:
        mass = float(np.sqrt(max(0, mass**2 - seen**2)))
        return Estimates(mass * solution.mass, none, none), mass
    assert solution.stderr.eigenvalues is not None
    eigenvalue = float(np.sqrt(max(0, (solution.stderr.eigenvalues[0] / solution.eigenvalues[0]) ** 2 - seen**2)))
    return Estimates(mass * solution.mass, none, none, [eigenvalue * solution.eigenvalues[0]]), mass + eigenvalue


def findings_on(name: str, answer: Answer, hits: float, target: float | None, advice: str) -> list[Finding]:
    if hits < _FEWEST_HITS:
        sentence = (
            f"'{name}' rests on about {hits:.0f} point(s), so neither its value nor its error holds: "
            f"it is decided far out in a tail, or its integral diverges. {advice}"
        )
        return [Finding(Code.QUANTITY_UNKNOWN, sentence)]
    if not answer.error <= _UNKNOWN * answer.size:
        return [Finding(Code.QUANTITY_UNKNOWN, f"'{name}' is not known to within {_UNKNOWN:.0%}. {advice}")]
    if target is not None and answer.error > _FAR_SHORT * target * answer.size:
        return [Finding(Code.ROUGH_QUANTITY, f"'{name}' is short of the precision aimed at: see its ±. {advice}")]
    return []


def answered(
    solution: Solution,
    watch: Watch,
    averager: Averager,
    burn_in: float,
    *,
    power: int,
    bias: float,
    target: float | None,
    setting: str,
) -> Solution:
    """The solution with its `report`.

    Each quantity is computed again with each stretch of the run left out. The spread of those values gives its standard
    error, and their mean's distance from the whole's its bias, however nonlinear it is.

    bias: relative, of a finite cloud. setting: what a user raises for a longer run.
    """
    if watch.quantities is None or solution.stderr is None:
        return solution
    (whole, *stretches), average = averager.stretches(burn_in, BATCHES), averager.average(burn_in)
    errors, unseen = _beyond_the_run(solution, abs(power * average.errors[0] / (average.values[0] or 1)))
    jackknife, graphs = _Jackknife(solution, watch, whole, power), watch.quantities.usual
    evaluator = jackknife.evaluator(whole, -1, errors, bias + unseen)
    answers = graphs.answers(evaluator)
    others = [graphs.values(jackknife.evaluator(stretch, index, errors, 0)) for index, stretch in enumerate(stretches)]
    findings, advice = [], f"Raise '{setting}'{or_nystrom(solution.equation.dimension)}"
    for name, answer in answers.items():
        values = np.array([one[name] for one in others])
        spread = STUDENT * np.sqrt(len(values) - 1) * values.std()
        curvature = (len(values) - 1) * abs(values.mean() - answer.value)  # the bias of a nonlinear function of noise
        answers[name] = answer._replace(error=float(np.linalg.norm([spread, curvature, answer.error])))
        hits = min((count for index, count in evaluator.hits.items() if answer.slopes[index] > 0), default=np.inf)
        findings += findings_on(shown_name(name), answers[name], hits, target, advice)
        if hits < 1:
            answers[name] = answer._replace(error=np.inf)
    return judge(with_answers(solution, answers), findings)
