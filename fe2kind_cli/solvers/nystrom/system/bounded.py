"""Bound each value and integral that is read off a system's solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.quadrature.panels import ORDER, panel_of
from fe2kind_cli.questions.fields import StateIntegrand, in_states
from fe2kind_cli.questions.integrands import Integrand
from fe2kind_cli.questions.quantities import Answer, Evaluation
from fe2kind_cli.solvers.nystrom.aims import NEARBY, Aim, Need, aim_of
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, Effect
from fe2kind_cli.solvers.nystrom.line.integrals import Integrator
from fe2kind_cli.solvers.nystrom.line.tails import Decay
from fe2kind_cli.solvers.nystrom.reading import Subject
from fe2kind_cli.solvers.nystrom.system.cells import Cells
from fe2kind_cli.solvers.nystrom.system.grids import GridCheck
from fe2kind_cli.solvers.nystrom.system.reading import SystemReader


class Bounds(NamedTuple):
    """What an assessment lends to a reader. Effects are those on the eigensolver's vector, before it is scaled."""

    cells: Cells
    effect_on: Callable[[Floats], Effect]
    integrators: dict[int, Integrator]
    check: GridCheck
    rescaling: float


class _Share(NamedTuple):
    """One state's share of an integral."""

    reading: Evaluation
    rows: Floats  # (1 or 2, n): its slopes by the real and the imaginary parts of the nodes' values
    demand: Demand  # of its own rule and tails
    decay: Decay


class BoundedSystemReader(SystemReader):
    def __init__(self, subject: Subject, bounds: Bounds) -> None:
        super().__init__(subject, bounds.cells.operator)
        self._bounds, self._cells = bounds, bounds.cells
        self._needs: dict[int, Need] = {}
        self.grid_terms: dict[int, list[Floats]] = {state: [] for state in bounds.cells.grids}  # for their tails

    def _bounded(self, index: int, rows: Floats, own: Demand, decay: Decay) -> float:
        """The error that the solution's own makes in a sum with these rows, beside the sum's own."""
        effect = self._bounds.effect_on(rows * self.solution.gain)
        demand = own._replace(by_panel=own.by_panel + effect.by_panel.sum(axis=0), cut=own.cut + effect.cut.sum(axis=0))
        floor, reducible = float(effect.floor.sum()), float(demand.by_panel.sum() + demand.cut.sum())
        self._needs.setdefault(index, Need(demand, reducible if reducible > floor else 0.0, decay))
        return reducible + floor + self._bounds.rescaling * float(np.abs(rows @ self.solution.u).sum())

    def value_at(self, index: int, point: Floats) -> Evaluation:
        (state, label, x), own = self._located(point), self._cells.no_demand()
        space, sizes = self.operator.spaces[state], np.abs(self.operator.by_label(state, self.solution.u)[label])
        size = float(sizes.max())
        if space.panels is not None:
            if not space.panels.edges[0] <= x[0, 0] <= space.panels.edges[-1]:
                own.cut[2 * state + int(x[0, 0] > space.panels.edges[0])] = np.inf
                self._needs[index] = Need(own, np.inf, Decay.QUICK)
                return Evaluation(0.0, np.inf, 1.0)
            size = NEARBY * float(sizes.reshape(-1, ORDER)[panel_of(space.panels.edges, x[0])].max())
        row, rest = self._row_for(state, label, x)
        if not np.isfinite(rest.value):
            self.infinite[index] = "u is infinite at that point."
        for source, error in self._bounds.check.errors_at(state, label, x).items():
            own.by_panel[self._cells.span(source)] = error * self.solution.gain
        error = self._bounded(index, row[None], own, Decay.QUICK) + rest.error
        return Evaluation(row @ self.solution.u + rest.value, error + 4e-16 * abs(rest.value), size)

    def _rows(self, integrand: StateIntegrand) -> Floats:
        """By the values of each state that the integrand holds, on that state's own nodes."""
        operator = self.operator
        rows = np.zeros((1 + self.is_complex, operator.size), complex if self.is_complex else float)
        for state in (state for state, is_left in integrand.fields if not is_left):
            panels, span = operator.spaces[state].panels, operator.span(state)
            for row, slope in zip(rows, integrand.slopes(state, is_left=False), strict=False):
                if panels is None:
                    hosted = integrand.hosted_by(state)
                    values = operator.weights[span] * self._at_points(slope, hosted, None, self.solution.u[span])
                else:
                    values = panels.on_nodes(self._integrated(slope, integrand, panels.edges).moments).ravel()
                row[span] = values if self.is_complex else values.real
        return rows

    def _left_error(self, integrand: StateIntegrand) -> float:
        operator, error = self.operator, 0.0
        span, at = operator.span(integrand.host), operator.points(integrand.host)
        for state in (state for state, is_left in integrand.fields if is_left):
            errors = self.left_errors(operator.system.joined(state, *at))
            for slope in integrand.slopes(state, is_left=True)[: 1 + self.is_complex]:
                slopes = np.abs(self._at_points(slope, integrand, None, self.solution.u[span]))
                error += float(operator.weights[span] @ np.nan_to_num(slopes * errors))
        return error

    def _on_rule(self, index: int, integrand: StateIntegrand) -> _Share:
        state, check, own, terms = integrand.host, self._bounds.check, self._cells.no_demand(), self._terms(integrand)
        if not np.isfinite(terms).all():
            self.infinite[index] = "the integrand is infinite or NaN in the domain."
            terms = np.nan_to_num(terms, posinf=0, neginf=0)
        if state in check.spaces:
            space, u = check.spaces[state], self.solution.u[self.operator.span(state)]
            raw = self._cells.operator.by_label(state, self._bounds.check.first).ravel()
            finer = check.finer[state].coefficients[..., 0].ravel() * (np.vdot(raw, u) / (np.vdot(raw, raw) + TINY))
            values = self._at_points(
                integrand.expression, integrand, space.nodes, finer if self.is_complex else finer.real
            )
            own.by_panel[self._cells.span(state)] = check.safety * abs(
                np.resize(space.weights, len(values)) @ values - terms.sum()
            )
            self.grid_terms[state].append(np.abs(terms).reshape(-1, self.operator.spaces[state].size).sum(axis=0))
        is_slow = state in check.spaces and integrand.jumps_across_axes(self.operator.system.unknowns[state].state.box)
        reading = Evaluation(terms.sum(), size=float(np.abs(terms).sum()))
        return _Share(reading, self._rows(integrand), own, Decay.SLOW if is_slow else Decay.QUICK)

    def _on_panels(self, index: int, integrand: StateIntegrand) -> _Share:
        state, span = integrand.host, self.operator.span(integrand.host)
        integrator, rows = self._bounds.integrators[state], self._rows(integrand)
        values, errors = self._by_panel(integrand)
        sizes = np.abs(values)
        if integrand.is_linear:
            sizes = np.abs(rows[0, span] * self.solution.u[span]).reshape(*values.shape, ORDER).sum(axis=2)
        far_sizes = {}
        for side, places in integrator.far_places.items():
            far_sizes[side] = zeros = np.zeros(len(places))
            if integrand.is_linear:
                slope = self._at_points(
                    integrand.slopes(state, False)[0], integrand, places[None], np.tile(zeros, len(values))
                )
                far_sizes[side] = np.nan_to_num(np.abs(slope), posinf=1e300).reshape(len(values), -1).max(axis=0)
        summed = integrator.integral(rows[0, span] * self.solution.gain, far_sizes, (values.ravel(), sizes.ravel()))
        if summed.why_infinite:
            self.infinite[index] = summed.why_infinite
        multipliers = self.multipliers.setdefault((index, state), summed.multipliers[::ORDER][: values.shape[1]])
        rows[:, span] *= summed.multipliers
        unseen = summed.by_side("unseen")
        own = self._cells.no_demand()._replace(
            cut=summed.by_side("error") + unseen, reach=np.where(unseen > 0, summed.by_side("reach"), 0)
        )
        reading = Evaluation(
            (values @ multipliers).sum(), (errors @ np.abs(multipliers)).sum(), (sizes @ multipliers).sum()
        )
        return _Share(reading, rows, own, summed.decay)

    def integral(self, index: int, integrand: Integrand) -> Evaluation:
        pieces = in_states(integrand.expression, len(self._pieces))
        shares = [(self._on_panels if one.host in self._cells.lines else self._on_rule)(index, one) for one in pieces]
        value, error, size = (sum(column) for column in zip(*(share.reading for share in shares), strict=True))
        own = self._cells.no_demand()
        for share in shares:
            own = own.join(share.demand)
        decay = max((share.decay for share in shares), key=list(Decay).index)
        error += self._bounded(index, np.sum([share.rows for share in shares], axis=0), own, decay)
        return Evaluation(value, error + sum(map(self._left_error, pieces)), size)

    def aim(self, answers: dict[str, Answer]) -> Aim:
        return aim_of(self._needs, answers, self, self._cells.no_demand())
