"""The record's `states`: the share and the moments of each named state, or of each label."""

from typing import Any

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.domains.states import label_name
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.solvers.nystrom.bounds.moments import own_points
from fe2kind_cli.solvers.nystrom.moments import Moments, measure
from fe2kind_cli.solvers.solution import state_record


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
    operator: Operator, by_state: list[Moments], u: Floats, errors: Floats, rescaling: float
) -> dict[str, dict[str, Any]]:
    """The record's `states`: each named state, or else each label. `errors` are those of u at the nodes."""
    system, found = operator.system, {}
    parts: dict[str, tuple[Moments, Floats, Floats]] = {}
    for state, (unknown, own) in enumerate(zip(system.unknowns, by_state, strict=True)):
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
