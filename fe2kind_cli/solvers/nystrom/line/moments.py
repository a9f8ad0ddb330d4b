"""The errors of the mass, the mean and the variance of a solution on panels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.nystrom.line.bounds import Demand, Effect
from fe2kind_cli.solvers.nystrom.line.integrals import Integral, Integrator
from fe2kind_cli.solvers.nystrom.line.tails import Decay
from fe2kind_cli.solvers.nystrom.moments import ZERO_MASS, Moments, weighted_median

_CANCELLED = 0.5  # of ∫|u|: a smaller mass makes the scale of an eigenfunction a matter of convention


class BoundedMoments(NamedTuple):
    """The tolerance holds for a moment that converges quickly. Any other is only pursued."""

    moments: Moments
    error: float
    needed: Demand
    pursued: float
    wanted: Demand
    of_mass: Demand
    rescaling: float = 0.0  # the relative error that dividing by the mass adds to an eigenfunction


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


class MomentSums:
    """The sums behind the moments of u at nodes (d, n). Only the `axis` of the integrator, if there is one, has tails.

    `rows` are the derivatives by the nodes' values: of the mass, of each axis's mean, and of each axis's variance.
    """

    def __init__(self, nodes: Floats, weights: Floats, u: Floats, integrator: Integrator | None, axis: int = 0) -> None:
        self.u, self._axis, self._stop = u, axis, None
        self._centre = weighted_median(nodes, weights * np.abs(u)) if len(nodes) else np.empty(0)
        offsets = self._offsets(nodes)
        self._integrals: list[Integral] = []
        for power in range(3):
            integral = Integral(np.ones(len(u)), {})
            if integrator is not None:
                far_sizes = {side: np.abs(x - self._centre[axis]) ** power for side, x in integrator.far_places.items()}
                integral = integrator.integral(weights * offsets[axis] ** power, far_sizes)
            if integral.why_infinite:
                self._stop = integral
                break
            self._integrals.append(integral)
        self._rules = [weights * integral.multipliers for integral in self._integrals]
        self.rows = np.empty((0, len(u)))
        if self._rules:
            self._linearise(offsets)

    def _offsets(self, nodes: Floats) -> Floats:
        return np.asarray(nodes - self._centre[:, None]) if len(nodes) else np.zeros((1, nodes.shape[1]))

    def _linearise(self, offsets: Floats) -> None:
        powers = np.array([rule * offsets**power for power, rule in enumerate(self._rules)]).swapaxes(0, 1)
        sums, sizes = powers @ self.u, np.abs(powers) @ np.abs(self.u)  # (d, powers)
        has_density = abs(sums[0, 0]) > ZERO_MASS * sizes[0, 0]
        count = len(self._rules) if has_density and len(self._centre) and not np.iscomplexobj(self.u) else 1
        # Each row's axis and power. The mass is the same on every axis.
        self._keys = [(self._axis, 0), *((axis, power) for power in range(1, count) for axis in range(len(offsets)))]
        if count == 1:
            self._slopes, self._scales = np.ones((1, 1)), sizes[0, :1] + TINY
        else:
            self._slopes = np.array([_combinations(sums[axis])[power] for axis, power in self._keys])
            self._scales = np.array([_scales(sums[axis], sizes[axis])[power] for axis, power in self._keys])
            # A label may have next to no spread, so its errors are measured against its unit at least.
            is_label = [power > 0 and not (offsets[axis] % 1).any() for axis, power in self._keys]
            self._scales = np.where(is_label, np.maximum(self._scales, 1), self._scales)
        self._reaches = np.abs(offsets).max(axis=1)
        self.rows = self._combined(powers[:, :count])

    def _combined(self, powers: Floats) -> Floats:
        return np.array([slopes @ powers[axis] for slopes, (axis, _) in zip(self._slopes, self._keys, strict=True)])

    def rows_on(self, nodes: Floats, weights: Floats) -> Floats:
        """The same derivatives under another rule."""
        powers = np.arange(self._slopes.shape[1])[:, None]
        return self._combined(weights * self._offsets(nodes)[:, None] ** powers)

    def _by_end(self, name: str, none: Demand) -> Floats:
        """(rows, ends): what the tails do to each. On another axis they act as the mass's does, at the full reach."""
        count = self._slopes.shape[1]
        own = np.array([one.by_side(name) if one.tails else none.cut for one in self._integrals[:count]])
        found = [
            np.abs(slopes) @ (own if axis == self._axis else np.outer(self._reaches[axis] ** np.arange(count), own[0]))
            for slopes, (axis, _) in zip(self._slopes, self._keys, strict=True)
        ]
        return np.asarray(found / self._scales[:, None])

    def bounded(self, effect: Effect | None, none: Demand, diverges: bool = False) -> BoundedMoments:
        """`effect` is that of the residual on the rows. `diverges` says that the mass is known to be infinite."""
        error, needed, pursued, wanted, stop = 0.0, none, 0.0, none, self._stop
        if stop is not None and stop.decay is Decay.UNDECIDED:
            pursued, wanted = np.inf, wanted._replace(cut=np.isinf(stop.by_side("error")).astype(float))
        if diverges or not self._rules or effect is None:
            diverges |= stop is not None and stop.decay is Decay.DIVERGES
            return BoundedMoments(Moments(self._centre, [], [], diverges), error, needed, pursued, wanted, none)

        effect = effect.scaled(1 / self._scales)
        tail, unseen = self._by_end("error", none), self._by_end("unseen", none)
        errors = effect.total + tail.sum(axis=1) + unseen.sum(axis=1)
        for row, (axis, power) in enumerate(self._keys):
            integral = self._integrals[power if axis == self._axis else 0]
            reach = np.where(unseen[row] > 0.1 * errors[row], integral.by_side("reach") if integral.tails else 0, 0)
            demand = Demand(effect.by_panel[row], none.modes, effect.cut[row] + tail[row] + unseen[row], reach)
            reducible = float(errors[row] - effect.floor[row])
            if all(earlier.decay is Decay.QUICK for earlier in self._integrals[: power + 1]):
                error, needed = max(error, reducible), needed.join(demand)
                continue
            error = max(error, float(unseen[row].sum()))
            needed = needed.join(needed._replace(cut=unseen[row], reach=reach))
            if reducible > effect.floor[row]:
                pursued, wanted = max(pursued, reducible), wanted.join(demand)
        of_mass = Demand(effect.by_panel[0], none.modes, effect.cut[0] + tail[0], none.reach)
        stated = np.zeros((2, len(self._centre)))
        for (axis, power), absolute in list(zip(self._keys, errors * self._scales, strict=True))[1:]:
            stated[power - 1, axis] = absolute + (axis != self._axis) * self._misweighted(axis, power)
        diverges = stop is not None and stop.decay is Decay.DIVERGES
        moments = Moments(self._centre, self._rules, [errors[0], *stated][: len(self._rules)], diverges)
        return BoundedMoments(moments, error, needed, pursued, wanted, of_mass)

    def _misweighted(self, axis: int, power: int) -> float:
        """Another axis's moment uses the rule that sums this axis's tail, where it should use the mass's."""
        gaps = np.abs(self._rules[power] - self._rules[0]) + np.abs(self._rules[1] - self._rules[0])
        return float(2 * self._reaches[axis] ** power * (gaps @ np.abs(self.u)) / abs(self._rules[0] @ self.u))


def rescaling_of(equation: Equation, moments: Moments, u: Floats) -> float:
    """The relative error that dividing by the mass adds to an eigenfunction."""
    if equation.forcing is not None or equation.normalize != "mass" or not moments.rules:
        return 0.0
    mass, size = abs(moments.rules[0] @ u), moments.rules[0] @ np.abs(u)
    return float(moments.errors[0] * size / mass) if mass > _CANCELLED * size else 0.0


def bound_moments(
    equation: Equation, discrete: Discrete, integrator: Integrator, effect_on: Callable[[Floats], Effect]
) -> BoundedMoments:
    """`effect_on` gives the errors of sums of the nodes' values, one for each of its rows."""
    operator, u = discrete.operator, discrete.first
    sums = MomentSums(operator.nodes, operator.weights, u, integrator)
    found = sums.bounded(effect_on(sums.rows) if len(sums.rows) else None, Demand.none(len(u) // ORDER))
    rescaling = rescaling_of(equation, found.moments, u)
    return found._replace(needed=found.needed.join(found.of_mass), rescaling=rescaling) if rescaling else found
