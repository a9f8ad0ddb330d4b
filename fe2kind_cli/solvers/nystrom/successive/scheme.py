"""Estimate an error from the distance between each solution and the one before.

That gap measures the coarser solution's error. What is left in the finer one is the sum of the gaps that are still to
come, which is foreseen from how they have fallen so far. A kind of layout says where to compare, how far its gaps can
be trusted, and what all its solutions would miss alike.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.questions.quantities import Answer, Evaluation
from fe2kind_cli.questions.scope import Functional, FunctionalKind
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.patches import patch_error
from fe2kind_cli.solvers.nystrom.questions.evaluator import Evaluator
from fe2kind_cli.solvers.nystrom.questions.mode import Asking, FirstMode
from fe2kind_cli.solvers.nystrom.refinement import Assessment
from fe2kind_cli.solvers.nystrom.successive.comparison import ALIKE, Sampled, distance
from fe2kind_cli.solvers.nystrom.successive.spread import moment_gaps, spread_of
from fe2kind_cli.solvers.verdict import Finding
from fe2kind_cli.work import Work

ROUNDING = 1e-15  # times the condition number
_COMPARED = (FunctionalKind.VALUE, FunctionalKind.LEFT_VALUE, FunctionalKind.INTEGRAL, FunctionalKind.ROOT)
_REPEATED = 1e-3  # the first mode of so close a pair of eigenvalues is not compared by its moments


class Caution(NamedTuple):
    """How far a sequence of gaps is believed."""

    safety: float  # on the sum of the gaps that are still to come
    least: float  # that a gap is multiplied by
    most: float
    fastest_fall: float = np.inf  # a gap that has fallen by more than this may be small by chance
    needs_two_gaps: bool = False

    def times(self, margin: float) -> "Caution":
        return self._replace(safety=margin * self.safety, least=margin * self.least, most=margin * self.most)

    def remaining(self, gap: float, before: float) -> float:
        """The error that is left after a gap, if the gaps go on falling as a geometric series from the one before."""
        if not np.isfinite(before):
            return np.inf if self.needs_two_gaps else self.most * gap
        factor = np.clip(self.safety * gap / max(before - gap, TINY), self.least, self.most)
        return float(factor * max(gap, before / self.fastest_fall))


class Hidden(NamedTuple):
    """What no gap between two solutions shows. Errors are relative."""

    error: float
    findings: list[Finding]
    integral_tails: dict[int, float]  # past the nodes, for each integral of the report
    slow_integrals: set[int]  # those whose tails fall too slowly to be held to the tolerance


class Inspection(ABC):
    """What a kind of layout can tell of one solution by itself.

    points, values: (d, m) and (m, modes), where it is compared with the one before, and its values there.
    """

    discrete: Discrete
    function: Function
    points: Floats
    values: Floats
    floor: float
    caution: Caution
    eigenvalue_caution: Caution | None = None  # if the eigenvalues are to have an error from their own gaps
    most_alike: float = ALIKE  # see `distance`
    is_exact = False  # nothing is left to refine
    decays = True
    moment_tails: Sequence[float] = (0.0, 0.0, 0.0)  # past the nodes, for each moment that is known to exist
    held_moments = 3  # how many of those are held to the tolerance

    @abstractmethod
    def hidden(self, evaluator: Evaluator | None) -> Hidden:
        """evaluator: it has evaluated the report once, so that the terms of its integrals are known."""

    def further_gap(self, before: Discrete) -> float:
        return 0.0


Seen = TypeVar("Seen", bound=Inspection)


@dataclass(frozen=True, kw_only=True, eq=False)
class SuccessiveAssessment(Assessment, Generic[Seen]):
    inspection: Seen
    gap: float
    gap_before: float
    eigenvalue_gap: float
    function_before: Function | None


def _finite_or_inf(error: float) -> float:
    return float(np.nan_to_num(error, nan=np.inf, posinf=np.inf))


class SuccessiveScheme(ABC, Generic[Seen]):
    def __init__(self, equation: Equation, tolerance: float, work: Work, asking: Asking) -> None:
        self.equation, self.tolerance, self._work, self._asking = equation, tolerance, work, asking
        self._before: SuccessiveAssessment[Seen] | None = None

    @abstractmethod
    def inspect(self, discrete: Discrete) -> Seen: ...

    @abstractmethod
    def optional_error(self, discrete: Discrete, error: float, floor: float, of_eigenvalues: float) -> float:
        """Above the tolerance if more digits are cheap enough to go on for."""

    def _gaps(self, seen: Seen, before: SuccessiveAssessment[Seen]) -> tuple[float, Floats, float]:
        """From the solution before: in the values, in each moment (3,), and in the eigenvalues."""
        ours, theirs, modes = seen.discrete, before.discrete, self.equation.modes
        values = before.inspection.values
        if before.inspection.points is not seen.points:
            values = before.inspection.function.values(self.equation, seen.points)
            self._work.operations(seen.points.shape[1] * theirs.operator.point_cost)
        sampled = Sampled(seen.values, ours.eigenvalues), Sampled(values, theirs.eigenvalues)
        gap = max(distance(*sampled, modes, seen.most_alike), seen.further_gap(theirs))

        of_moments = np.zeros(3)
        is_repeated = modes > 1 and abs(ours.factors[1] / ours.factors[0] - 1) < _REPEATED
        if seen.decays and not is_repeated:
            spreads = [spread_of(one.operator.nodes, one.operator.weights, one.first) for one in (ours, theirs)]
            of_moments = moment_gaps(spreads[0], spreads[1], either_sign=ours.eigenvalues is not None)
        if ours.eigenvalues is None or theirs.eigenvalues is None or len(theirs.eigenvalues) < modes:
            return gap, of_moments, gap
        moved = np.abs(ours.eigenvalues[:modes] - theirs.eigenvalues[:modes]).max()
        return gap, of_moments, float(moved / abs(ours.eigenvalues[0]))

    def _answers(
        self, evaluator: Evaluator, error: float, factor: float, hidden: Hidden
    ) -> tuple[dict[str, Answer], float]:
        """The answers, and the largest relative error of the functionals that are held to the tolerance.

        error: the solution's, which every functional shares. factor: what the solution's gap was multiplied by.
        """
        before, held = None, [0.0]
        if self._before is not None and self._before.evaluator is not None and np.isfinite(factor):
            before = evaluator.for_coarser(self._before.evaluator.mode)

        def evaluate(index: int, functional: Functional) -> Evaluation:
            found = evaluator(index, functional)
            if functional.kind not in _COMPARED:
                return found
            size, own = max(found.size, abs(found.value)) + TINY, factor and np.inf
            if before is not None:
                # As far as the quadrature explains the gap, finer nodes for u would not close it.
                own = factor * max(0, abs(found.value - before(index, functional).value) - found.error)
            own += hidden.integral_tails.get(index, 0) * size
            if index not in hidden.slow_integrals and functional.kind is not FunctionalKind.LEFT_VALUE:
                held.append(own / size)
            return found._replace(error=found.error + max(own, error * size))

        answers = evaluator.quantities.graphs(evaluator.is_complex).answers(evaluate)
        return answers, _finite_or_inf(np.max(held))

    def assess(self, discrete: Discrete) -> SuccessiveAssessment[Seen]:
        """Estimate one solution's error, and remember it for the next.

        1. The gap from the solution before gives the discretisation's error.
        2. To that is added what every solution misses alike: cuts, unseen mass, patches and rounding.
        3. The eigenvalues, slowly converging moments and the report's quantities each have a gap of their own.
        """
        operator, before, seen = discrete.operator, self._before, self.inspect(discrete)
        gap = eigenvalue_gap = from_gaps = 0.0 if seen.is_exact else np.inf
        of_moments = np.full(3, gap)
        if before is not None and not seen.is_exact:
            gap, of_moments, eigenvalue_gap = self._gaps(seen, before)
            gap = max(gap, of_moments[: seen.held_moments].max(initial=0))
            from_gaps = seen.caution.remaining(gap, before.gap)

        spread, evaluator = spread_of(operator.nodes, operator.weights, discrete.first), None
        if self._asking.quantities is not None:
            exact = Moments(spread.centre, [operator.weights] * 3 * seen.decays, [0 * scale for scale in spread.scales])
            mode, asking = FirstMode.of(discrete, exact), self._asking
            evaluator = Evaluator(mode, self._asking.quantities, asking.left, self.tolerance, from_gaps)
            evaluator.values()
        hidden = seen.hidden(evaluator)
        of_patches, about_patches = patch_error(discrete, self.tolerance)
        unshown = hidden.error + of_patches + seen.floor + discrete.least_error + (not discrete.is_confirmed)
        error = _finite_or_inf(from_gaps + unshown)
        if discrete.defies_perron(np.ones(operator.size, bool) if operator.spaces[0].grid else None):
            error = max(error, 1.0)
        of_eigenvalues = error
        if before is not None and seen.eigenvalue_caution is not None and error < 1:
            of_eigenvalues = min(
                error, seen.eigenvalue_caution.remaining(eigenvalue_gap, before.eigenvalue_gap) + unshown
            )

        # A moment whose tail falls as a power has an error of its own.
        own = [seen.caution.most * of_moments[power] + tail for power, tail in enumerate(seen.moment_tails)]
        own[: seen.held_moments] = [0.0] * seen.held_moments
        errors = [scale * (error + more) for scale, more in zip(spread.scales, own, strict=False)]
        moments = Moments(spread.centre, [operator.weights] * len(own), errors, diverges=not seen.decays)
        eigenvalue_errors, answers = None, dict[str, Answer]()
        if discrete.eigenvalues is not None:
            eigenvalue_errors = [of_eigenvalues * abs(discrete.eigenvalues[0])] * self.equation.modes
        if evaluator is not None:
            evaluator.mode.moments, evaluator.eigenvalue_errors = moments, eigenvalue_errors or []
            factor = from_gaps if not 0 < from_gaps < np.inf else min(seen.caution.most, from_gaps / (gap + TINY))
            answers, held = self._answers(evaluator, error, factor, hidden)
            error = max(error, held)
        self._before = SuccessiveAssessment(
            discrete=discrete,
            error=error,
            floor=seen.floor + discrete.least_error,
            moments=moments,
            eigenvalue_errors=eigenvalue_errors,
            optional_error=self.optional_error(discrete, error, seen.floor, of_eigenvalues),
            evaluator=evaluator,
            answers=answers,
            findings=hidden.findings + about_patches,
            inspection=seen,
            gap=gap,
            gap_before=np.inf if before is None else before.gap,
            eigenvalue_gap=eigenvalue_gap,
            function_before=before.inspection.function if before else None,
        )
        return self._before
