"""The mass, the mean and the variance of each state of a system, and of all of it, with their errors."""

from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.states import label_name
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.coupled import SystemOperator
from fe2kind_cli.operators.discrete import as_real_as_it_is
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, Effect
from fe2kind_cli.solvers.nystrom.line.integrals import Integrator
from fe2kind_cli.solvers.nystrom.line.moments import BoundedMoments, MomentSums, rescaling_of
from fe2kind_cli.solvers.nystrom.moments import Moments, measure
from fe2kind_cli.solvers.nystrom.system.gain import Gain
from fe2kind_cli.solvers.nystrom.system.grids import GridCheck
from fe2kind_cli.solvers.nystrom.system.residuals import Residual
from fe2kind_cli.solvers.solution import state_record

_STATES_AT_ONCE = 24  # whose moments share one transposed solve


class SystemMoments(NamedTuple):
    whole: BoundedMoments
    by_state: list[Moments]

    def widened(self, relative: float) -> "SystemMoments":
        """With a further relative error in each."""
        whole = self.whole._replace(moments=self.whole.moments.widened(relative))
        return SystemMoments(whole, [one.widened(relative) for one in self.by_state])


def own_points(operator: SystemOperator, state: int, x: Floats | None = None) -> Floats:
    """A state's nodes, or other points in each label, in its own coordinates. A discrete state has none."""
    return operator.system.unknowns[state].points(*operator.points(state, x))


def _sums(operator: SystemOperator, state: int, u: Floats, integrator: Integrator | None) -> MomentSums:
    span, whole = operator.span(state), operator.system.unknowns[state].state.box.whole
    axis = int(whole.argmin()) if len(whole) else 0
    return MomentSums(own_points(operator, state), operator.weights[span], u[span], integrator, axis)


def _effects(residual: Residual, gain: Gain, sums: dict[int, MomentSums]) -> dict[int, Effect]:
    operator, rows = residual.cells.operator, []
    for state, one in sums.items():
        rows.append(np.zeros((len(one.rows), operator.size), one.rows.dtype))
        rows[-1][:, operator.span(state)] = one.rows
    starts = np.cumsum([len(one) for one in rows])[:-1]
    effect = residual.effect(gain.adjoint(np.vstack(rows))) if sum(map(len, rows)) else None
    parts = [np.split(part, starts) for part in effect or ()]
    return {state: Effect(*(part[index] for part in parts)) for index, state in enumerate(sums) if effect}


def _add_rule_errors(effect: Effect, sums: MomentSums, residual: Residual, check: GridCheck, state: int) -> None:
    operator, space = residual.cells.operator, check.spaces[state]
    u = check.finer[state].coefficients[..., 0].ravel()
    finer = sums.rows_on(own_points(operator, state, space.nodes), np.resize(space.weights, len(u))) @ u
    effect.by_panel[:, residual.cells.span(state).start] += check.safety * np.abs(finer - sums.rows @ sums.u)


def _of_all(operator: SystemOperator, u: Floats, by_state: list[Moments]) -> Moments:
    """Named states have a mass together, but no mean or variance; those of the stand-ins are not reported."""
    if not operator.system.domain.named:
        return by_state[0]
    count, zeros = min(len(one.rules) for one in by_state), np.zeros(len(operator.nodes))
    rules = [np.concatenate([one.rules[power] for one in by_state]) for power in range(count)]
    errors = [np.zeros(()), zeros, zeros][:count]
    if count:
        sizes = np.add.reduceat(rules[0] * np.abs(u), operator.starts[:-1])
        errors[0] = np.array([one.errors[0] for one in by_state]) @ sizes / sizes.sum()
    return Moments(zeros, rules, errors, any(one.diverges for one in by_state if len(one.rules) == count))


def bound_moments(
    equation: Equation,
    u: Floats,
    residual: Residual,
    gain: Gain,
    check: GridCheck,
    integrators: dict[int, Integrator],
    endless: set[int],
    relevance: Floats,
) -> SystemMoments:
    """The `endless` states have grids on which u does not decay. Each state's errors count by its `relevance`."""
    cells, operator, u = residual.cells, residual.cells.operator, as_real_as_it_is(u)
    states, bounded = range(len(operator.spaces)), []
    for start in states[::_STATES_AT_ONCE]:
        sums = {s: _sums(operator, s, u, integrators.get(s)) for s in states[start : start + _STATES_AT_ONCE]}
        effects = _effects(residual, gain, sums)
        for state, one in sums.items():
            if state in check.spaces:
                _add_rule_errors(effects[state], one, residual, check, state)
            bounded.append(one.bounded(effects.get(state), cells.no_demand(), diverges=state in endless))
    needed = wanted = of_mass = cells.no_demand()
    sizes = np.add.reduceat(operator.weights * np.abs(u), operator.starts[:-1])
    for own, weight, size in zip(bounded, relevance, sizes, strict=True):
        needed, wanted = needed.join(_times(own.needed, weight)), wanted.join(_times(own.wanted, weight))
        of_mass = of_mass.join(_times(own.of_mass, size / sizes.sum()))
    moments = _of_all(operator, u, [one.moments for one in bounded])
    error, pursued = (
        float(np.nanmax(relevance * [getattr(one, name) for one in bounded])) for name in ("error", "pursued")
    )
    rescaling = rescaling_of(equation, moments, u)
    whole = BoundedMoments(
        moments, error, needed.join(of_mass) if rescaling else needed, pursued, wanted, of_mass, rescaling
    )
    return SystemMoments(whole, [one.moments for one in bounded])


def _times(demand: Demand, weight: float) -> Demand:
    return demand._replace(by_panel=weight * demand.by_panel, cut=weight * demand.cut)


def _by_label(moments: Moments, x: Floats, u: Floats, errors: Floats, span: slice) -> Moments:
    """One label of a state. Its errors are those of its values, and its share of the state's own."""
    rules, offsets = [rule[span] for rule in moments.rules], np.abs(x[:, span] - moments.centre[:, None])
    if not rules:
        return moments
    size = rules[0] @ np.abs(u[span]) + TINY
    shift = offsets @ (rules[0] * np.abs(u[span])) / size
    found = [
        (offsets + shift[:, None]) ** power @ np.abs(rule * errors[span]) / size for power, rule in enumerate(rules)
    ]
    found[0] = found[0].max()
    return moments._replace(rules=rules, errors=[own + more for own, more in zip(moments.errors, found, strict=True)])


def state_records(
    operator: SystemOperator, moments: SystemMoments, u: Floats, errors: Floats, rescaling: float
) -> dict[str, dict[str, Any]]:
    """The record's `states`: each named state, or else each label. `errors` are those of u at the nodes."""
    system, found = operator.system, {}
    parts: dict[str, tuple[Moments, Floats, Floats]] = {}
    for state, (unknown, own) in enumerate(zip(system.unknowns, moments.by_state, strict=True)):
        x, values, size = own_points(operator, state), u[operator.span(state)], operator.spaces[state].size
        if system.domain.named:
            parts[unknown.state.name] = own, x, values
            continue
        for index, label in enumerate(unknown.labels.T):
            span, axes = slice(index * size, (index + 1) * size), ~unknown.state.box.whole
            one = _by_label(own, x, values, errors, span)
            one = one._replace(centre=one.centre[axes], errors=one.errors[:1] + [e[axes] for e in one.errors[1:]])
            parts[label_name(unknown.state.box, label)] = one, x[axes, span], values[span]
    for name, (one, x, values) in parts.items():
        one = one._replace(rules=[] if np.iscomplexobj(u) else one.rules[: 3 if len(x) else 1])
        measured = measure(one, x, values, tolerance=0.0, converged=True, keeps_mass=True)
        if measured.values.mass is not None:
            measured.errors.mass = (measured.errors.mass or 0) + rescaling * abs(measured.values.mass)
        found[name] = measured.values, measured.errors
    return state_record(found, "errors")
