"""Put the bounds on a system's solution, its eigenvalues, its moments and its quantities together."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.operators.spectrum import NOISE
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom.grid.placement import Needs
from fe2kind_cli.solvers.nystrom.line import assessment as line
from fe2kind_cli.solvers.nystrom.line import bounds
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, Effect
from fe2kind_cli.solvers.nystrom.line.integrals import Integrator
from fe2kind_cli.solvers.nystrom.patches import patch_error
from fe2kind_cli.solvers.nystrom.reading import Asking, Subject, nodal
from fe2kind_cli.solvers.nystrom.refinement import Assessment
from fe2kind_cli.solvers.nystrom.system import audit
from fe2kind_cli.solvers.nystrom.system.bounded import BoundedSystemReader, Bounds
from fe2kind_cli.solvers.nystrom.system.cells import Cells
from fe2kind_cli.solvers.nystrom.system.gain import Gain, gain_of
from fe2kind_cli.solvers.nystrom.system.grids import GridCheck, GridTails
from fe2kind_cli.solvers.nystrom.system.moments import SystemMoments, bound_moments
from fe2kind_cli.solvers.nystrom.system.pointwise import Mode, Pointwise, pointwise
from fe2kind_cli.solvers.nystrom.system.residuals import Residual, defects_of, residual_of

_SLIGHT = 1e-5  # of the largest value in any state: a smaller state is held to the tolerance of this, not of itself
_UNREMARKABLE = 1e-6  # of the tolerance: a defect that the audit alone has seen, and that is smaller, changes nothing
_ABSENT = 1e-14  # of the largest value: a state that is this small may be all rounding, so its tails mean nothing


@dataclass(frozen=True, kw_only=True, eq=False)
class SystemAssessment(Assessment):
    cells: Cells
    needed: Demand  # for the tolerance
    wanted: Demand  # for the slowly converging moments too
    own_errors: Floats  # (cells,): the relative error of each polynomial by itself
    node_errors: Floats  # (n,): of the first mode, absolute
    by_state: SystemMoments
    grid_needs: dict[int, Needs]
    audits: dict[int, audit.StateAudit]
    unseen: dict[int, Floats]  # places where an audit found far more than the nodes showed, the largest first


class _Modes(NamedTuple):
    """The bounds on all the modes, with the details of the first."""

    first: Mode
    at_nodes: Pointwise  # of the first
    worst: Effect
    needed: Demand
    eigenvalue_errors: list[float]
    own_errors: Floats  # (cells,)
    own_error: float  # the largest of those, weighted


class SystemAssessor:
    """Bounds one discrete solution: first from the nodes alone, and then again with the audits' evidence."""

    def __init__(
        self,
        equation: Equation,
        discrete: Discrete,
        cells: Cells,
        tolerance: float,
        asking: Asking,
        points: list[Floats],
    ) -> None:
        """`points` are those of `asking`, in each state's continuous coordinates."""
        self._equation, self._discrete, self._cells, self._operator = equation, discrete, cells, cells.operator
        self._tolerance, self._asking = tolerance, asking
        self._tails = {state: GridTails(equation, cells, discrete, state, points[state]) for state in cells.grids}
        watched = {state: tails.watched for state, tails in self._tails.items()}
        self._core = cells.core & cells.at_nodes(watched, True)
        importance = {state: cells.fars[state].importance(one.nodes.ravel()) for state, one in cells.lines.items()}
        self._importance = cells.at_nodes(importance | watched, 1.0)
        gain = self._gain(0)
        if equation.forcing is None and self._operator.dense and bounds.needs_linearising(equation, discrete, 0):
            self._discrete = bounds.polished(discrete, lambda leftover: gain.forward(leftover[:, None])[:, 0])
        self._check = GridCheck(equation, cells, self._discrete)
        self._quadrature = self._check.quadrature_errors()
        self._tops = self._largest_in_each_state(discrete.values[:, 0])
        self._first = self._mode(0, gain)

    def _gain(self, mode: int) -> Gain:
        return gain_of(self._equation, self._discrete, mode, self._core, direct=not self._cells.grids)

    def _largest_in_each_state(self, u: Floats) -> Floats:
        ordinary = {
            state: (
                np.abs(one.nodes.reshape(-1, 1) - one.poles) > line.BESIDE_A_POLE * self._cells.fars[state].radius
            ).all(axis=1)
            for state, one in self._cells.lines.items()
        }
        sizes = np.abs(u) * (self._core & self._cells.at_nodes(ordinary, True))
        return np.asarray(np.maximum.reduceat(sizes, self._operator.starts[:-1]))

    def _mode(self, mode: int, gain: Gain) -> Mode:
        discrete, u = self._discrete, self._discrete.values[:, mode]
        tops = self._largest_in_each_state(u)
        least = np.repeat(np.maximum(tops, _SLIGHT * tops.max()), np.diff(self._operator.starts)) + TINY
        scale, size = np.maximum(np.abs(u), least), 1.0
        if discrete.eigenvalues is not None:
            size = float(abs(discrete.eigenvalues[mode]) / (abs(discrete.eigenvalues[0]) + TINY))
        counts = self._importance * (self._core | (scale < line.GROWN * least))
        quadrature = {state: errors[:, mode] for state, errors in self._quadrature.items()}
        residual = replace(residual_of(self._cells, discrete, mode), quadrature=quadrature)
        return Mode(gain, residual, scale, size * counts / scale, size)

    def _audited(self, residual: Residual, mode: int, audits: dict[int, audit.StateAudit]) -> Residual:
        if not audits:
            return residual
        known = 3 * self._cells.largest_nearby(np.abs(residual.leftover) + residual.noise.size)
        seen = np.max([one.defects(len(known), mode) for one in audits.values()], axis=0)
        escapes = audit.escapes(self._cells, self._discrete) if mode == 0 else {}
        return replace(residual, defects=np.maximum(residual.defects, seen - known), escapes=escapes)

    def is_surprised_by(self, audits: dict[int, audit.StateAudit]) -> bool:
        """Whether they may change the bound, as they always may where an end is cut off."""
        if self._equation.modes > 1 or any(far.sides for far in self._cells.fars.values()):
            return True
        residual = self._first.residual
        added = self._audited(residual, 0, audits).defects - residual.defects
        return bool((added > residual.defects / 2 + _UNREMARKABLE * self._first.scale * self._tolerance).any())

    def _slope(self) -> Floats:
        """A smooth function on the cores that no symmetry between states, labels or sides leaves unchanged."""
        operator, shapes = self._operator, {}
        for state, panels in self._cells.lines.items():
            far = self._cells.fars[state]
            t = (panels.nodes.ravel() - far.centre) / far.radius
            shapes[state] = (2 + t) * (np.maximum(0, 1 - t**2) ** 4 if far.sides else 1)
        counts = [unknown.count for unknown in operator.system.unknowns]
        sizes = np.repeat([space.size for space in operator.spaces], counts)
        levels = np.repeat(np.maximum(self._tops, _SLIGHT * self._tops.max()), counts) * np.linspace(1, 2, len(sizes))
        return np.asarray(self._core * self._cells.at_nodes(shapes, 1.0) * np.repeat(levels, sizes))

    def _trial(self) -> list[Effect]:
        """Where u came out tiny no defect shows, and a class or a well there might have the larger eigenvalue. So G is
        tried on a slope over all the cores, and the result must be resolved roughly."""
        equation, first = self._equation, self._first
        if equation.forcing is not None or equation.modes > 1 or not traits(equation).positive_kernel:
            return []
        slope = self._slope()
        trial = first.gain.forward(slope[:, None])[:, 0].real
        defects = defects_of(self._cells, trial - slope) * self._core
        spread = abs(self._discrete.factors[0]) * (self._operator.magnitudes @ defects)
        top = np.abs(trial / first.scale)[self._core].max() + TINY
        missed = float(np.abs(first.gain.forward(spread[:, None])[:, 0] / first.scale)[self._core].max() / top)
        if missed < line.TRUSTED_GAIN:
            return []
        blame = self._cells.by_cell @ (defects / first.scale)
        return [Effect(missed * blame[None] / blame.sum(), np.zeros((1, self._cells.ends)), np.zeros(1), np.zeros(1))]

    def _integrators(
        self, found: Pointwise, defects: Floats, audits: dict[int, audit.StateAudit]
    ) -> dict[int, Integrator]:
        operator, integrators = self._operator, {}
        for state in self._cells.lines:
            span, outflow = operator.span(state), partial(audit.outflow, self._cells, self._discrete, state)
            far = self._cells.fars[state]
            if self._tops[state] < _ABSENT * self._tops.max():
                far = replace(far, open_ends=np.zeros(2, bool))
            x, u = operator.points(state)[1][0], self._discrete.values[span, 0]
            errors = found.floor[span], (found.uncut + defects)[span]
            integrators[state] = Integrator(far, x, u, outflow, *errors, ends=(2 * state, self._cells.ends))
            if state in audits:
                integrators[state].include(audits[state].far_places, audits[state].far_values)
        return integrators

    def _grid_needs(self, reader: BoundedSystemReader | None) -> dict[int, Needs]:
        if not self._tails:
            return {}
        gain, u = self._first.gain, self._discrete.first
        matters = gain.to_eigenvalue
        if matters is None:
            matters = gain.adjoint((self._operator.weights * self._core / self._first.scale)[None])[0]
        hardest = self._discrete.values[
            :, np.flatnonzero(self._discrete.factors[: self._equation.modes]).max(initial=0)
        ]
        return {
            state: tails.needs(
                hardest, np.abs(matters * u), reader.grid_terms[state] if reader else [], self._tolerance
            )
            for state, tails in self._tails.items()
        }

    def _unseen(self, audits: dict[int, audit.StateAudit]) -> dict[int, Floats]:
        residual, found = self._first.residual, {}
        expected = residual.defects + self._cells.largest_nearby(np.abs(residual.leftover) + residual.noise.size)
        for state, one in audits.items():
            order = np.argsort(-one.misses[:, 0])
            found[state] = one.places[order][(one.misses[:, 0] > ORDER * expected[one.nodes])[order]]
        return found

    def _bound_modes(self, audits: dict[int, audit.StateAudit]) -> _Modes:
        discrete, cells = self._discrete, self._cells
        effects, needed = self._trial(), cells.no_demand()
        eigenvalue_errors: list[float] = []
        for effect in effects:
            needed = needed.join(Demand.of(effect))
        own_errors, own_error = np.zeros(cells.count), 0.0
        for index in reversed(range(self._equation.modes)):  # so that the first is left in hand
            mode = self._mode(index, self._gain(index)) if index else self._first
            mode = mode._replace(residual=self._audited(mode.residual, index, audits))
            found = pointwise(cells, mode, discrete.factors[index])
            weighted = [found.at_worst]
            if mode.gain.to_eigenvalue is not None and discrete.eigenvalues is not None:
                weighted.append(mode.residual.effect(mode.gain.to_eigenvalue[None]).scaled(np.array([mode.size])))
                eigenvalue_errors.insert(0, float((weighted[-1].total[0] + NOISE) * abs(discrete.eigenvalues[0])))
            for effect in weighted:
                needed = needed.join(Demand.of(effect, index))
                effects.append(effect)
            own = np.maximum(mode.residual.defects, defects_of(cells, discrete.values[:, index]))
            own_errors = np.maximum(own_errors, cells.largest(own / mode.scale))
            own_error = max(own_error, float((own * mode.weights).max()))
            # Between the nodes of a grid, u comes from a sum that may be off by as much as it is at them.
            own_error = max(own_error, float((mode.residual.of_grids * mode.weights).max()))
        return _Modes(mode, found, bounds.worst_of(effects), needed, eigenvalue_errors, own_errors, own_error)

    def assess(self, audits: dict[int, audit.StateAudit]) -> SystemAssessment:
        equation, discrete, cells = self._equation, self._discrete, self._cells
        mode, found, worst, needed, eigenvalue_errors, own_errors, own_error = self._bound_modes(audits)
        integrators = self._integrators(found, mode.residual.defects, audits)
        endless = {state for state, tails in self._tails.items() if not tails.decays}
        relevance = np.minimum(1, self._tops / (_SLIGHT * self._tops.max() + TINY))
        by_state = bound_moments(
            equation, discrete.values[:, 0], mode.residual, mode.gain, self._check, integrators, endless, relevance
        )
        moments = by_state.whole
        error = worst.total[0] + min(own_error, line.ROUGH * self._tolerance) + moments.rescaling
        error = float(np.nan_to_num(max(error, moments.error), nan=np.inf, posinf=np.inf))
        needed, wanted, pursued = needed.join(moments.needed), moments.wanted, moments.pursued

        reader, answers = None, {}
        if self._asking.quantities is not None:
            rescaling = 0.0 if equation.forcing is not None else moments.rescaling or error
            lent = Bounds(
                cells, lambda rows: mode.residual.effect(mode.gain.adjoint(rows)), integrators, self._check, rescaling
            )
            solution = nodal(equation, discrete, moments.moments)
            reader = BoundedSystemReader(Subject(equation, self._asking.quantities, solution, self._asking.left), lent)
            reader.eigenvalue_error = (eigenvalue_errors or [0.0])[0]
            answers = reader.answers()
            aim = reader.aim(answers)
            error, needed = max(error, aim.error), needed.join(aim.needed)
            pursued, wanted = max(pursued, aim.pursued), wanted.join(aim.wanted)

        grid_needs = self._grid_needs(reader)
        outside = sum(relevance[state] * (one.rim.lost + one.unseen.error) for state, one in grid_needs.items())
        unknowns, spaces = cells.operator.system.unknowns, cells.operator.spaces
        nodes = {unknown.index: space.nodes for unknown, space in zip(unknowns, spaces, strict=True)}
        of_patches, findings = patch_error(equation, discrete, self._tolerance, nodes)
        lost = outside + of_patches
        if lost:  # no row of G tells how that acts, so it counts in full in everything
            answers = {name: one._replace(error=one.error + lost * one.size) for name, one in answers.items()}
            eigenvalue_errors = [one + lost * abs(1 / discrete.factors[0]) for one in eigenvalue_errors]
            by_state = by_state.widened(lost)
        left_open = abs(discrete.factors[0]) * cells.through_panels(lambda rows: rows.errors, np.abs(discrete.first))
        return SystemAssessment(
            discrete=discrete,
            error=max(error + lost, 1.0) if discrete.defies_perron(equation, self._core) else error + lost,
            floor=float(worst.floor[0]),
            moments=by_state.whole.moments,
            eigenvalue_errors=eigenvalue_errors or None,
            from_formula=bool(worst.formula[0] > worst.floor[0] / 2),
            unresolved=bool(left_open.max() > mode.residual.noise.size.max() / 2),
            truncated=bool(max(needed.cut.max(), outside) > 0.1 * (error + lost)),
            pursued=pursued,
            reader=reader,
            answers=answers,
            findings=findings,
            cells=cells,
            needed=needed,
            wanted=needed.join(wanted),
            own_errors=own_errors,
            node_errors=found.errors + lost * mode.scale,
            by_state=by_state,
            grid_needs=grid_needs,
            audits=audits,
            unseen=self._unseen(audits),
        )
