"""Refine an operator as a whole, level by level."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.probing.stationary import is_kinked, separated
from fe2kind_cli.equation.probing.traits import place_text
from fe2kind_cli.errors import SolveError
from fe2kind_cli.formula.program import Program
from fe2kind_cli.formula.rounding import rounding_error
from fe2kind_cli.operators.costs import TooLargeError
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.galerkin import GalerkinOperator
from fe2kind_cli.operators.levels import LevelOperator, UnsuitedError
from fe2kind_cli.operators.scattered import ScatteredOperator
from fe2kind_cli.operators.subspace import ALIKE
from fe2kind_cli.quadrature.following import curves_of
from fe2kind_cli.solvers.nystrom.grid.marginals import planes
from fe2kind_cli.solvers.nystrom.grid.truncation import HALF_STEP
from fe2kind_cli.solvers.nystrom.levels import choice
from fe2kind_cli.solvers.nystrom.questions.evaluator import Evaluator
from fe2kind_cli.solvers.nystrom.questions.mode import Asking, FirstMode
from fe2kind_cli.solvers.nystrom.refinement import Extras, NodeErrors, Step
from fe2kind_cli.solvers.nystrom.successive.scheme import (
    ROUNDING,
    Caution,
    Hidden,
    Inspection,
    SuccessiveAssessment,
    SuccessiveScheme,
)
from fe2kind_cli.solvers.solution import Solution
from fe2kind_cli.solvers.verdict import Code, Finding
from fe2kind_cli.work import Work

_INSIDE, _OUTERMOST = 1200, 60  # points at which levels are compared: all over the domain, and at its tips
_CAUTION = Caution(safety=2.0, least=0.7, most=6.0)
_KINKED_FALL = 8.0  # the most that the gaps of a kernel with a kink are believed to fall in one level
_EIGENVALUE_MARGIN = 2.0  # on the eigenvalues' own gaps, which are few numbers and may be small by chance
_ROUNDED_ROWS = 97  # in which the formula's rounding is measured: a prime, so that they follow no row of a grid
_EIGEN_CONDITION = 10.0  # stands for an eigenproblem's condition number


def _compared_at(equation: Equation) -> Floats:
    """Points (d, m) all over the domain, and at its corners and tips, where the error is largest."""
    domain, d = equation.domain, equation.dimension
    inside = domain.scatter(_INSIDE)
    if isinstance(domain, Box):
        return np.hstack([inside, domain.from_unit(grid_points([np.array([0, 0.03, 0.3, 0.6, 1])] * d))])
    assert isinstance(domain, Shape)
    candidates = domain.rule(32)[0] if domain.vertices is None else domain.vertices
    offsets = (candidates - domain.low[:, None]) / (domain.high - domain.low + TINY)[:, None]
    tips = [(direction @ offsets).argmax() for direction in np.random.default_rng(0).standard_normal((_OUTERMOST, d))]
    return np.hstack([inside, candidates[:, np.unique(tips)]])


def _caution(equation: Equation, power: int) -> Caution:
    """power: 2 for eigenvalues, which converge twice as fast as values."""
    if choice.is_erratic(equation):
        return _CAUTION._replace(least=_CAUTION.most, fastest_fall=1.0, needs_two_gaps=True)
    return _CAUTION._replace(fastest_fall=_KINKED_FALL**power) if is_kinked(equation) else _CAUTION


class LevelInspection(Inspection):
    most_alike = ALIKE

    def __init__(self, discrete: Discrete, points: Floats, cautions: tuple[Caution, Caution]) -> None:
        assert isinstance(discrete.operator, LevelOperator)
        self.discrete, self.operator, self.function = discrete, discrete.operator, discrete.function
        self.points, self.is_exact = points, discrete.operator.is_exact
        self.values = np.nan_to_num(self.function.values(self.operator.equation, points), posinf=0, neginf=0)
        self.caution, self.eigenvalue_caution = cautions
        self.floor, self._unconverged = self._rounding(), 0.0
        if discrete.resolvent is None and not self.is_exact:  # a next level may reduce the eigensolver's residual
            self.floor, self._unconverged = 0.0, self.floor
        self.floor += self._in_the_formula()

    def _rounding(self) -> float:
        """With what the linear algebra and the shape's own rule leave."""
        discrete, equation = self.discrete, self.operator.equation
        values = discrete.values[:, : equation.modes]
        leftovers = np.abs(discrete.leftovers(equation.modes)).max(axis=0) / (np.abs(values).max(axis=0) + TINY)
        if discrete.resolvent is not None:
            return float((ROUNDING + leftovers[0]) * discrete.resolvent.condition + equation.domain.unresolved)
        assert discrete.eigenvalues is not None
        shares = np.abs(discrete.eigenvalues[: equation.modes] * discrete.factors[0])
        return float(ROUNDING * _EIGEN_CONDITION + (leftovers * shares).max() + equation.domain.unresolved)

    def _in_the_formula(self) -> float:
        """What rounding in the kernel does to Ku, in some rows. An arc cosine near 1 keeps only half its digits."""
        discrete, operator = self.discrete, self.operator
        if not isinstance(operator, ScatteredOperator):
            return 0.0
        expression, sizes = operator.equation.kernel.expression, np.abs(discrete.first)
        bound = Program([rounding_error(expression, is_y_exact=True)])
        rows = operator.nodes[:, evenly(np.arange(operator.size), _ROUNDED_ROWS), None]
        errors = np.nan_to_num(bound.stacked(rows, operator.nodes[:, None])[0], posinf=0) @ (operator.weights * sizes)
        condition = _EIGEN_CONDITION if discrete.resolvent is None else discrete.resolvent.condition
        return float(condition * abs(discrete.factors[0]) * errors.mean() / (sizes.max() + TINY))

    def _narrow_peaks(self) -> list[Finding]:
        """A peak that is narrower than the spacing may be missed by every level alike."""
        operator, equation = self.operator, self.operator.equation
        parts = separated(equation)
        is_the_same_everywhere = equation.forcing is None and parts is not None and parts.is_plain
        if is_the_same_everywhere or equation.domain.kind == "points":
            return []
        for centre, width in equation.landmarks:
            offsets = np.abs(operator.nodes - centre[:, None])
            is_near = (offsets < operator.spacing[:, None]).all(axis=0).any()
            # Nodes that follow curves crowd into a small patch, and then they do see it.
            nodes_within = (offsets < 2 * width[:, None]).all(axis=0).sum()
            is_seen = curves_of(equation)[0] is not None and nodes_within > len(centre)
            if is_near and not is_seen and (width < HALF_STEP * operator.spacing).any():
                sentence = (
                    f"The formulas have a peak near x = {place_text(centre)} that is narrower than the nodes' spacing."
                )
                return [Finding(Code.UNSEEN_MASS, sentence)]
        return []

    def hidden(self, evaluator: Evaluator | None) -> Hidden:
        findings, resolvent = self._narrow_peaks(), self.discrete.resolvent
        neglected = self.operator.neglected * (1.0 if resolvent is None else resolvent.condition)
        return Hidden(neglected + self._unconverged + len(findings), findings, {}, set())


LevelAssessment = SuccessiveAssessment[LevelInspection]


class LevelScheme(SuccessiveScheme[LevelInspection]):
    fewest = 0  # nodes at first, if more than its modes need

    def __init__(self, equation: Equation, tolerance: float, work: Work, asking: Asking) -> None:
        super().__init__(equation, tolerance, work, asking)
        self._points, self._aim = _compared_at(equation), choice.aim(equation, tolerance)
        self._cautions = _caution(equation, 1), _caution(equation, 2).times(_EIGENVALUE_MARGIN)

    def first(self) -> LevelOperator:
        def made(kind: type[LevelOperator]) -> LevelOperator:
            accuracy = self.tolerance if kind is GalerkinOperator else self._aim
            least = self.fewest ** (1 / self.equation.domain.own_dimension)
            return kind(self.equation, max(least, choice.first_resolution(self.equation, kind)), accuracy, self._work)

        try:
            return made(choice.kind_for(self.equation))
        except UnsuitedError:
            return made(ScatteredOperator)
        except TooLargeError:
            raise SolveError("even the first nodes are too many. Ask for fewer 'modes'.") from None

    def inspect(self, discrete: Discrete) -> LevelInspection:
        if len(discrete.factors) < self.equation.modes:
            raise SolveError(f"there are only {len(discrete.factors)} points, and so no more modes than that.")
        return LevelInspection(discrete, self._points, self._cautions)

    def optional_error(self, discrete: Discrete, error: float, floor: float, of_eigenvalues: float) -> float:
        is_wanted_whole = self.equation.modes == 1 and isinstance(self.equation.domain, Shape)
        return (error if is_wanted_whole else of_eigenvalues) / self._aim * self.tolerance

    def limit_advice(self) -> str:
        return ""

    def next_step(self, assessment: LevelAssessment) -> Step | str:
        operator = assessment.inspection.operator
        if operator.is_exact:
            return "rounding errors allow no better"
        return Step(operator.resolution * operator.step, operator.step**operator.cost_exponent)

    def extras(self, best: LevelAssessment) -> Extras:
        return Extras(best.inspection.function, details={"method": best.inspection.operator.name})

    def node_errors(self, best: LevelAssessment) -> NodeErrors:
        scale = np.full(best.discrete.operator.size, np.abs(best.discrete.first).max())
        return NodeErrors(best.error * scale, scale, np.ones(len(scale), bool))

    def completed(self, solution: Solution, best: LevelAssessment) -> Solution:
        operator = best.discrete.operator
        if isinstance(self.equation.domain, Shape) or self.equation.dimension < 3:
            return solution
        masses = operator.weights * FirstMode.of(best.discrete, best.moments).u.real
        return replace(
            solution, arrays=solution.arrays | planes(operator.nodes, operator.weights, masses, solution.window)
        )
