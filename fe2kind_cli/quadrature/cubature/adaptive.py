"""Split boxes until Gauss's rule and Lobatto's agree on them.

Both are cut at the zeros of the switches, and have the same degree. Their errors have opposite signs, so their
difference is above either. Lobatto's has nodes on the cuts and at the corners of the boxes, where a narrow peak or a
small patch lies, so the two cannot agree by both missing it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats, Ints, Mask
from fe2kind_cli.equation.domains.points import composite_gauss, lobatto
from fe2kind_cli.quadrature.cubature.charts import Boxes, Chart
from fe2kind_cli.quadrature.cubature.slices import SlicedRule, sliced_rule
from fe2kind_cli.quadrature.cubature.zeros import Field, split_at_meetings, survey

_SAFETY = 2.0  # on the difference of the two rules
_ORDERS = {1: 12, 2: 10, 3: 7}  # Gauss nodes along a piece, by the dimension: those that the usual tolerances need
_ROUNDS = 100  # enough to halve a box down to rounding along two axes in turn
_SPLIT_RANGE = 1e-3  # one round splits the boxes whose errors are within this factor of the worst
_ROUGH_AXIS = 0.1  # of the roughest axis's indicator: an axis with more is halved too
_NARROWEST = 4096  # roundings of x: a narrower box is not halved
_MOST_SAMPLES = 5  # along an axis of a box, in search of zeros
_POINTS_AT_ONCE = 1 << 16


def affordable_order(chart: Chart, nodes: float) -> int:
    """The usual order, or a lower one for a mesh whose cells would then need more than so many nodes."""
    return int(np.clip((nodes / chart.cubes) ** (1 / chart.dimension), 2, _ORDERS.get(chart.dimension, 3)))


class Integral(NamedTuple):
    """With the Gauss rule that gave it."""

    error: float
    boxes: Boxes
    origin: Ints  # (n,): the first box that each node lies in
    unit: Floats  # (k, n)
    points: Floats  # (d, n)
    weights: Floats
    values: Floats  # (n,): the integrand's


class _Tried(NamedTuple):
    """Boxes on which both rules have been taken."""

    integral: Integral
    box: Ints  # (n,): each node's
    errors: Floats  # (boxes,)
    is_rough: Mask  # (k, boxes): the axes along which each should be halved

    def take(self, is_kept: Mask) -> "_Tried":
        nodes, old = is_kept[self.box], self.integral
        integral = Integral(0.0, old.boxes.take(is_kept), *(column[..., nodes] for column in old[2:]))
        return _Tried(
            integral, np.cumsum(is_kept)[self.box[nodes]] - 1, self.errors[is_kept], self.is_rough[:, is_kept]
        )


def _joined(parts: list[_Tried]) -> _Tried:
    firsts = np.cumsum([0, *(len(part.errors) for part in parts)])
    errors = np.concatenate([part.errors for part in parts])
    columns = [np.concatenate(column, axis=-1) for column in zip(*(part.integral[2:] for part in parts), strict=True)]
    integral = Integral(float(errors.sum()), Boxes.joined([part.integral.boxes for part in parts]), *columns)
    box = np.concatenate([part.box + first for part, first in zip(parts, firsts, strict=False)])
    return _Tried(integral, box, errors, np.hstack([part.is_rough for part in parts]))


def _by_box(rule: SlicedRule, terms: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(rule.box, terms.real, count) + 1j * np.bincount(rule.box, terms.imag, count))


@dataclass(frozen=True)
class Cubature:
    """Integrates over a chart, with `order` Gauss nodes on each piece of each axis.

    switches: functions at whose zeros the integrand may jump, kink or peak. Those inside others come first.
    """

    chart: Chart
    switches: Sequence[Field]
    order: int

    @property
    def _samples(self) -> int:
        return min(_MOST_SAMPLES, self.order + 1)

    def _batches(self, boxes: Boxes) -> list[Boxes]:
        step = max(1, _POINTS_AT_ONCE // (self.order + 1) ** self.chart.dimension)
        return [boxes.take(slice(start, start + step)) for start in range(0, boxes.size, step)]

    def at_features(self, boxes: Boxes) -> Boxes:
        """The boxes, cut so that every corner and every peak that the switches show is a corner of them."""
        return Boxes.joined(
            [split_at_meetings(self.chart, batch, self.switches, self._samples) for batch in self._batches(boxes)]
        )

    def _rule(self, boxes: Boxes, is_near: Mask, on_a_line: tuple[Floats, Floats]) -> SlicedRule:
        return sliced_rule(self.chart, boxes, self.switches, is_near, on_a_line, self._samples)

    def skeleton(self, boxes: Boxes) -> Floats:
        """(d, n): the ends of all the pieces in the boxes that a switch comes near. Every peak lies on one."""
        found = []
        for batch in self._batches(boxes):
            is_near = survey(self.chart, batch, self.switches, self._samples).is_near
            chosen = is_near.any(axis=0)
            found.append(self._rule(batch.take(chosen), is_near[:, chosen], lobatto(2)[:2]).points)
        return np.hstack(found)

    def _tried(self, integrand: Field, boxes: Boxes, keeps_axes: bool = False) -> _Tried:
        """Take both rules on some boxes. With `keeps_axes` only Gauss's, in the order that the boxes have already."""
        seen = survey(self.chart, boxes, self.switches, self._samples)
        boxes = boxes if keeps_axes else boxes._replace(axes=seen.axes)
        gauss = self._rule(boxes, seen.is_near, composite_gauss(np.array([0.0, 1.0]), self.order))
        values = integrand(gauss.points)
        integral = Integral(0.0, boxes, boxes.origin[gauss.box], gauss.unit, gauss.points, gauss.weights, values)
        if keeps_axes:
            return _Tried(integral, gauss.box, np.zeros(boxes.size), np.zeros(boxes.low.shape, bool))

        nodes, shares, to_last = lobatto(self.order + 1)
        check = self._rule(boxes, seen.is_near, (nodes, shares))
        terms = check.weights * np.nan_to_num(integrand(check.points), posinf=0, neginf=0)
        errors = _SAFETY * np.abs(
            _by_box(check, terms, boxes.size) - _by_box(gauss, gauss.weights * values, boxes.size)
        )

        # The last two Legendre coefficients along an axis show how rough the integrand is along it.
        roughness, each = np.zeros(boxes.low.shape), np.arange(boxes.size)
        for axis, ranks in zip(boxes.axes, check.ranks, strict=True):
            for row in to_last[-min(2, self.order - 1) :] / shares:
                roughness[axis, each] += np.abs(_by_box(check, terms * row[ranks], boxes.size))
        is_rough = roughness >= _ROUGH_AXIS * roughness.max(axis=0)
        # A curve is a smooth graph only in a box that is small along every axis.
        is_rough |= seen.is_oblique & (boxes.widths >= boxes.widths.max(axis=0))

        # Where rounding has the last word, halving does not help. A box that is too narrow for it may be all wrong.
        sizes = np.abs(gauss.weights * values)
        floors = np.bincount(gauss.box, sizes * gauss.rounding, boxes.size)
        is_stuck = (is_rough & (boxes.widths < _NARROWEST * self.chart.rounding)).any(axis=0)
        floors[is_stuck] = np.bincount(gauss.box, sizes, boxes.size)[is_stuck]
        return _Tried(integral, gauss.box, errors + floors, is_rough & (errors > floors) & ~is_stuck)

    def on(self, integrand: Field, boxes: Boxes) -> Integral:
        """On boxes that `integrate` chose, with no error. The result is smooth in any parameter of the integrand."""
        return _joined([self._tried(integrand, batch, keeps_axes=True) for batch in self._batches(boxes)]).integral

    def integrate(self, integrand: Field, boxes: Boxes, accuracy: float, most_nodes: float) -> Integral:
        """Refine until the error is below `accuracy` times ∫|f|, or until so many more nodes have been used."""
        tried = _joined([self._tried(integrand, batch) for batch in self._batches(boxes)])
        for _ in range(_ROUNDS):
            found = tried.integral
            allowed = accuracy * float(found.weights @ np.abs(found.values))
            reducible = np.where(tried.is_rough.any(axis=0), tried.errors, 0)
            if not reducible.sum() > allowed:
                break
            worst_first = np.argsort(-reducible, kind="stable")
            left_after = reducible.sum() - np.cumsum(reducible[worst_first]) + reducible[worst_first]
            costs = np.bincount(tried.box, minlength=len(reducible)) * 2.0 ** tried.is_rough.sum(axis=0)
            is_wanted = (left_after > allowed / 2) & (reducible[worst_first] > _SPLIT_RANGE * reducible.max())
            chosen = worst_first[is_wanted & (np.cumsum(costs[worst_first]) < most_nodes)]
            if not len(chosen):
                break
            most_nodes -= costs[chosen].sum()
            parents = found.boxes.take(chosen)
            halves = parents.split(np.where(tried.is_rough[:, chosen], (parents.low + parents.high) / 2, np.nan))
            kept = tried.take(~np.isin(np.arange(len(reducible)), chosen))
            tried = _joined([kept, *(self._tried(integrand, batch) for batch in self._batches(halves))])
        return tried.integral
