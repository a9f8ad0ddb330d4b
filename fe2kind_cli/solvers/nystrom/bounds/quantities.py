"""Bound the error of each value and integral of a report, and say what would reduce it.

To first order a functional is one row times u's values, so its error is that row times G times the residual.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.formula.graph import Expr
from fe2kind_cli.quadrature.panels import ORDER, panel_of
from fe2kind_cli.questions.fields import StateIntegrand, fields_in
from fe2kind_cli.questions.quantities import Answer, Evaluation
from fe2kind_cli.solvers.nystrom.bounds.grids import FinerRules
from fe2kind_cli.solvers.nystrom.bounds.parts import Goals, Indicators
from fe2kind_cli.solvers.nystrom.bounds.pointwise import Mode
from fe2kind_cli.solvers.nystrom.bounds.tail_sums import TailSummer
from fe2kind_cli.solvers.nystrom.bounds.tails import Decay
from fe2kind_cli.solvers.nystrom.questions.evaluator import NORMALISER, Evaluator
from fe2kind_cli.solvers.nystrom.questions.integrals import Key, Samples, SteepRule
from fe2kind_cli.solvers.nystrom.questions.mode import Asking, FirstMode

_NEARBY = 1e-3  # of the panel's largest value: the error of a value near a zero of u is measured against this
_SIGNAL = 10.0  # times its error: a smaller value of u may be all noise
_LOST = 1e-30  # of the largest u: an integrand that has not begun to fall by here is taken never to
_STEEP = 1e3  # a weight that grows more than this over a panel would cost its polynomial too many digits


class Bounds(NamedTuple):
    """What an assessment knows of the first mode. Its errors are those of the eigensolver's vector, before scaling."""

    mode: Mode
    node_errors: Floats  # (n,)
    summers: dict[int, TailSummer]
    finer: FinerRules
    rescaling: float  # the relative error of an eigenfunction's scale


class _Linearisation:
    """What is gathered of one functional, state by state.

    rows: (1 or 2, n), its slopes by the real and the imaginary parts of u's values.
    indicators: the absolute errors of its own rules and tails.
    """

    def __init__(self, rows: Floats, indicators: Indicators) -> None:
        self.rows, self.indicators, self.decay = rows, indicators, Decay.QUICK


class _Need(NamedTuple):
    """One functional's absolute errors, by what would reduce them."""

    indicators: Indicators
    reducible: float
    decay: Decay


class BoundedEvaluator(Evaluator):
    def __init__(self, mode: FirstMode, asking: Asking, tolerance: float, error: float, bounds: Bounds) -> None:
        assert asking.quantities is not None
        super().__init__(mode, asking.quantities, asking.left, tolerance, error)
        self._bounds, self._elements = bounds, bounds.mode.residual.elements
        self._open: dict[int, _Linearisation] = {}  # the integrals that are being taken
        self._needs: dict[int, _Need] = {}
        self.is_steep = False  # whether the weight of any integrand overflows far out, as exp(x) does

    def _error_from_u(self, index: int, found: _Linearisation) -> float:
        """The error that the solution's own causes in a functional, with that of the functional's rules and tails."""
        bounds, u = self._bounds, self.mode.u
        parts = bounds.mode.residual.effect(bounds.mode.green.adjoint(found.rows * self.mode.scale))
        by_element = found.indicators.by_element + parts.by_element.sum(axis=0)
        by_end, floor = found.indicators.by_end + parts.by_end.sum(axis=0), float(parts.floor.sum())
        error = float(by_element.sum() + by_end.sum()) + floor + bounds.rescaling * float(np.abs(found.rows @ u).sum())
        reducible = float(by_element.sum() + by_end.sum())
        indicators = found.indicators._replace(by_element=by_element, by_end=by_end)
        self._needs.setdefault(index, _Need(indicators, reducible if reducible > floor else 0.0, found.decay))
        return error

    def value_at(self, index: int, point: Floats) -> Evaluation:
        operator, indicators = self.operator, self._elements.no_indicators()
        state, _, (label,), x = next(operator.system.located(point))
        panels, sizes = operator.spaces[state].panels, np.abs(operator.by_label(state, self.mode.u)[label])
        size = float(sizes.max())
        if panels is not None:
            if not operator.spaces[state].holds(x)[0]:
                indicators.by_end[2 * state + int(x[0, 0] > panels.edges[0])] = np.inf
                self._needs[index] = _Need(indicators, np.inf, Decay.QUICK)
                return Evaluation(0.0, np.inf, 1.0)
            size = _NEARBY * float(sizes.reshape(-1, ORDER)[panel_of(panels.edges, x[0])].max())
        found, row = self.through_equation(point)
        for source, error in self._bounds.finer.errors_at(point).items():
            indicators.by_element[self._elements.span(source)] = error * self.mode.scale
        return Evaluation(
            found.value, found.error + self._error_from_u(index, _Linearisation(row[None], indicators)), size
        )

    def value_in_a_root(self, index: int, point: Floats, weight: float) -> Evaluation:
        before = self._needs.pop(index, _Need(self._elements.no_indicators(), 0.0, Decay.QUICK))
        found, (indicators, reducible, decay) = self.value_at(index, point), self._needs[index]
        joined = indicators.scaled(weight).join(before.indicators)
        self._needs[index] = _Need(joined, weight * reducible + before.reducible, decay)
        return found

    def _slopes(self, integrand: StateIntegrand) -> list[tuple[int, int, Expr]]:
        """The row that each belongs to, the state that it is taken by, and the formula."""
        states = [state for state, is_left in integrand.fields if not is_left]
        count = 1 + self.is_complex
        return [(row, s, slope) for s in states for row, slope in enumerate(integrand.slopes(s, is_left=False)[:count])]

    def _far_weights(self, integrand: StateIntegrand, places: Floats) -> Floats:
        """The largest |g| over the labels at points far out, for an integrand g·u. Any other gets 0."""
        labels, x = self.operator.points(integrand.host, places[None])
        slope = integrand.slopes(integrand.host, is_left=False)[0]
        if any(is_left or state != integrand.host for state, is_left in fields_in(slope)):
            return np.zeros(len(places))
        weights = np.abs(self.integrator.at(slope, integrand, labels, x, np.zeros(len(labels))))
        return np.asarray(np.fmax.reduce(weights.reshape(-1, len(places))))

    def _choose_steep_rule(self, key: Key, integrand: StateIntegrand) -> None:
        """End a steep integral where u sinks into its own error, which the weight would magnify without bound.

        The error of that is the integrand at each new end, as though it went on so for as far again. It is charged to
        the panel there, since splitting that lowers u's error and so moves the end outwards.
        """
        state, elements, found = integrand.host, self._elements, self._open[key[0]]
        nodes = elements.lines[state].nodes.ravel()
        sizes = self.operator.by_label(state, np.abs(self.mode.u)).sum(axis=0)
        noise = _SIGNAL * self.operator.by_label(state, self.mode.scale * self._bounds.node_errors).sum(axis=0) + TINY
        slope = self.integrator.at_nodes(integrand.slopes(state, is_left=False)[0], integrand)
        weights = np.abs(slope).reshape(-1, len(nodes)).max(axis=0)

        is_signal = (sizes > noise) & np.isfinite(weights)
        first, last = np.flatnonzero(is_signal | (sizes == sizes.max()))[[0, -1]]
        is_kept = ((nodes >= nodes[first]) & (nodes <= nodes[last])).reshape(-1, ORDER)
        least = np.where(weights > 0, weights, np.inf).reshape(-1, ORDER).min(axis=1)
        is_mild = (weights.reshape(-1, ORDER).max(axis=1) < _STEEP * least) & is_kept.all(axis=1)
        self.integrator.choices.steep.setdefault(key, SteepRule(~is_mild, is_kept))

        values = weights * sizes
        for side, (kept, dropped) in enumerate([(first, first - 1), (last, last + 1)]):
            if not 0 <= dropped < len(nodes):
                continue
            at_end = np.fmin(values[kept], weights[dropped] * noise[dropped])  # the second is less where u jumps to 0
            if at_end > values[first : last + 1].max() / 2:
                self.infinite[key[0]] = "the integral diverges, or lies so far out that u is lost in rounding there."
                if sizes[kept] < _LOST * sizes.max():
                    found.decay = Decay.DIVERGES
            cut_off = at_end * abs(nodes[kept] - elements.fars[state].centre)
            found.indicators.by_element[elements.span(state).start + dropped // ORDER] += cut_off
            end = 2 * state + side
            if end in elements.outermost and elements.outermost[end][dropped // ORDER]:
                found.indicators.by_end[end] += cut_off

    def on_panels(self, key: Key, integrand: StateIntegrand) -> Evaluation:
        """An integral over a line, with its tails summed past the cuts.

        It also adds to the functional's rows, its slopes by the values at the nodes, through which u's error reaches
        it.
        """
        found, span, summer = self._open[key[0]], self.operator.span(key[1]), self._bounds.summers[key[1]]
        far_weights = {side: self._far_weights(integrand, places) for side, places in summer.far_places.items()}
        is_steep = len(integrand.states) == 1 and any(np.isinf(weights).any() for weights in far_weights.values())
        self.is_steep = self.is_steep or is_steep
        if is_steep:
            self._choose_steep_rule(key, integrand)

        rows = np.zeros_like(found.rows)
        for row, state, slope in self._slopes(integrand):
            panels = self._elements.lines[state]
            rows[row, self.operator.span(state)] = self.integrator.row_on_line(key, slope, integrand, panels)
        values, errors = self.integrator.by_panel(key, integrand)
        sizes = np.abs(values)
        if integrand.is_linear:
            sizes = np.abs(rows[0, span] * self.mode.u[span]).reshape(*values.shape, ORDER).sum(axis=2)

        far_weights = {
            side: np.nan_to_num(one, posinf=1e300) * integrand.is_linear for side, one in far_weights.items()
        }
        summed = summer.summed(rows[0, span] * self.mode.scale, far_weights, (values.ravel(), sizes.ravel()))
        if summed.why_infinite:
            self.infinite[key[0]] = summed.why_infinite
        rows[:, span] *= summed.multipliers
        found.rows += rows
        found.decay = max(found.decay, summed.decay, key=list(Decay).index)
        error, far_mass, reach = (summed.by_end(name, self._elements.ends) for name in ("error", "unseen", "reach"))
        tails = self._elements.no_indicators()._replace(by_end=error + far_mass, reach=np.where(far_mass > 0, reach, 0))
        found.indicators = found.indicators.join(tails)
        multipliers = self.integrator.choices.multipliers.setdefault(
            key, summed.multipliers[::ORDER][: values.shape[1]]
        )
        errors = (errors * np.abs(multipliers)).sum(axis=0)
        if is_steep:  # splitting a panel reduces the error of its own nodes' rule
            is_by_nodes = self.integrator.choices.steep[key].is_steep
            found.indicators.by_element[self._elements.span(key[1])] += errors * is_by_nodes
            errors = errors * ~is_by_nodes
        return Evaluation((values @ multipliers).sum(), errors.sum(), (sizes @ multipliers).sum())

    def on_rule(self, key: Key, integrand: StateIntegrand, samples: Samples) -> Evaluation:
        found, finer, host = self._open[key[0]], self._bounds.finer, integrand.host
        evaluation = super().on_rule(key, integrand, samples)
        for row, state, slope in self._slopes(integrand):
            slopes = np.nan_to_num(self.integrator.at(slope, integrand, samples.labels, samples.x), posinf=0, neginf=0)
            on_nodes = self.integrator.on_nodes(state, samples._replace(error=0.0), samples.weights * slopes)
            found.rows[row, self.operator.span(state)] += on_nodes
        if samples.error is None and host in finer.spaces:  # the grid's own rule is as far off as a finer one shows
            raw, u = finer.first[self.operator.span(host)], self.mode.u[self.operator.span(host)]
            on_finer = finer.values[host][:, 0] * (np.vdot(raw, u) / (np.vdot(raw, raw) + TINY))
            at = self.operator.points(host, finer.spaces[host].nodes)
            values = self.integrator.at(
                integrand.rewritten, integrand, *at, on_finer if self.is_complex else on_finer.real
            )
            gap = abs(np.resize(finer.spaces[host].weights, len(values)) @ values - evaluation.value)
            found.indicators.by_element[self._elements.span(host)] += finer.safety * gap
        return evaluation

    def in_state(self, key: Key, integrand: StateIntegrand) -> Evaluation:
        found = super().in_state(key, integrand)
        if not integrand.jumps_at_a_level:
            return found
        # No slope shows how such an integral depends on u, so it is taken again with u raised by its error.
        span = self.operator.span(integrand.host)
        shift = self.mode.scale * self._bounds.node_errors[span][self._elements.core[span]].max()
        shift += self._bounds.rescaling * np.abs(self.mode.u[span]).max()
        raised = self.for_nearby(self.mode, self.quantities, self._left)
        raised.integrator = replace(self.integrator, shift=shift)
        return found._replace(error=found.error + abs(raised.in_state(key, integrand).value - found.value))

    def integral(self, index: int, expression: Expr) -> Evaluation:
        rows = np.zeros(
            (1 + self.is_complex, self.operator.size),
            complex if self.is_complex or expression.op == "complex" else float,
        )
        self._open[index] = _Linearisation(rows, self._elements.no_indicators())
        found = super().integral(index, expression)
        return found._replace(error=found.error + self._error_from_u(index, self._open.pop(index)))

    def goals(self, answers: dict[str, Answer]) -> Goals:
        """Each functional's errors, as shares of the quantity that is most sensitive to it."""
        goals = self._elements.no_goals()
        weights = np.nan_to_num(np.max([answer.slopes / (answer.size + TINY) for answer in answers.values()], axis=0))
        for index, (indicators, reducible, decay) in self._needs.items():
            weight = 1 / (self.normaliser().size + TINY) if index == NORMALISER else float(weights[index])
            if decay is Decay.UNDECIDED:  # its size is not known either, and only more doublings can decide
                weight, indicators = 1.0, indicators._replace(by_element=0 * indicators.by_element)
            if weight and decay is not Decay.DIVERGES:
                indicators = indicators.scaled(weight)
                indicators = indicators._replace(by_end=np.minimum(indicators.by_end, 1))
                goals = (goals.require if decay is Decay.QUICK else goals.wish)(weight * reducible, indicators)
        return goals
