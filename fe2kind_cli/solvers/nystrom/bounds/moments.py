"""The errors of the mass, the mean and the variance of each state, and of all of them together.

A moment is a smooth function of the sums of 1, t and t² against u, where t is x less a centre. To first order it is
therefore one row times u's values, and its error is that row times G times the residual, with that of its tails.
"""

from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.solvers.nystrom.bounds.elements import Elements
from fe2kind_cli.solvers.nystrom.bounds.grids import FinerRules
from fe2kind_cli.solvers.nystrom.bounds.parts import ErrorParts, Goals, Indicators
from fe2kind_cli.solvers.nystrom.bounds.pointwise import Mode
from fe2kind_cli.solvers.nystrom.bounds.tail_sums import TailSum, TailSummer
from fe2kind_cli.solvers.nystrom.bounds.tails import Decay
from fe2kind_cli.solvers.nystrom.moments import ZERO_MASS, Moments, weighted_median

_CANCELLED = 0.5  # of ∫|u|: a smaller mass makes the scale of an eigenfunction a matter of convention
_STATES_AT_ONCE = 24  # whose moments share one transposed solve
_FAR_SHARE = 0.1  # of a moment's error: mass past the cut that causes more is reached for at once


class BoundedMoments(NamedTuple):
    whole: Moments
    by_state: list[Moments]
    goals: Goals
    rescaling: float  # the relative error that dividing by the mass adds to an eigenfunction

    def widened(self, relative: float) -> "BoundedMoments":
        """With a further relative error in each."""
        return self._replace(whole=self.whole.widened(relative), by_state=[m.widened(relative) for m in self.by_state])


def own_points(operator: Operator, state: int, x: Floats | None = None) -> Floats:
    """A state's nodes, or other points in each label, in its own coordinates. A discrete state has none."""
    return operator.system.unknowns[state].points(*operator.points(state, x))


def _slopes(sums: Floats) -> Floats:
    """The derivatives of the mass, the mean and the variance (rows) by the sums of 1, t and t² (columns)."""
    mass, first, second = np.append(sums, [0, 0])[:3]
    shift, square = first / mass, second / mass
    slopes = np.array([[mass, 0, 0], [-shift, 1, 0], [2 * shift**2 - square, -2 * shift, 1]]) / mass
    return np.asarray(slopes[: len(sums), : len(sums)])


def _scales(sums: Floats, sizes: Floats) -> Floats:
    """What each error is relative to: the moments of |u|, made larger by as much as the mass cancels."""
    cancellation, power = sizes[0] / abs(sums[0]), max(1, len(sums) - 1)
    spread = (sizes[-1] / sizes[0]) ** (1 / power)
    return np.array([sizes[0], cancellation**2 * spread, cancellation**3 * spread**2][: len(sums)])


class _StateMoments:
    """Those of one state. Only its first continuous axis can have tails that are summed.

    rows: (1 + 2d, m) at most, the derivatives by its values: of the mass, of each axis's mean, and of each variance.
    """

    def __init__(self, elements: Elements, state: int, u: Floats, summer: TailSummer | None) -> None:
        operator = elements.operator
        nodes, weights = own_points(operator, state), operator.weights[operator.span(state)]
        whole = operator.system.unknowns[state].state.box.whole
        self.u, self._elements = u[operator.span(state)], elements
        self._axis = int(whole.argmin()) if len(whole) else 0
        self._centre = weighted_median(nodes, weights * np.abs(self.u)) if len(nodes) else np.empty(0)
        offsets = self._offsets(nodes)
        self._sums: list[TailSum] = []  # of each power that has a finite integral
        self._endless: TailSum | None = None  # of the first that has none
        for power in range(3):
            found = TailSum(np.ones(len(self.u)), {})
            if summer is not None:
                far = {side: np.abs(x - self._centre[self._axis]) ** power for side, x in summer.far_places.items()}
                found = summer.summed(weights * offsets[self._axis] ** power, far)
            if found.why_infinite:
                self._endless = found
                break
            self._sums.append(found)
        self._rules = [weights * one.multipliers for one in self._sums]
        self.rows = self._linearised(offsets, whole) if self._rules else np.empty((0, len(self.u)))

    def _offsets(self, nodes: Floats) -> Floats:
        return np.asarray(nodes - self._centre[:, None]) if len(nodes) else np.zeros((1, nodes.shape[1]))

    def _linearised(self, offsets: Floats, whole: Floats) -> Floats:
        powers = np.array([rule * offsets**power for power, rule in enumerate(self._rules)]).swapaxes(0, 1)
        sums, sizes = powers @ self.u, np.abs(powers) @ np.abs(self.u)  # (d, powers)
        is_density = abs(sums[0, 0]) > ZERO_MASS * sizes[0, 0] and len(self._centre) and not np.iscomplexobj(self.u)
        count = len(self._rules) if is_density else 1
        # Each row's axis and power. The mass is the same on every axis.
        self._keys = [(self._axis, 0), *((axis, power) for power in range(1, count) for axis in range(len(offsets)))]
        self._slopes, self._scales = np.ones((1, 1)), sizes[0, :1] + TINY
        if count > 1:
            self._slopes = np.array([_slopes(sums[axis])[power] for axis, power in self._keys])
            self._scales = np.array([_scales(sums[axis], sizes[axis])[power] for axis, power in self._keys])
            # A label may have next to no spread, so its errors are measured against its unit at least.
            is_label = [power > 0 and whole[axis] for axis, power in self._keys]
            self._scales = np.where(is_label, np.maximum(self._scales, 1), self._scales)
        self._reaches = np.abs(offsets).max(axis=1)
        return self._combined(powers[:, :count])

    def _combined(self, powers: Floats) -> Floats:
        return np.array([slopes @ powers[axis] for slopes, (axis, _) in zip(self._slopes, self._keys, strict=True)])

    def rows_on(self, nodes: Floats, weights: Floats) -> Floats:
        """The same derivatives under another rule."""
        powers = np.arange(self._slopes.shape[1])[:, None]
        return self._combined(weights * self._offsets(nodes)[:, None] ** powers)

    def _from_tails(self, name: str) -> Floats:
        """(rows, ends): what the tails do to each moment. On another axis they act as the mass's do, at full reach."""
        count, found = self._slopes.shape[1], []
        own = np.array([one.by_end(name, self._elements.ends) for one in self._sums[:count]])
        for slopes, (axis, _) in zip(self._slopes, self._keys, strict=True):
            tails = own if axis == self._axis else np.outer(self._reaches[axis] ** np.arange(count), own[0])
            found.append(np.abs(slopes) @ tails)
        return np.asarray(found / self._scales[:, None])

    def _misweighted(self, axis: int, power: int) -> float:
        """Another axis's moment uses the rule that sums this axis's tail, where it should use the mass's."""
        gaps = np.abs(self._rules[power] - self._rules[0]) + np.abs(self._rules[1] - self._rules[0])
        return float(2 * self._reaches[axis] ** power * (gaps @ np.abs(self.u)) / abs(self._rules[0] @ self.u))

    def bounded(self, parts: ErrorParts | None) -> tuple[Moments, Goals, Indicators]:
        """The moments with their errors, what they ask of refinement, and what the mass alone asks.

        parts: the residual's effect on the rows. None if the mass is known to be infinite.
        """
        goals, none, endless = self._elements.no_goals(), self._elements.no_indicators(), self._endless
        diverges = endless is not None and endless.decay is Decay.DIVERGES
        if endless is not None and endless.decay is Decay.UNDECIDED:
            goals = goals.wish(np.inf, none._replace(by_end=1.0 * np.isinf(endless.by_end("error", len(none.by_end)))))
        if parts is None or not self._rules:
            return Moments(self._centre, [], [], diverges or endless is None), goals, none

        parts = parts.scaled(1 / self._scales)
        of_tails, of_far_mass = self._from_tails("error"), self._from_tails("unseen")
        errors = parts.total + of_tails.sum(axis=1) + of_far_mass.sum(axis=1)
        for row, (axis, power) in enumerate(self._keys):
            reach = self._sums[power if axis == self._axis else 0].by_end("reach", len(none.by_end))
            reach = np.where(of_far_mass[row] > _FAR_SHARE * errors[row], reach, 0)
            by_end = parts.by_end[row] + of_tails[row] + of_far_mass[row]
            indicators, reducible = (
                Indicators(parts.by_element[row], none.modes, by_end, reach),
                errors[row] - parts.floor[row],
            )
            if all(one.decay is Decay.QUICK for one in self._sums[: power + 1]):
                goals = goals.require(float(reducible), indicators)
                continue
            goals = goals.require(float(of_far_mass[row].sum()), none._replace(by_end=of_far_mass[row], reach=reach))
            if reducible > parts.floor[row]:
                goals = goals.wish(float(reducible), indicators)

        stated = np.zeros((2, len(self._centre)))
        for (axis, power), absolute in zip(self._keys[1:], (errors * self._scales)[1:], strict=True):
            stated[power - 1, axis] = absolute + (axis != self._axis) * self._misweighted(axis, power)
        moments = Moments(self._centre, self._rules, [errors[0], *stated][: len(self._rules)], diverges)
        return moments, goals, none._replace(by_element=parts.by_element[0], by_end=parts.by_end[0] + of_tails[0])


def _effects(mode: Mode, finer: FinerRules, states: dict[int, _StateMoments]) -> dict[int, ErrorParts]:
    """The residual's effect on each state's rows, from one transposed solve; and on a grid the rule's own error."""
    elements, operator = mode.residual.elements, mode.residual.elements.operator
    starts = np.cumsum([0, *(len(one.rows) for one in states.values())])
    if not starts[-1]:
        return {}
    rows = np.zeros((starts[-1], operator.size), np.result_type(*(one.rows for one in states.values())))
    spans = {state: slice(start, end) for state, start, end in zip(states, starts, starts[1:], strict=False)}
    for state, one in states.items():
        rows[spans[state], operator.span(state)] = one.rows
    parts = mode.residual.effect(mode.green.adjoint(rows))
    for state in states.keys() & finer.spaces.keys():
        space, u, one = finer.spaces[state], finer.values[state][:, 0], states[state]
        on_finer = one.rows_on(own_points(operator, state, space.nodes), np.resize(space.weights, len(u))) @ u
        parts.by_element[spans[state], elements.span(state).start] += finer.safety * np.abs(on_finer - one.rows @ one.u)
    return {state: ErrorParts(*(part[span] for part in parts)) for state, span in spans.items()}


def _of_all(operator: Operator, u: Floats, by_state: list[Moments]) -> Moments:
    """Named states have a mass together, but no mean or variance; the zeros that stand in are not reported."""
    if not operator.system.domain.named:
        return by_state[0]
    count, zeros = min(len(one.rules) for one in by_state), np.zeros(len(operator.nodes))
    rules = [np.concatenate([one.rules[power] for one in by_state]) for power in range(count)]
    errors = [np.zeros(()), zeros, zeros][:count]
    if count:
        sizes = np.add.reduceat(rules[0] * np.abs(u), operator.starts[:-1])
        errors[0] = np.array([one.errors[0] for one in by_state]) @ sizes / sizes.sum()
    return Moments(zeros, rules, errors, any(one.diverges for one in by_state if len(one.rules) == count))


def _rescaling(operator: Operator, moments: Moments, u: Floats) -> float:
    if operator.equation.forcing is not None or operator.equation.normalize != "mass" or not moments.rules:
        return 0.0
    mass, size = abs(moments.rules[0] @ u), moments.rules[0] @ np.abs(u)
    return float(moments.errors[0] * size / mass) if mass > _CANCELLED * size else 0.0


def bound_moments(
    u: Floats, mode: Mode, finer: FinerRules, summers: dict[int, TailSummer], endless: set[int], relevance: Floats
) -> BoundedMoments:
    """Of the first mode, whose values are u.

    endless: the states with a grid on which u does not decay. relevance: how much each state's errors count.
    """
    elements, operator = mode.residual.elements, mode.residual.elements.operator
    sizes = np.add.reduceat(operator.weights * np.abs(u), operator.starts[:-1])
    by_state, goals, of_mass = [], elements.no_goals(), elements.no_indicators()
    for start in range(0, len(sizes), _STATES_AT_ONCE):
        chosen = range(len(sizes))[start : start + _STATES_AT_ONCE]
        states = {state: _StateMoments(elements, state, u, summers.get(state)) for state in chosen}
        effects = _effects(mode, finer, states)
        for state, one in states.items():
            moments, own_goals, of_own_mass = one.bounded(None if state in endless else effects.get(state))
            by_state.append(moments)
            goals, of_mass = (
                goals.join(own_goals, relevance[state]),
                of_mass.join(of_own_mass.scaled(sizes[state] / sizes.sum())),
            )
    whole = _of_all(operator, u, by_state)
    rescaling = _rescaling(operator, whole, u)
    return BoundedMoments(whole, by_state, goals.require(0.0, of_mass) if rescaling else goals, rescaling)
