"""Put the bounds on a solution, its eigenvalues and its moments together, with each panel's part in them."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.operators.collocation import PanelOperator
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.spectrum import NOISE
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom.line import bounds
from fe2kind_cli.solvers.nystrom.line.audit import Audit, outflow
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, Effect, Linearisation, Residual, Response, by_panel
from fe2kind_cli.solvers.nystrom.line.farfield import FarField
from fe2kind_cli.solvers.nystrom.line.integrals import Integrator
from fe2kind_cli.solvers.nystrom.line.moments import BoundedMoments, bound_moments
from fe2kind_cli.solvers.nystrom.line.reading import BoundedLineReader, Bounds
from fe2kind_cli.solvers.nystrom.reading import Asking, Subject, nodal
from fe2kind_cli.solvers.nystrom.refinement import Assessment

BESIDE_A_POLE = 0.01  # in radii: there, and far out, an error is relative to the value itself
GROWN = 1e5  # where a solution has grown this much towards an infinite end, it is followed no further
TRUSTED_GAIN = 0.05  # G must be known this well in each well, or the bound that it gives means nothing
ROUGH = 0.1  # of the tolerance: a panel whose polynomial is further off is evaluated through the equation


@dataclass(frozen=True, kw_only=True, eq=False)
class LineAssessment(Assessment):
    needed: Demand  # for the tolerance
    wanted: Demand  # for the slowly converging moments too
    own_errors: Floats  # (panels,): the relative error of each polynomial by itself
    node_errors: Floats  # (n,): of the first mode, relative to the scale
    scale: Floats  # (n,)
    unseen: Floats  # places where the audit found far more than the nodes showed, the largest first
    audit: Audit | None


class _Mode(NamedTuple):
    """All of one mode's bound that does not depend on the residual."""

    residual: Residual
    scale: Floats  # (n,): what an error at each node is relative to
    weights: Floats  # (n,): 1/scale, times how much that node and this mode count
    size: float  # |μ| over the largest
    gain: float  # stands for G where there is no linearisation


class Assessor:
    """Bounds one discrete solution: first from the nodes alone, and then again with an audit's evidence."""

    def __init__(self, equation: Equation, discrete: Discrete, far: FarField, tolerance: float, asking: Asking) -> None:
        assert isinstance(discrete.operator, PanelOperator)
        self._equation, self._discrete, self._far, self._tolerance = equation, discrete, far, tolerance
        self._asking = asking
        self._operator, self._panels = discrete.operator, discrete.operator.panels
        self._x = self._operator.nodes[0]
        self._core = far.distance(self._x) <= 1
        self._last_shells = [far.last_shell(self._panels, side) for side in (0, 1)]
        self._direct = bounds.on_unit_defects(self._operator.rows)
        self._first = self._linearised(0)
        if self._first is not None and equation.forcing is None:
            self._discrete = bounds.polished(discrete, self._first.gain.dot)
        values, leftovers = self._discrete.values[:, : equation.modes], self._discrete.leftovers(equation.modes)
        residuals = self._residuals(values, discrete.factors[: equation.modes])
        self._modes = [
            self._mode(mode, one._replace(leftover=leftovers[:, mode])) for mode, one in enumerate(residuals)
        ]
        self._first_response = self._first and self._first.at_nodes()

    def _residuals(self, functions: Floats, factors: Floats) -> list[Residual]:
        return bounds.residuals_of(self._equation, self._operator, functions, factors, self._last_shells)

    def _mode(self, mode: int, residual: Residual) -> _Mode:
        discrete, u = self._discrete, self._discrete.values[:, mode]
        poles = np.abs(self._x[:, None] - np.array(self._panels.poles))
        ordinary = self._core & (poles > BESIDE_A_POLE * self._far.radius).all(axis=1)
        scale = np.maximum(np.abs(u), np.abs(u[ordinary]).max(initial=0)) + TINY
        counts = self._far.importance(self._x) * (self._core | (scale < GROWN * scale.min()))
        eigenvalues = discrete.eigenvalues
        if eigenvalues is None:
            return _Mode(residual, scale, counts / scale, 1.0, 1.0)
        size = float(abs(eigenvalues[mode]) / (abs(eigenvalues[0]) + TINY))
        return _Mode(residual, scale, size * counts / scale, size, bounds.gap_gain(eigenvalues, mode))

    def _linearised(self, mode: int) -> Linearisation | None:
        is_needed = bounds.needs_linearising(self._equation, self._discrete, mode)
        return bounds.linearise(self._discrete, mode, self._core) if is_needed else None

    def _audited(self, mode: int, audit: Audit | None) -> Residual:
        residual = self._modes[mode].residual
        if audit is None:
            return residual
        known = 3 * by_panel(np.abs(residual.leftover) + residual.noise.size).max(axis=1)
        defects = np.maximum(residual.defects, audit.defects(self._panels.edges, mode) - known)
        return residual._replace(defects=defects, escapes=audit.escapes if mode == 0 else residual.escapes)

    def _mode_effects(self, mode: int, residual: Residual) -> tuple[Ints, Effect, Effect]:
        """Some nodes, the absolute error at each of them, and the relative error of the eigenvalue."""
        linearised = self._first if mode == 0 else self._linearised(mode)
        u, known = self._discrete.values[:, mode], self._modes[mode]
        defects, nodes = abs(self._discrete.factors[mode]) * residual.defects, np.arange(len(u))
        of_eigenvalue = bounds.mean_square_effect(self._operator, u, residual)
        if linearised is None:
            if mode > 0:  # the bound is the same at all nodes but for its direct part, so the worst of them will do
                nodes = np.argsort(known.weights * (self._direct @ defects + TINY))[-ORDER:]
                nodes = np.append(nodes, known.weights.argmax())
            spread = np.full(len(nodes), known.gain * known.scale.min())
            at_nodes = Effect(*(np.multiply.outer(spread, part[0]) for part in of_eigenvalue))
        else:
            response = self._first_response if mode == 0 else None
            at_nodes = (response or linearised.at_nodes()).effect(residual)
            if linearised.to_eigenvalue is not None:
                of_eigenvalue = Response(linearised.to_eigenvalue[None]).effect(residual)
        self._operator.work.entries(self._direct.size)
        return nodes, at_nodes._replace(by_panel=at_nodes.by_panel + self._direct[nodes] * defects), of_eigenvalue

    def _well_effects(self) -> list[Effect]:
        """A well where u came out tiny shows no defect, so G is tried there on a bump, and bounded like a solution."""
        equation, effects = self._equation, []
        is_perron = equation.forcing is None and equation.modes == 1 and traits(equation).positive_kernel
        if not is_perron or self._first is None or self._first_response is None:
            return []
        wells = equation.wells if len(equation.wells) > 1 else []
        bumps = [np.exp(-0.5 * ((self._x - well.centre) / well.width) ** 2) for well in wells]
        # Without wells a slope over the whole core is tried, for a second eigenfunction that rounding hides.
        trials = self._first.gain @ np.transpose(bumps or [self._core * (2 + self._far.distance(self._x))])
        for trial, residual in zip(trials.T, self._residuals(trials, self._discrete.factors[:1]), strict=True):
            effect = self._first_response.effect(residual).scaled(self._core / (np.abs(trial).max() + TINY))
            if not (effect.total if wells else effect.floor).max() < TRUSTED_GAIN:
                effects.append(effect)
        return effects

    def _functional_bounds(self, residual: Residual, at_nodes: Effect, audit: Audit | None) -> Bounds:
        between = np.repeat(residual.defects, ORDER)
        errors = at_nodes.by_panel.sum(axis=1) + between + at_nodes.floor
        far_out = partial(outflow, self._equation, self._discrete)
        integrator = Integrator(self._far, self._x, self._discrete.values[:, 0], far_out, at_nodes.floor, errors)
        if audit is not None:
            integrator.include(audit.far_places, audit.far_values)

        def effect_on(rows: Floats) -> Effect:
            gain = rows * self._modes[0].gain if self._first is None else rows @ self._first.gain
            return Response(gain).effect(residual)

        return Bounds(effect_on, integrator, 0.0)

    def _read(
        self, moments: BoundedMoments, functionals: Bounds, error: float, eigenvalue_error: float
    ) -> BoundedLineReader | None:
        equation, asking = self._equation, self._asking
        if asking.quantities is None:
            return None
        solution = nodal(equation, self._discrete, moments.moments)
        rescaling = 0.0 if equation.forcing is not None else moments.rescaling or error
        subject = Subject(equation, asking.quantities, solution, asking.left)
        reader = BoundedLineReader(subject, self._panels, functionals._replace(rescaling=rescaling))
        reader.eigenvalue_error = eigenvalue_error
        return reader

    def assess(self, audit: Audit | None) -> LineAssessment:
        effects, own_errors, eigenvalue_errors = self._well_effects(), [], []
        needed = Demand.none(self._panels.count)
        for effect in effects:
            needed = needed.join(Demand.of(effect))
        own_error = 0.0
        for index, mode in enumerate(self._modes):
            residual = self._audited(index, audit)
            nodes, at_nodes, of_eigenvalue = self._mode_effects(index, residual)
            if index == 0:
                functionals = self._functional_bounds(residual, at_nodes, audit)
                node_errors = at_nodes.total / mode.scale
            weighted = [at_nodes.scaled(mode.weights[nodes])]
            if self._discrete.eigenvalues is not None:
                weighted.append(of_eigenvalue.scaled(np.array([mode.size])))
                largest = abs(self._discrete.eigenvalues[0])
                eigenvalue_errors.append(float((weighted[-1].total[0] + NOISE) * largest))
            for effect in weighted:
                needed = needed.join(Demand.of(effect, index))
                effects.append(effect)
            own = np.maximum(residual.defects, bounds.polynomial_errors(self._panels, self._discrete.values[:, index]))
            own_errors.append(own / by_panel(mode.scale).min(axis=1))
            own_error = max(own_error, float((own * by_panel(mode.weights).max(axis=1)).max()))
        moments = bound_moments(self._equation, self._discrete, functionals.integrator, functionals.effect_on)
        worst = bounds.worst_of(effects)
        error = worst.total[0] + min(own_error, ROUGH * self._tolerance) + moments.rescaling
        error = float(np.nan_to_num(max(error, moments.error), nan=np.inf, posinf=np.inf))
        needed, wanted, pursued = needed.join(moments.needed), moments.wanted, moments.pursued
        reader, answers = self._read(moments, functionals, error, (eigenvalue_errors or [0.0])[0]), {}
        if reader is not None:
            answers = reader.answers()
            aim = reader.aim(answers)
            error, needed = max(error, aim.error), needed.join(aim.needed)
            pursued, wanted = max(pursued, aim.pursued), wanted.join(aim.wanted)
        return LineAssessment(
            discrete=self._discrete,
            error=max(error, 1.0) if self._discrete.defies_perron(self._equation) else error,
            floor=float(worst.floor[0]),
            moments=moments.moments,
            eigenvalue_errors=eigenvalue_errors or None,
            from_formula=bool(worst.formula[0] > worst.floor[0] / 2),
            unresolved=self._is_unresolved(),
            truncated=bool(needed.cut.max() > 0.1 * error),
            pursued=pursued,
            reader=reader,
            answers=answers,
            needed=needed,
            wanted=needed.join(wanted),
            own_errors=np.max(own_errors, axis=0),
            node_errors=node_errors,
            scale=self._modes[0].scale,
            unseen=self._unseen(audit),
            audit=audit,
        )

    def _is_unresolved(self) -> bool:
        peaks = by_panel(np.abs(self._discrete.values[:, 0])).max(axis=1)
        left_open = abs(self._discrete.factors[0]) * self._operator.rows.errors @ peaks
        return bool(left_open.max() > self._modes[0].residual.noise.size.max() / 2)

    def _unseen(self, audit: Audit | None) -> Floats:
        if audit is None:
            return np.empty(0)
        residual = self._modes[0].residual
        expected = residual.defects + by_panel(np.abs(residual.leftover) + residual.noise.size).max(axis=1)
        panel = np.searchsorted(self._panels.edges, audit.places) - 1
        order = np.argsort(-audit.misses[:, 0])
        return np.asarray(audit.places[order][(audit.misses[:, 0] > ORDER * expected[panel])[order]])
