"""The errors of the mass, the mean and the variance of a solution on panels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, Effect
from fe2kind_cli.solvers.nystrom.line.integrals import Integral, Integrator
from fe2kind_cli.solvers.nystrom.line.tails import State
from fe2kind_cli.solvers.nystrom.moments import ZERO_MASS, Moments, weighted_median

_CANCELLED = 0.5  # of ∫|u|: a smaller mass makes the scale of an eigenfunction a matter of convention


class BoundedMoments(NamedTuple):
    """The tolerance holds for a moment that converges quickly. Any other is only pursued."""

    moments: Moments
    error: float
    needed: Demand
    pursued: float
    wanted: Demand
    rescaling: float  # the relative error that dividing by the mass adds to an eigenfunction


def _combinations(sums: Floats) -> Floats:
    """The derivatives of the mass, the mean and the variance by the sums of 1, t and t² against u, with t = x - c."""
    mass, first, second = np.append(sums, [0, 0])[:3]
    shift, square = first / mass, second / mass
    slopes = np.array([[mass, 0, 0], [-shift, 1, 0], [2 * shift**2 - square, -2 * shift, 1]]) / mass
    return np.asarray(slopes[: len(sums), : len(sums)])


def _scales(sums: Floats, sizes: Floats) -> Floats:
    """What each error is relative to: the moments of |u|, made larger by as much as the mass cancels."""
    cancellation, power = sizes[0] / abs(sums[0]), max(1, len(sums) - 1)
    spread = (sizes[-1] / sizes[0]) ** (1 / power)
    return np.array([sizes[0], cancellation**2 * spread, cancellation**3 * spread**2][: len(sums)])


def bound_moments(
    equation: Equation, discrete: Discrete, integrator: Integrator, effect_on: Callable[[Floats], Effect]
) -> BoundedMoments:
    """`effect_on` gives the errors of sums of the nodes' values, one for each of its rows."""
    weights, u = discrete.operator.weights, discrete.first
    centre = weighted_median(discrete.operator.nodes, weights * np.abs(u))
    offsets = discrete.operator.nodes[0] - centre
    integrals: list[Integral] = []
    for power in range(3):
        far_sizes = {side: np.abs(places - centre) ** power for side, places in integrator.far_places.items()}
        integrals.append(integrator.integral(weights * offsets**power, far_sizes))
        if integrals[-1].state in (State.UNDECIDED, State.DIVERGES):
            break
    stop = integrals.pop() if integrals[-1].state in (State.UNDECIDED, State.DIVERGES) else None
    needed = wanted = Demand.none(len(u) // ORDER)
    pursued = 0.0
    if stop is not None and stop.state is State.UNDECIDED:
        pursued = np.inf
        wanted = wanted._replace(cut=np.isinf(stop.by_side("error")).astype(float))
    diverges = stop is not None and stop.state is State.DIVERGES
    if not integrals:
        return BoundedMoments(Moments(centre, [], [], diverges), 0.0, needed, pursued, wanted, 0.0)

    rules = [weights * integral.multipliers for integral in integrals]
    rows = np.array([rule * offsets**power for power, rule in enumerate(rules)])
    sums, sizes = rows @ u, np.abs(rows) @ np.abs(u)
    has_density = abs(sums[0]) > ZERO_MASS * sizes[0]
    count = len(rules) if has_density and not np.iscomplexobj(u) else 1
    sums, sizes = sums[:count], sizes[:count]
    slopes = _combinations(sums) if has_density else np.ones((1, 1))
    scales = _scales(sums, sizes) if has_density else sizes[:1]
    effect = effect_on(slopes @ rows[:count]).scaled(1 / scales)
    tail, unseen = (
        np.abs(slopes) @ np.array([integral.by_side(name) for integral in integrals[:count]]) / scales[:, None]
        for name in ("error", "unseen")
    )
    errors = effect.total + tail.sum(axis=1) + unseen.sum(axis=1)
    error = 0.0
    for power, integral in enumerate(integrals[:count]):
        reach = np.where(unseen[power] > 0.1 * errors[power], integral.by_side("reach"), 0)
        demand = Demand(effect.by_panel[power], needed.modes, effect.cut[power] + tail[power] + unseen[power], reach)
        reducible = float(errors[power] - effect.floor[power])
        if all(earlier.state is State.QUICK for earlier in integrals[: power + 1]):
            error, needed = max(error, reducible), needed.join(demand)
            continue
        error = max(error, float(unseen[power].sum()))
        needed = needed.join(needed._replace(cut=unseen[power], reach=reach))
        if reducible > effect.floor[power]:
            pursued, wanted = max(pursued, reducible), wanted.join(demand)
    rescaling = 0.0
    if equation.forcing is None and equation.normalize == "mass" and has_density:
        rescaling = float(errors[0]) * sizes[0] / abs(sums[0]) if abs(sums[0]) > _CANCELLED * sizes[0] else 0.0
        needed = needed.join(Demand(effect.by_panel[0], needed.modes, effect.cut[0] + tail[0], needed.reach))
    stated = [errors[0], *(np.array([part]) for part in (errors * scales)[1:]), *[np.zeros(1)] * (len(rules) - count)]
    return BoundedMoments(Moments(centre, rules, stated, diverges), error, needed, pursued, wanted, rescaling)
