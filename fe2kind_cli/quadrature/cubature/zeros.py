"""Where switches vanish: on lines through boxes, and at the points where several of them meet."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Ints, Mask
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.quadrature.cubature.charts import Boxes, Chart

Field = Callable[[Floats], Floats]  # from points (d, n) to values (n,)
_Along = Callable[[Ints, Floats], Floats]  # the same, from the numbers of lines and a place on each

_SECANT_STEPS = 100  # if every other one is a bisection, that narrows any bracket to rounding
_LEAST_STEP = 4  # roundings of x: a shorter step could be lost in the rounding of the switch
_ZOOMS = 5  # parabolas that are fitted towards the bottom of a dip, each on an eighth of the last one's width
_NEWTON_STEPS = 25  # a simple zero takes five, and a double one gains only a bit in each
_SLOPE_STEP = 1e-6  # of a box, in a finite difference
_SETTLED_STEP = 1e-11  # of a box: Newton's method has arrived
_PARALLEL = 1e-7  # the determinant of unit normals below which switches are taken not to cross
_OVERHANG = 0.2  # of a box: a peak that lies this far outside it may still reach into it
_ON_A_FACE = 1e-9  # of a box: a cut this near to a face would leave a box without distinct nodes
_MOST_MEETINGS = 120  # sets of switches that are tried, since their number grows as a power


class Survey(NamedTuple):
    """What a lattice of samples shows of the switches in each of n boxes."""

    is_near: Mask  # (switches, n): the switch may have a zero in the box
    is_oblique: Mask  # (n,): such a switch varies along more than one axis
    axes: Ints  # (k, n): the best order of integration


def survey(chart: Chart, boxes: Boxes, switches: Sequence[Field], samples: int) -> Survey:
    """Sample each switch on a lattice of `samples` points along each axis of each box.

    A zero may lie in a box if the least sample is no further from 0 than neighbouring samples are from each other.
    The innermost integral should run along an axis on which the switches' slopes vary least. Their zeros are then
    smooth graphs over the other axes, with no tangent at which the outer integrand would have a square root.
    """
    k, count = boxes.low.shape
    lattice = grid_points([np.linspace(0, 1, samples)] * k)
    unit = boxes.low[:, :, None] + boxes.widths[:, :, None] * lattice[:, None]
    points = chart.place(np.repeat(boxes.cube, samples**k), unit.reshape(k, -1))
    is_near, is_oblique, bend = np.zeros((len(switches), count), bool), np.zeros(count, bool), np.zeros((k, count))
    for index, switch in enumerate(switches):
        values = np.nan_to_num(switch(points)).reshape(count, *(samples,) * k)
        steps = np.array([np.diff(values, axis=1 + axis).reshape(count, -1) for axis in range(k)])
        along_axes = np.abs(steps).max(axis=2)
        reach, values = along_axes.sum(axis=0), values.reshape(count, -1)
        is_near[index] = (values.min(axis=1) < reach / 2) & (values.max(axis=1) > -reach / 2) & (reach > 0)
        is_oblique |= is_near[index] & ((along_axes > _PARALLEL * reach).sum(axis=0) > 1)
        variation = np.ptp(steps, axis=2) / (np.abs(steps.mean(axis=2)) + _PARALLEL * reach + TINY)
        bend = np.fmax(bend, variation * is_near[index])
    return Survey(is_near, is_oblique, np.argsort(-bend, axis=0, kind="stable"))


def _root(along: _Along, line: Ints, ends: Floats, values: Floats, rounding: float) -> Floats:
    """Narrow brackets of zeros down to rounding, by the secant method of Anderson and Björck.

    A step that does not halve the switch's value is followed by a bisection, so a jump is found too.

    ends, values: (2, n), the brackets and the switch at their ends. Both are overwritten.
    """
    active, is_slow = np.arange(len(line)), np.zeros(len(line), bool)
    for _ in range(_SECANT_STEPS):
        active = active[ends[1, active] - ends[0, active] > 3 * _LEAST_STEP * rounding]
        if not len(active):
            break
        (low, high), (below, above) = ends[:, active], values[:, active]
        share = np.where(is_slow[active] | (below == above), 0.5, below / (below - above))
        guess = np.clip(low + share * (high - low), low + _LEAST_STEP * rounding, high - _LEAST_STEP * rounding)
        found = along(line[active], guess)
        side = ((found > 0) == (above > 0)).astype(int)
        # The other end's value is scaled down, so that the next secant falls on its side.
        shrink = 1 - found / values[side, active]
        values[1 - side, active] *= np.where(shrink > 0, np.minimum(shrink, 1), 0.5)
        is_slow[active] = ~(shrink > 0.5) & ~is_slow[active]
        ends[side, active], values[side, active] = guess, found
    share = np.where(values[0] == values[1], 0.5, values[0] / (values[0] - values[1]))
    return np.asarray(ends[0] + np.nan_to_num(share, nan=0.5) * (ends[1] - ends[0]))


def _dips(along: _Along, line: Ints, places: Floats, values: Floats) -> tuple[Ints, Floats]:
    """Lines and places at which a switch may dip through zero and return, between samples of one sign.

    places, values: (lines, samples), evenly spaced. A parabola through three neighbours shows each dip.
    """

    def vertex(before: Floats, here: Floats, after: Floats) -> Floats:
        return np.asarray(np.nan_to_num((before - after) / (2 * (before - 2 * here + after)), nan=2.0))

    before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    offset = vertex(before, here, after)
    bottom = here + offset * (after - before) / 4
    rows, columns = np.nonzero((np.abs(offset) < 1) & (bottom * np.sign(here) < np.abs(before - 2 * here + after) / 4))
    low, high = places[rows, columns], places[rows, columns + 2]
    width = (high - low) / 2
    place = low + width * (1 + offset[rows, columns])
    for _ in range(_ZOOMS if len(rows) else 0):
        width = width / 8
        centre = place.clip(low + width, high - width)
        around = along(np.tile(line[rows], 3), np.concatenate([centre - width, centre, centre + width]))
        place = np.clip(centre + width * vertex(*around.reshape(3, -1)).clip(-4, 4), low, high)
    return line[rows], place


def zeros_on_lines(
    along_each: Sequence[_Along], is_near: Mask, ends: Floats, samples: int, rounding: float
) -> tuple[Ints, Floats]:
    """The zeros of the switches on lines: the lines' numbers, and the places.

    A switch is sampled evenly, at its dips, and at the zeros of the switches before it. Inner switches come first, so
    the zero of x - c shows both zeros of |x - c| - w, however small w is.

    is_near: (switches, lines), which need to be searched. ends: (2, lines).
    """
    all_lines, all_zeros = np.empty(0, int), np.empty(0)
    for along, is_searched in zip(along_each, is_near, strict=True):
        searched = np.flatnonzero(is_searched)
        if not len(searched):
            continue
        even = np.linspace(ends[0, searched], ends[1, searched], samples, axis=1)
        line, place = np.repeat(searched, samples), even.ravel()
        values = along(line, place)
        dip_lines, dips = _dips(along, searched, even, values.reshape(even.shape))
        more_lines = np.append(dip_lines, all_lines[is_searched[all_lines]])
        more_places = np.append(dips, all_zeros[is_searched[all_lines]])
        if len(more_lines):
            line, place = np.append(line, more_lines), np.append(place, more_places)
            values = np.append(values, along(more_lines, more_places))
        order = np.lexsort((place, line))
        line, place, values = line[order], place[order], np.nan_to_num(values[order])
        first = np.flatnonzero((line[1:] == line[:-1]) & ((values[1:] > 0) != (values[:-1] > 0)))
        pairs = np.array([first, first + 1])
        all_lines = np.append(all_lines, line[first])
        all_zeros = np.append(all_zeros, _root(along, line[first], place[pairs], values[pairs], rounding))
    return all_lines, all_zeros


def _meeting_points(chart: Chart, boxes: Boxes, switches: Sequence[Field]) -> Floats:
    """(k, n): a common zero of k switches in or beside each box, as shares of its sides; NaN where there is none."""
    k, count = boxes.low.shape
    offsets = np.hstack([np.zeros((k, 1)), _SLOPE_STEP * np.eye(k)])[:, :, None]
    shares, steps = np.full((k, count), 0.5), np.zeros((k, count))
    for _ in range(_NEWTON_STEPS):
        unit = boxes.low[:, None] + boxes.widths[:, None] * (shares[:, None] + offsets)
        points = chart.place(np.tile(boxes.cube, k + 1), unit.reshape(k, -1))
        values = np.array([switch(points).reshape(k + 1, count) for switch in switches]).transpose(2, 0, 1)
        slopes = (values[:, :, 1:] - values[:, :, :1]) / _SLOPE_STEP
        lengths = np.linalg.norm(slopes, axis=2, keepdims=True)
        normals, distances = np.nan_to_num(slopes / lengths), np.nan_to_num(values[:, :, :1] / lengths)
        crosses = np.abs(np.linalg.det(normals)) > _PARALLEL
        steps[:] = np.nan
        steps[:, crosses] = np.linalg.solve(normals[crosses], distances[crosses])[:, :, 0].T
        before, shares = shares, np.clip(shares - np.nan_to_num(steps), -_OVERHANG, 1 + _OVERHANG)
        if np.abs(shares - before).max() < _SETTLED_STEP:
            break
    return np.where((np.abs(steps) < _SLOPE_STEP).all(axis=0), shares, np.nan)


def split_at_meetings(chart: Chart, boxes: Boxes, switches: Sequence[Field], samples: int) -> Boxes:
    """Cut the boxes so that each point at which k switches meet is a corner of them.

    Those are the corners of a region, and the centres of small discs and narrow peaks. A rule with nodes at its box's
    corners then has a node on each, however small it is.
    """
    k = chart.dimension
    is_near = survey(chart, boxes, switches, samples).is_near
    is_crowded = is_near.sum(axis=0) >= max(k, 2)
    plain, boxes, is_near = boxes.take(~is_crowded), boxes.take(is_crowded), is_near[:, is_crowded]
    present = np.flatnonzero(is_near.any(axis=1)).tolist()
    for chosen in map(list, itertools.islice(itertools.combinations(present, k), _MOST_MEETINGS)):
        tried = np.flatnonzero(is_near[chosen].all(axis=0))
        if not len(tried):
            continue
        shares = np.full(boxes.low.shape, np.nan)
        shares[:, tried] = _meeting_points(chart, boxes.take(tried), [switches[index] for index in chosen])
        is_inside = (shares > _ON_A_FACE) & (shares < 1 - _ON_A_FACE)
        if is_inside.any():
            boxes = boxes.split(np.where(is_inside, boxes.low + shares * boxes.widths, np.nan))
            is_near = survey(chart, boxes, switches, samples).is_near
    return Boxes.joined([plain, boxes])
