"""Put the bounds on a solution, its eigenvalues, its moments and its quantities together."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.operators.discrete import Discrete, as_real_as_it_is
from fe2kind_cli.operators.spectrum import NOISE
from fe2kind_cli.quadrature.panels import ORDER, Panels
from fe2kind_cli.solvers.nystrom.bounds import audit
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.bounds.farfield import FarField
from fe2kind_cli.solvers.nystrom.bounds.grids import FinerRules, GridEnds
from fe2kind_cli.solvers.nystrom.bounds.hidden_modes import hidden_mode_errors
from fe2kind_cli.solvers.nystrom.bounds.moments import BoundedMoments, bound_moments
from fe2kind_cli.solvers.nystrom.bounds.parts import ErrorParts, Goals, Indicators
from fe2kind_cli.solvers.nystrom.bounds.pointwise import Mode, Pointwise, after_one_step, pointwise
from fe2kind_cli.solvers.nystrom.bounds.quantities import BoundedEvaluator, Bounds
from fe2kind_cli.solvers.nystrom.bounds.residual import Residual, residuals_of
from fe2kind_cli.solvers.nystrom.bounds.tail_sums import GROWN, TailSummer
from fe2kind_cli.solvers.nystrom.green import Green, green_of, needs_solving
from fe2kind_cli.solvers.nystrom.grid.placement import Needs
from fe2kind_cli.solvers.nystrom.grid.truncation import influence_on
from fe2kind_cli.solvers.nystrom.patches import patch_error
from fe2kind_cli.solvers.nystrom.questions.mode import Asking, FirstMode
from fe2kind_cli.solvers.nystrom.refinement import Assessment, NodeErrors

ROUGH = 0.1  # of the tolerance: a panel whose polynomial is further off is evaluated through the equation
BESIDE_A_POLE = 0.01  # in radii: there, and far out, an error is relative to the value itself
_SLIGHT = 1e-5  # of the largest value in any state: a smaller state is held to the tolerance of this, not of itself
_ABSENT = 1e-14  # of the largest value: a state that is this small may be all rounding, so its tails mean nothing
_UNREMARKABLE = 1e-6  # of the tolerance: a defect that the audit alone has seen, and that is smaller, changes nothing
_EXPLAINED = 3.0  # times the noise at the nodes: a residual between them that is no larger is noise too
_MOSTLY_CUT = 0.1  # of the error: if an end's cut causes more, that is given as the reason for a miss
_NEWTON_STEPS, _SMALL_STEP = 3, 1e-6  # of an eigenfunction's polish; a larger step means that μ is not simple

Audits = dict[int, audit.Audit]  # by state


@dataclass(frozen=True, kw_only=True, eq=False)
class BoundedAssessment(Assessment):
    elements: Elements
    goals: Goals
    node_errors: NodeErrors
    polynomial_errors: Floats  # (elements,): the relative error of each polynomial by itself
    by_state: BoundedMoments
    grid_needs: dict[int, Needs]
    audits: Audits
    unseen: dict[int, Floats]  # places where an audit found far more than the nodes showed, the largest first
    is_steep: bool  # an integrand would overflow if the panels reached much further


class _Modes(NamedTuple):
    """The bounds on all the modes, with the details of the first."""

    first: Mode
    at_nodes: Pointwise  # of the first
    worst: ErrorParts
    indicators: Indicators
    eigenvalue_errors: list[float]
    polynomial_errors: Floats  # (elements,)
    between_nodes: float  # the largest weighted error of evaluating u there


def _beside_corners(panels: Panels, far: FarField) -> Floats:
    """How much an error at each node counts. Without this a solution at a corner could never be finished."""
    distances = np.abs(panels.nodes.reshape(-1, 1) - panels.corners).min(axis=1, initial=np.inf)
    return np.asarray(np.minimum(1, distances / (BESIDE_A_POLE * far.radius)) ** 2)


def _polished(discrete: Discrete, green: Green) -> Discrete:
    """The first eigenfunction after Newton's steps, which clear its tails of the eigensolver's noise."""
    values = discrete.values.copy()
    discrete = replace(discrete, values=values)
    for _ in range(_NEWTON_STEPS):
        step = green.forward(as_real_as_it_is(discrete.leftovers(1)))[:, 0]
        if np.abs(step).max() < _SMALL_STEP * np.abs(values[:, 0]).max():
            values[:, 0] += step if np.iscomplexobj(values) else step.real
    return discrete


class Assessor:
    """Bounds one discrete solution: first from the nodes alone, and then again with the audits' evidence."""

    def __init__(self, discrete: Discrete, elements: Elements, tolerance: float, asking: Asking) -> None:
        self._elements, self._tolerance, self._asking = elements, tolerance, asking
        self._operator, self._equation = elements.operator, elements.operator.equation
        self._ends = {state: GridEnds(elements, discrete, state) for state in elements.grids}
        watched = {state: ends.watched for state, ends in self._ends.items()}
        self._core = elements.core & elements.at_nodes(watched, True)
        importance = {
            state: self._far_importance(elements.fars[state], one.nodes.ravel())
            * _beside_corners(one, elements.fars[state])
            for state, one in elements.lines.items()
        }
        self._importance = elements.at_nodes(importance | watched, 1.0)
        if asking.points is not None:
            self._importance[self._operator.nearest(asking.points)] = 1

        self._green = green_of(discrete, 0, self._core)
        if self._equation.forcing is None and self._operator.dense and needs_solving(discrete, 0):
            discrete = _polished(discrete, self._green)
        self._discrete = discrete
        self._finer = self._finer_rules()
        quadrature = self._finer.quadrature_errors()
        self._residuals = [
            replace(residual, quadrature={state: errors[:, mode] for state, errors in quadrature.items()})
            for mode, residual in enumerate(self._at_nodes())
        ]

        # Where the largest value of a state is looked for.
        poles = {state: np.abs(one.nodes.reshape(-1, 1) - one.poles) for state, one in elements.lines.items()}
        apart = {s: (gaps > BESIDE_A_POLE * elements.fars[s].radius).all(axis=1) for s, gaps in poles.items()}
        self._is_ordinary = self._core & elements.at_nodes(apart, True)
        self._tops = self._largest_by_state(0)
        self._first = self._mode(0, self._residuals[0])
        self._hidden = self._hidden_errors()

    def _far_importance(self, far: FarField, x: Floats) -> Floats:
        return far.importance(x)

    def _finer_rules(self) -> FinerRules:
        return FinerRules(self._elements, self._discrete)

    def _at_nodes(self) -> list[Residual]:
        modes = self._equation.modes
        return residuals_of(self._elements, self._discrete.values[:, :modes], self._discrete.factors[:modes])

    def _hidden_errors(self) -> list[ErrorParts]:
        return hidden_mode_errors(self._discrete, self._first, self._core, self._tops.clip(_SLIGHT * self._tops.max()))

    def _escapes(self) -> dict[int, Floats]:
        return audit.escapes(self._elements, self._discrete)

    def _far_size(self, state: int, x: Floats) -> Floats:
        return audit.far_size(self._elements, self._discrete, state, x)

    def _influences(self, matters: Floats) -> list[Floats]:
        """Each node's part in a result, from how much a residual there matters to it. Each is (n,)."""
        return [np.abs(matters * self._discrete.first)]

    def _largest_by_state(self, mode: int) -> Floats:
        sizes = np.abs(self._discrete.values[:, mode]) * self._is_ordinary
        return np.asarray(np.maximum.reduceat(sizes, self._operator.starts[:-1]))

    def _mode(self, mode: int, residual: Residual) -> Mode:
        """An error is relative to its state's largest value, or to the value itself where that is larger."""
        eigenvalues, tops = self._discrete.eigenvalues, self._largest_by_state(mode)
        least = np.repeat(np.maximum(tops, _SLIGHT * tops.max()), np.diff(self._operator.starts)) + TINY
        scale = np.maximum(np.abs(self._discrete.values[:, mode]), least)
        size = 1.0 if eigenvalues is None else float(abs(eigenvalues[mode]) / (abs(eigenvalues[0]) + TINY))
        counts = self._importance * (self._core | (scale < GROWN * least))
        green = green_of(self._discrete, mode, self._core) if mode else self._green
        return Mode(green, residual, scale, size * counts / scale, size)

    def _noise_nearby(self, residual: Residual) -> Floats:
        return self._elements.largest_nearby(np.abs(residual.leftover) + residual.noise.size)

    def _audited(self, audits: Audits) -> list[Residual]:
        """The residuals, with the defects that the audits have seen, and the first with what lies past the ends."""
        if not audits:
            return self._residuals
        seen = np.max([one.defects(self._operator.size) for one in audits.values()], axis=0)
        found = [
            replace(residual, defects=np.maximum(residual.defects, misses - _EXPLAINED * self._noise_nearby(residual)))
            for residual, misses in zip(self._residuals, seen.T, strict=True)
        ]
        return [replace(found[0], escapes=self._escapes()), *found[1:]]

    def is_surprised_by(self, audits: Audits) -> bool:
        """Whether they may change the bound, as they always may where an end is cut off."""
        if self._elements.outermost:
            return True
        for mode, (old, new) in enumerate(zip(self._residuals, self._audited(audits), strict=True)):
            unremarkable = _UNREMARKABLE * self._tolerance * self._largest_by_state(mode).min()
            if (new.defects - old.defects > old.defects / 2 + unremarkable).any():
                return True
        return False

    def _unseen(self, audits: Audits) -> dict[int, Floats]:
        expected, found = self._residuals[0].defects + self._noise_nearby(self._residuals[0]), {}
        for state, one in audits.items():
            order = np.argsort(-one.misses[:, 0])
            found[state] = one.places[order][(one.misses[:, 0] > ORDER * expected[one.nodes])[order]]
        return found

    def _bound_modes(self, audits: Audits) -> _Modes:
        """Each mode's error at its worst nodes and in its eigenvalue, and the largest of all those."""
        discrete, elements, residuals = self._discrete, self._elements, self._audited(audits)
        bounds, indicators = list(self._hidden), elements.no_indicators()
        for parts in bounds:
            indicators = indicators.join(Indicators.of(parts))
        steps = after_one_step(residuals, discrete.factors[: len(residuals)])
        own_errors = self._operator.polynomial_errors(discrete.values[:, : len(residuals)])
        eigenvalue_errors: list[float] = []
        polynomial_errors, between_nodes = np.zeros(elements.count), 0.0
        for index, residual in reversed(list(enumerate(residuals))):  # so that the first is left in hand
            mode = self._mode(index, residual) if index else self._first._replace(residual=residual)
            at_nodes = pointwise(mode, steps[index])
            parts = at_nodes.at_worst
            if mode.green.to_eigenvalue is not None and discrete.eigenvalues is not None:
                of_eigenvalue = residual.effect(mode.green.to_eigenvalue[None]).scaled(np.array([mode.size]))
                eigenvalue_errors.insert(0, float((of_eigenvalue.total[0] + NOISE) * abs(discrete.eigenvalues[0])))
                parts = ErrorParts.stacked([parts, of_eigenvalue])
            bounds.append(parts)
            indicators = indicators.join(Indicators.of(parts, index))
            own = np.maximum(residual.defects, own_errors[:, index])
            polynomial_errors = np.maximum(polynomial_errors, elements.reduce(own / mode.scale, np.maximum))
            # Between the nodes of a grid, u comes from a sum that may be off by as much as it is at them.
            between_nodes = max(between_nodes, float((np.maximum(own, residual.of_rules) * mode.weights).max()))
        worst = ErrorParts.stacked(bounds).worst()
        return _Modes(mode, at_nodes, worst, indicators, eigenvalue_errors, polynomial_errors, between_nodes)

    def _summers(self, modes: _Modes, audits: Audits) -> dict[int, TailSummer]:
        operator, summers = self._operator, {}
        for state in self._elements.lines:
            span, far = operator.span(state), self._elements.fars[state]
            if self._tops[state] < _ABSENT * self._tops.max():
                far = replace(far, open_ends=np.zeros(2, bool))
            x, u = operator.points(state)[1][0], self._discrete.values[span, 0]
            errors = modes.at_nodes.floor[span], (modes.at_nodes.uncut + modes.first.residual.defects)[span]
            summers[state] = TailSummer(far, state, x, u, errors, partial(self._far_size, state))
            if state in audits:
                summers[state].add_far_mass(audits[state].far_places, audits[state].far_values)
        return summers

    def _grid_needs(self, evaluator: BoundedEvaluator | None) -> dict[int, Needs]:
        if not self._ends:
            return {}
        discrete, matters = self._discrete, self._green.to_eigenvalue
        if matters is None:
            matters = self._green.adjoint((self._operator.weights * self._core / self._first.scale)[None])[0]
        influences = self._influences(matters)
        if not all(ends.decays for ends in self._ends.values()):
            influences += influence_on(self._asking.points, discrete, lambda: self._green)
        hardest = discrete.values[:, np.flatnonzero(discrete.factors[: self._equation.modes]).max(initial=0)]
        integrals = {} if evaluator is None else evaluator.terms
        return {
            state: ends.needs(
                hardest, influences, [t for key, t in integrals.items() if key[1] == state], self._tolerance
            )
            for state, ends in self._ends.items()
        }

    def _has_unresolved_rows(self) -> bool:
        """Whether the floor comes mostly from row integrals that were given up."""
        sizes = np.abs(self._discrete.factors[0] * self._discrete.values[:, :1])
        left_open = self._elements.through_panels(lambda rows: rows.errors, sizes)
        return bool(left_open.max() > self._residuals[0].noise.size.max() / 2)

    def _evaluator(
        self, modes: _Modes, moments: BoundedMoments, summers: dict[int, TailSummer], error: float
    ) -> BoundedEvaluator:
        """For the quantities. error: that of u, which stands for an eigenfunction's scale if its mass has none."""
        rescaling = 0.0 if self._equation.forcing is not None else moments.rescaling or error
        node_errors = modes.at_nodes.errors + modes.first.residual.defects
        bounds = Bounds(modes.first, node_errors, summers, self._finer, rescaling)
        mode = FirstMode.of(self._discrete, moments.whole)
        evaluator = BoundedEvaluator(mode, self._asking, self._tolerance, error, bounds)
        evaluator.eigenvalue_errors = modes.eigenvalue_errors
        return evaluator

    def assess(self, audits: Audits) -> BoundedAssessment:
        """Bound all that is reported, and say which elements and ends cause the errors.

        1. Carry each mode's residual to its values and its eigenvalue.
        2. Carry the first mode's to the moments, with the tails summed past the cuts, and then to the quantities.
        3. Add to everything what no residual shows: mass outside the grids, and patches between their nodes.

        audits: none in the first pass, which sees the nodes alone.
        """
        discrete, elements, modes = self._discrete, self._elements, self._bound_modes(audits)
        summers = self._summers(modes, audits)
        endless = {state for state, ends in self._ends.items() if not ends.decays}
        relevance = np.minimum(1, self._tops / (_SLIGHT * self._tops.max() + TINY))
        moments = bound_moments(discrete.first, modes.first, self._finer, summers, endless, relevance)
        of_values = modes.worst.total[0] + min(modes.between_nodes, ROUGH * self._tolerance) + moments.rescaling
        goals = moments.goals.require(float(np.nan_to_num(of_values, nan=np.inf, posinf=np.inf)), modes.indicators)

        evaluator, answers = None, {}
        if self._asking.quantities is not None:
            evaluator = self._evaluator(modes, moments, summers, goals.required_error)
            answers = evaluator.quantities.graphs(evaluator.is_complex).answers(evaluator)
            goals = goals.join(evaluator.goals(answers))

        # No row of G tells how what the grids leave out acts, so it counts in full in everything.
        grid_needs = self._grid_needs(evaluator)
        outside = sum(relevance[state] * (one.cut.lost + one.unseen.error) for state, one in grid_needs.items())
        of_patches, findings = patch_error(discrete, self._tolerance)
        lost = outside + of_patches + discrete.least_error + sum(grid.neglected for grid in elements.grids.values())
        if lost:
            answers = {name: one._replace(error=one.error + lost * one.size) for name, one in answers.items()}
            moments = moments.widened(lost)
        error = goals.required_error + lost
        return BoundedAssessment(
            discrete=discrete,
            error=max(error, 1.0) if discrete.defies_perron(self._core) else error,
            floor=float(modes.worst.floor[0]) + discrete.least_error,
            node_errors=NodeErrors(modes.at_nodes.errors + lost * modes.first.scale, modes.first.scale, self._core),
            moments=moments.whole,
            eigenvalue_errors=[one + lost * abs(1 / discrete.factors[0]) for one in modes.eigenvalue_errors] or None,
            from_formula=bool(modes.worst.formula[0] > modes.worst.floor[0] / 2),
            unresolved=self._has_unresolved_rows(),
            truncated=bool(max(goals.required.by_end.max(), outside) > _MOSTLY_CUT * error),
            optional_error=goals.optional_error,
            evaluator=evaluator,
            answers=answers,
            findings=findings,
            elements=elements,
            goals=goals,
            polynomial_errors=modes.polynomial_errors,
            by_state=moments,
            grid_needs=grid_needs,
            audits=audits,
            unseen=self._unseen(audits),
            is_steep=evaluator is not None and evaluator.is_steep,
        )
