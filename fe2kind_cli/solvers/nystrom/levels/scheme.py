"""Refine level by level. The error is the distance from the level before, and what is foreseen of those to come."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.domains.shapes import Shape, Sites
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.stationary import is_kinked, separated
from fe2kind_cli.equation.probing.traits import place_text
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.base import TooLargeError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.fourier import UnsuitedError
from fe2kind_cli.operators.functions import Function
from fe2kind_cli.operators.galerkin import GalerkinOperator
from fe2kind_cli.operators.levels import LevelOperator
from fe2kind_cli.operators.scattered import ScatteredOperator
from fe2kind_cli.operators.subspace import ALIKE
from fe2kind_cli.questions.quantities import Answer, Evaluation
from fe2kind_cli.questions.scope import Functional, FunctionalKind
from fe2kind_cli.solvers.nystrom.comparison import Sampled, distance
from fe2kind_cli.solvers.nystrom.grid.answers import from_finer_rules
from fe2kind_cli.solvers.nystrom.grid.edges import HALF_STEP
from fe2kind_cli.solvers.nystrom.grid.marginals import planes
from fe2kind_cli.solvers.nystrom.levels import choice
from fe2kind_cli.solvers.nystrom.levels.reading import LevelReader, MovableLevel, fine_rule, has_breaks
from fe2kind_cli.solvers.nystrom.moments import Moments
from fe2kind_cli.solvers.nystrom.patches import patch_error
from fe2kind_cli.solvers.nystrom.reading import Asking, Subject, nodal
from fe2kind_cli.solvers.nystrom.refinement import Assessment, Extras, Step
from fe2kind_cli.solvers.nystrom.spread import moment_gaps, spread_of
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding
from fe2kind_cli.work import Work

_INSIDE, _OUTERMOST = 1200, 60  # points at which levels are compared: all over the domain, and at its tips
_SAFETY = 2.0  # on the sum of the gaps that are still to come
_LEAST_CAUTION, _MOST_CAUTION = 0.7, 6.0  # that a gap is multiplied by
_LEAP = 8.0  # a gap that has fallen by more than this may be small by chance
_ROUNDING = 1e-15  # times the condition number
_REPEATED = 1e-3  # the first mode of so close a pair is not compared by its moments
_FINE_RULES = 3


@dataclass(frozen=True, kw_only=True, eq=False)
class LevelAssessment(Assessment):
    function: Function
    sampled: Sampled
    gap: float
    eigenvalue_gap: float


def _compared_at(equation: Equation) -> Floats:
    domain, d = equation.domain, equation.dimension
    inside = domain.scatter(_INSIDE)
    if isinstance(domain, Box):
        return np.hstack([inside, domain.from_unit(grid_points([np.array([0, 0.03, 0.3, 0.6, 1])] * d))])
    assert isinstance(domain, Shape)
    candidates = domain.rule(32)[0] if domain.vertices is None else domain.vertices
    offsets = (candidates - domain.low[:, None]) / (domain.high - domain.low + TINY)[:, None]
    tips = [(direction @ offsets).argmax() for direction in np.random.default_rng(0).standard_normal((_OUTERMOST, d))]
    return np.hstack([inside, candidates[:, np.unique(tips)]])


def _bounded(gap: float, before: float, step_gain: float) -> float:
    """What is left after a gap, if the gaps go on falling as they did. The first is treated with the most caution."""
    if not np.isfinite(before):
        return _MOST_CAUTION * gap
    gap = max(gap, before / step_gain)
    return float(gap * np.clip(_SAFETY * gap / max(before - gap, TINY), _LEAST_CAUTION, _MOST_CAUTION))


class LevelScheme:
    direct = False

    def __init__(self, equation: Equation, tolerance: float, work: Work, asking: Asking) -> None:
        self.equation, self.tolerance, self._work, self._asking = equation, tolerance, work, asking
        self._points = _compared_at(equation)
        self._before: LevelAssessment | None = None
        self._is_erratic, self._aim = choice.is_erratic(equation), choice.aim(equation, tolerance)

    def first(self) -> LevelOperator:
        def made(kind: type[LevelOperator]) -> LevelOperator:
            accuracy = self.tolerance if kind is GalerkinOperator else self._aim
            return kind(self.equation, choice.first_resolution(self.equation, kind), accuracy, self._work)

        try:
            return made(choice.kind_for(self.equation))
        except UnsuitedError:
            return made(ScatteredOperator)
        except TooLargeError:
            raise SolveError("even the first nodes are too many. Ask for fewer 'modes'.") from None

    def _floor(self, discrete: Discrete) -> float:
        condition = 10.0 if discrete.resolvent is None else discrete.resolvent.condition
        values, modes = discrete.values[:, : self.equation.modes], self.equation.modes
        leftovers = np.abs(discrete.leftovers(modes)).max(axis=0) / (np.abs(values).max(axis=0) + TINY)
        boundary = self.equation.domain.unresolved if isinstance(self.equation.domain, Shape) else 0.0
        if discrete.eigenvalues is None:
            return float((_ROUNDING + leftovers[0]) * condition + boundary)
        shares = np.abs(discrete.eigenvalues[:modes] * discrete.factors[0])
        return float(_ROUNDING * condition + (leftovers * shares).max() + boundary)

    def _unseen(self, operator: LevelOperator) -> list[Finding]:
        """A peak that is narrower than the spacing may be missed by every level alike."""
        parts = separated(self.equation)
        is_plain = self.equation.forcing is None and parts is not None and parts.is_plain  # the same everywhere
        if is_plain or isinstance(self.equation.domain, Sites):
            return []
        for centre, width in self.equation.landmarks:
            is_near = (np.abs(operator.nodes - centre[:, None]) < operator.spacing[:, None]).all(axis=0).any()
            if is_near and (width < HALF_STEP * operator.spacing).any():
                sentence = (
                    f"The formulas have a peak near x = {place_text(centre)} that is narrower than the nodes' spacing."
                )
                return [Finding(Code.UNSEEN_MASS, sentence)]
        return []

    def _gaps(self, discrete: Discrete, sampled: Sampled, before: LevelAssessment) -> tuple[float, float]:
        """From the level before: overall, and in the eigenvalues."""
        modes, ours, theirs = self.equation.modes, discrete.eigenvalues, before.discrete.eigenvalues
        gap = distance(sampled, before.sampled, modes, ALIKE)
        if ours is None or modes == 1 or abs(ours[1] / ours[0] - 1) > _REPEATED:
            spreads = [
                spread_of(one.operator.nodes, one.operator.weights, one.first) for one in (discrete, before.discrete)
            ]
            gap = max(gap, float(moment_gaps(spreads[0], spreads[1], either_sign=ours is not None).max()))
        if ours is None or theirs is None or len(theirs) < modes:
            return gap, gap
        return gap, float(np.abs(ours[:modes] - theirs[:modes]).max() / abs(ours[0]))

    def _answers(self, reader: LevelReader, error: float, caution: float) -> tuple[dict[str, Answer], float]:
        """With the largest relative error of the functionals that are held to the tolerance."""
        before, held = self._before.reader if self._before else None, [0.0]

        def read(index: int, functional: Functional) -> Evaluation:
            reading = reader(index, functional)
            if functional.kind not in (FunctionalKind.VALUE, FunctionalKind.LEFT_VALUE, FunctionalKind.INTEGRAL):
                return reading
            size = max(reading.size, abs(reading.value)) + TINY
            own = 0.0 if before is None else caution * abs(reading.value - before(index, functional).value)
            if functional.kind is FunctionalKind.VALUE or (
                functional.kind is FunctionalKind.INTEGRAL and not has_breaks(functional.arguments[0])
            ):
                held.append(own / size)
            return reading._replace(error=reading.error + max(own, error * size))

        return reader.quantities.graphs(reader.is_complex).answers(read), max(held)

    def assess(self, discrete: Discrete) -> LevelAssessment:
        equation, operator, eigenvalues = self.equation, discrete.operator, discrete.eigenvalues
        assert isinstance(operator, LevelOperator)
        if len(discrete.factors) < equation.modes:
            raise SolveError(f"there are only {len(discrete.factors)} points, and so no more modes than that.")
        function, floor, findings = discrete.function, self._floor(discrete), self._unseen(operator)
        sampled = Sampled(np.nan_to_num(function.values(equation, self._points), posinf=0, neginf=0), eigenvalues)
        gap = eigenvalue_gap = error = of_eigenvalues = 0.0 if operator.is_exact else np.inf
        if (before := self._before) is not None and not operator.is_exact:
            gap, eigenvalue_gap = self._gaps(discrete, sampled, before)
            leap = 1.0 if self._is_erratic else _LEAP if is_kinked(equation) else np.inf
            error = _bounded(gap, before.gap, leap) if np.isfinite(before.gap) or not self._is_erratic else np.inf
            of_eigenvalues = min(error, _SAFETY * _bounded(eigenvalue_gap, before.eigenvalue_gap, leap**2))
        hidden = floor + operator.neglected * (1.0 if discrete.resolvent is None else discrete.resolvent.condition)
        of_patches, about_patches = patch_error(equation, discrete, self.tolerance)
        hidden += of_patches
        error = float(np.nan_to_num(error + hidden, nan=np.inf, posinf=np.inf))
        error = max(error, 1.0) if findings or discrete.defies_perron(equation) else error
        of_eigenvalues = error if error >= 1 else of_eigenvalues + hidden
        spread = spread_of(operator.nodes, operator.weights, discrete.first)
        moments = Moments(spread.centre, [operator.weights] * 3, [scale * error for scale in spread.scales])
        eigenvalue_errors = None if eigenvalues is None else [of_eigenvalues * abs(eigenvalues[0])] * equation.modes
        reader, answers = None, dict[str, Answer]()
        if self._asking.quantities is not None:
            solution = nodal(equation, discrete, moments)
            reader = LevelReader(Subject(equation, self._asking.quantities, solution, self._asking.left), operator)
            reader.eigenvalue_error = (eigenvalue_errors or [0.0])[0]
            answers, held = self._answers(
                reader, error, 0.0 if operator.is_exact else min(_MOST_CAUTION, error / (gap + TINY))
            )
            error = max(error, held)
        pursued = error if equation.modes == 1 and isinstance(equation.domain, Shape) else of_eigenvalues
        found = LevelAssessment(
            discrete=discrete,
            error=error,
            floor=floor if operator.is_exact or discrete.resolvent is not None else 0.0,
            moments=moments,
            eigenvalue_errors=eigenvalue_errors,
            pursued=pursued / self._aim * self.tolerance,
            reader=reader,
            answers=answers,
            findings=findings + about_patches,
            function=function,
            sampled=sampled,
            gap=gap,
            eigenvalue_gap=eigenvalue_gap,
        )
        self._before = found
        return found

    def limit_advice(self) -> str:
        return ""

    def next_step(self, assessment: LevelAssessment) -> Step | str:
        operator = assessment.discrete.operator
        assert isinstance(operator, LevelOperator)
        if operator.is_exact:
            return "rounding errors allow no better"
        return Step(operator.resolution * operator.step, operator.step**operator.cost_exponent)

    def extras(self, best: LevelAssessment) -> Extras:
        reader, answers, operator = best.reader, best.answers, best.discrete.operator
        assert isinstance(operator, LevelOperator)
        if reader is not None and not operator.is_exact and any(map(has_breaks, reader.quantities.integrands)):
            rules = [fine_rule(operator, more) for more in range(_FINE_RULES)]
            readers = [LevelReader(reader.subject, operator, rule) for rule in rules]
            answers = from_finer_rules(answers, readers, best.error)
        return Extras(best.function, answers, details={"method": operator.name})

    def completed(self, solution: Solution, best: LevelAssessment) -> Solution:
        operator = best.discrete.operator
        if not isinstance(operator, GalerkinOperator) or self.equation.dimension < 3:
            return solution
        masses = operator.weights * nodal(self.equation, best.discrete, best.moments).u.real
        return replace(
            solution, arrays=solution.arrays | planes(operator.nodes, operator.weights, masses, solution.window)
        )

    def error_profile(self, best: LevelAssessment) -> Callable[[Floats], Floats]:
        return lambda x: np.full(x.shape[1], best.error)

    def movable(self, best: LevelAssessment) -> MovableLevel:
        return MovableLevel(self.equation, best.discrete, best.moments, self._asking.quantities)
