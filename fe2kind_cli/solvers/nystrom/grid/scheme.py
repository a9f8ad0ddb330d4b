"""Choose the grids, and make a Solution of the best."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.poles import pole_order
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import SolveError
from fe2kind_cli.operators.base import TooLargeError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.sampled import MOST_DENSE_NODES, GridOperator
from fe2kind_cli.quadrature.boxes import row_integrals
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.solvers.nystrom.grid.answers import finer_rules, from_finer_rules
from fe2kind_cli.solvers.nystrom.grid.assessment import GridAssessment, GridAssessor
from fe2kind_cli.solvers.nystrom.grid.marginals import marginals
from fe2kind_cli.solvers.nystrom.grid.moving import MovableGrid
from fe2kind_cli.solvers.nystrom.grid.placement import GENTLE, evenly_finer, next_grid, strong_ratio, turned_grid
from fe2kind_cli.solvers.nystrom.grid.reading import GridReader
from fe2kind_cli.solvers.nystrom.grid.start import around, first_grid, is_oblique
from fe2kind_cli.solvers.nystrom.reading import Asking
from fe2kind_cli.solvers.nystrom.refinement import Extras, Step
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.work import Work

_CHEAP_NODES = 900  # below this size, two more digits than were asked for cost next to nothing
_MOST_TURNS = 4
_RESIDUAL_POINTS = 64
_RESIDUAL_PAIRS = 1.5e8  # a residual that would cost more is not measured


class GridScheme:
    direct = False

    def __init__(self, equation: Equation, tolerance: float, work: Work, asking: Asking) -> None:
        self._asking = asking
        self.equation, self.tolerance, self._work = equation, tolerance, work
        self._before: GridAssessment | None = None
        self._turns, self._strong_step = 0, True

    def first(self) -> GridOperator:
        try:
            return GridOperator(
                self.equation, first_grid(self.equation, self.tolerance, self._asking), self._work, self.tolerance
            )
        except TooLargeError:
            raise SolveError("even the coarsest grid is too large: the formulas have too many breaks.") from None

    def assess(self, discrete: Discrete) -> GridAssessment:
        assessment = GridAssessor(self.equation, discrete, self.tolerance, self._strong_step, self._asking).assess(
            self._before
        )
        if discrete.operator.size < _CHEAP_NODES and assessment.error > 10 * assessment.floor:
            assessment = replace(assessment, pursued=100 * assessment.error)
        self._before = assessment
        return assessment

    def limit_advice(self) -> str:
        facts = traits(self.equation)
        return ". wgf may do better" if facts.negative is None and self.equation.modes == 1 and not facts.rough else ""

    def next_step(self, assessment: GridAssessment) -> Step:
        operator, equation = assessment.discrete.operator, self.equation
        assert isinstance(operator, GridOperator)
        if self._turns < _MOST_TURNS and not assessment.needs.aliasing.gross:
            turned = turned_grid(equation, operator, assessment.discrete.first, self.tolerance)
            if turned is not None:
                self._turns += 1
                return self._step(operator, turned)
        goal = self.tolerance if assessment.error > self.tolerance else self.tolerance / 100
        ratios = [strong_ratio(equation.dimension), GENTLE]
        # This grid will do, and the next only confirms it.
        if assessment.foreseen < goal / 5 and not traits(equation).rough:
            ratios = [GENTLE]
        for ratio in ratios:
            finer = next_grid(equation.domain, operator.grid, assessment.needs, goal, ratio)
            if traits(equation).rough:
                finer = evenly_finer(finer, operator.grid, ratio)
            if not operator.dense or finer.rough_size < MOST_DENSE_NODES:
                break
        # A grid that spreads further is coarser at its ends.
        spreads = any(new.growth > old.growth for new, old in zip(finer.axes, operator.grid.axes, strict=True))
        self._strong_step = ratio > GENTLE and not spreads and not assessment.needs.postpones_refinement
        return self._step(operator, finer)

    def extras(self, best: GridAssessment) -> Extras:
        reader, answers, operator = best.reader, best.answers, best.discrete.operator
        assert isinstance(operator, GridOperator)
        if reader is not None and any(is_oblique(one, self.equation) for one in reader.quantities.integrands):
            readers = [GridReader(reader.subject, operator.subtract, rule) for rule in finer_rules(operator.grid)]
            answers = from_finer_rules(answers, readers, best.error)
        return Extras(best.discrete.function, answers)

    def completed(self, solution: Solution, best: GridAssessment) -> Solution:
        assert isinstance(best.discrete.operator, GridOperator)
        grid, u, arrays = best.discrete.operator.grid, best.discrete.first, solution.arrays
        if self.equation.dimension > 2:
            top = np.abs(u).argmax()
            scale = solution.values(grid.nodes[:, [top]])[0, 0] / u[top]
            arrays = arrays | marginals(grid, (scale * grid.weights * u).real, solution.window)
        return replace(solution, residual=_residual(solution, grid), arrays=arrays)

    def error_profile(self, best: GridAssessment) -> Callable[[Floats], Floats]:
        return lambda x: np.full(x.shape[1], best.error)

    def movable(self, best: GridAssessment) -> MovableGrid:
        return MovableGrid(self.equation, best.discrete, best.moments, self._asking.quantities)

    def _step(self, operator: GridOperator, finer: Grid) -> Step:
        points = self._asking.points
        if points is not None and points.size and self._before is not None and not self._before.moments.rules:
            # A solution that decays is within its error of 0 outside the grid. Any other must be followed there.
            finer = around(self.equation.domain, finer, finer.to_coordinates(points), np.zeros(points.shape))
        # A sparse matrix keeps the length of its rows when only the reach grows. The operator checks its own cost.
        return Step(finer, (finer.rough_size / operator.grid.rough_size) ** (1.5 if operator.dense else 1.0))


def _residual(solution: Solution, grid: Grid) -> float | None:
    """The relative residual at scattered points, with the integral taken on a different grid."""
    equation, domain = solution.equation, solution.equation.domain
    axes = [
        replace(axis, step=1.04 * axis.step, fewest=tuple(count + 1 for count in axis.counts)) for axis in grid.axes
    ]
    other = Grid(tuple(axes), grid.frame)
    if other.rough_size**2 > _RESIDUAL_PAIRS:
        return None
    low, high = solution.window
    x = Box(low + 0.2 * (high - low), high - 0.2 * (high - low)).scatter(_RESIDUAL_POINTS)
    here = solution.values(x)[:, 0]
    masses = np.column_stack([other.weights * solution.values(other.nodes)[:, 0], other.weights])
    integrals, sums = equation.kernel.apply(x, other.nodes, masses).T
    if traits(equation).rough and domain.bounded:
        integrals = integrals + here * (row_integrals(equation.kernel, x, domain, pole_order(equation)) - sums)
    defect = here - equation.forcing_at(x) - solution.factor * integrals
    return float(np.linalg.norm(defect) / (np.linalg.norm(here) + TINY))
