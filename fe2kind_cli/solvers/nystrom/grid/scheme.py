"""Choose the grids, and complete the Solution of the best."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import TINY
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.sampled import MOST_DENSE_NODES, GridOperator
from fe2kind_cli.operators.spaces import Space
from fe2kind_cli.quadrature.boxes import row_integrals
from fe2kind_cli.quadrature.following import curves_of, following
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.solvers.nystrom.grid.inspection import GridInspection
from fe2kind_cli.solvers.nystrom.grid.marginals import marginals
from fe2kind_cli.solvers.nystrom.grid.placement import GENTLE_RATIO, evenly_finer, next_grid, strong_ratio, turned_grid
from fe2kind_cli.solvers.nystrom.grid.start import around, first_grid
from fe2kind_cli.solvers.nystrom.questions.mode import Asking, FirstMode
from fe2kind_cli.solvers.nystrom.refinement import Extras, NodeErrors, Step
from fe2kind_cli.solvers.nystrom.successive.scheme import SuccessiveAssessment, SuccessiveScheme
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.work import Work

_CHEAP_NODES, _BONUS = 900, 100.0  # below this size, two more digits than were asked for cost next to nothing
_MOST_TURNS = 4  # of the grid's axes, lest it chase a solution that is not resolved yet
_FAST = 0.02  # gaps that fall by this much in a step fall geometrically, and the next can be foreseen
_MOSTLY_CUT = 0.3  # of the error: if a slow tail's cut causes more, that is given as the reason for a miss
_MAPPED_NODES = 1500  # at which the gap is measured, to map the error of a solution that does not decay
_RESIDUAL_POINTS, _RESIDUAL_PAIRS = 64, 1.5e8  # a residual that would cost more pairs is not measured

GridAssessment = SuccessiveAssessment[GridInspection]


def _operator_of(assessment: GridAssessment) -> GridOperator:
    assert isinstance(assessment.discrete.operator, GridOperator)
    return assessment.discrete.operator


class GridScheme(SuccessiveScheme[GridInspection]):
    def __init__(self, equation: Equation, tolerance: float, work: Work, asking: Asking) -> None:
        super().__init__(equation, tolerance, work, asking)
        self._turns, self._is_strong_step = 0, True
        self._left_out_before = np.inf  # by the grid before the last one

    def first(self) -> GridOperator:
        grid = first_grid(self.equation, self.tolerance, self._asking)
        try:
            return GridOperator(self.equation, grid, self._work, self.tolerance)
        except TooLargeError:
            raise SolveError("even the coarsest grid is too large: the formulas have too many breaks.") from None

    def inspect(self, discrete: Discrete) -> GridInspection:
        if self._before is not None:
            self._left_out_before = self._before.inspection.cut.lost + self._before.inspection.unseen.error
        return GridInspection(discrete, self.tolerance, self._asking.points, self._is_strong_step)

    def optional_error(self, discrete: Discrete, error: float, floor: float, of_eigenvalues: float) -> float:
        is_cheap = discrete.operator.size < _CHEAP_NODES and 10 * floor < error < np.inf
        return _BONUS * error if is_cheap else 0.0

    def assess(self, discrete: Discrete) -> GridAssessment:
        found = super().assess(discrete)
        cut = found.inspection.cut
        return replace(found, truncated=bool(cut.lost > _MOSTLY_CUT * found.error and found.inspection.is_slow(cut)))

    def limit_advice(self) -> str:
        facts = traits(self.equation)
        return ". smc may do better" if facts.negative is None and self.equation.modes == 1 and not facts.rough else ""

    def next_step(self, assessment: GridAssessment) -> Step:
        operator, equation, gap = _operator_of(assessment), self.equation, assessment.gap
        needs = assessment.inspection.needs(is_truncation=gap <= self._left_out_before)
        if self._turns < _MOST_TURNS and not needs.aliasing.gross:
            turned = turned_grid(equation, operator, assessment.discrete.first, self.tolerance)
            if turned is not None:
                self._turns += 1
                return self._step(assessment, turned)

        goal = self.tolerance if assessment.error > self.tolerance else self.tolerance / _BONUS
        is_even = traits(equation).rough or curves_of(equation)[0] is not None  # the indicators see neither
        ratios = [strong_ratio(equation.dimension), GENTLE_RATIO]
        is_falling_fast = gap < _FAST * assessment.gap_before < np.inf
        if is_falling_fast and gap * gap / assessment.gap_before < goal / 5 and not is_even:
            ratios = [GENTLE_RATIO]  # this grid will do, and the next only confirms it
        for ratio in ratios:
            finer = next_grid(equation.domain, operator.grid, needs, goal, ratio)
            if is_even:
                finer = evenly_finer(finer, operator.grid, ratio)
            if not operator.dense or finer.rough_size < MOST_DENSE_NODES:
                break
        # A grid that spreads further is coarser at its ends.
        spreads = any(new.growth > old.growth for new, old in zip(finer.axes, operator.grid.axes, strict=True))
        self._is_strong_step = ratio > GENTLE_RATIO and not spreads and (is_even or not needs.postpones_refinement)
        return self._step(assessment, finer)

    def _step(self, assessment: GridAssessment, finer: Grid) -> Step:
        operator, points = _operator_of(assessment), self._asking.points
        if points is not None and points.size and not assessment.moments.rules:
            # A solution that decays is within its error of 0 outside the grid. Any other must be followed there.
            finer = around(self.equation.domain, finer, finer.to_coordinates(points), np.zeros(points.shape))
        growth = following(finer, curves_of(self.equation)[0]).rough_size / operator.grid.rough_size
        # A sparse matrix keeps the length of its rows when only the reach grows. The operator checks its own cost.
        return Step(finer, growth ** (1.5 if operator.dense else 1.0))

    def extras(self, best: GridAssessment) -> Extras:
        return Extras(best.inspection.function)

    def node_errors(self, best: GridAssessment) -> NodeErrors:
        """Where u does not decay, the stated error holds near the centre. Further out, the gap there counts too."""
        operator, u, watched = _operator_of(best), best.discrete.first, best.inspection.watched
        scale = np.maximum(np.abs(u), np.abs(u[watched]).max())
        if best.inspection.decays or best.function_before is None:
            return NodeErrors(best.error * scale, scale, watched)
        chosen = np.union1d(evenly(np.arange(operator.size), _MAPPED_NODES), np.argmax(np.abs(u) * watched))
        before, inner = best.function_before.values(self.equation, operator.nodes[:, chosen])[:, 0], watched[chosen]
        if best.discrete.eigenvalues is not None:
            before = before * np.vdot(before[inner], u[chosen][inner]) / np.vdot(before[inner], before[inner])
        sample = Space(operator.nodes[:, chosen], operator.weights[chosen], grid=operator.grid)
        gaps = (np.abs(before - u[chosen]) / scale[chosen])[sample.nearest(operator.nodes)]
        return NodeErrors(np.fmax(best.error, gaps) * scale, scale, watched)

    def completed(self, solution: Solution, best: GridAssessment) -> Solution:
        operator, arrays = _operator_of(best), solution.arrays
        if self.equation.dimension > 2:
            masses = operator.weights * FirstMode.of(best.discrete, best.moments).u.real
            arrays = arrays | marginals(operator.grid, masses, solution.window)
        return replace(solution, residual=_residual(solution, operator), arrays=arrays)


def _residual(solution: Solution, operator: GridOperator) -> float | None:
    """The relative residual at scattered points, with the integral taken on a slightly different grid."""
    equation = solution.equation
    other = following(operator.grid.finer(1 / 1.04, 1), curves_of(equation)[0])
    if other.rough_size**2 > _RESIDUAL_PAIRS:
        return None
    low, high = solution.window
    x = Box(low + 0.2 * (high - low), high - 0.2 * (high - low)).scatter(_RESIDUAL_POINTS)
    here = solution.values(x)[:, 0]
    masses = np.column_stack([other.weights * solution.values(other.nodes)[:, 0], other.weights])
    integrals, sums = equation.kernel.apply(x, other.nodes, masses).T
    if operator.subtract:
        integrals = integrals + here * (row_integrals(equation.kernel, x, equation.domain, pole_order(equation)) - sums)
    defect = here - equation.right_hand_side(x, solution.factor, integrals)
    return float(np.linalg.norm(defect) / (np.linalg.norm(here) + TINY))
