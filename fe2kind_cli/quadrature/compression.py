"""From a fine rule to one with few nodes: each cluster of its points keeps those that reproduce its polynomial moments.

By Tchakaloff's theorem some such points have positive weights, and no more of them are needed than there are moments.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.points import Rule
from fe2kind_cli.equation.shapes import BATCH, spread_levels

_BINS = 1024  # in which a cluster's weight is counted, to find where to cut it
_CANDIDATES = (6, 30)  # for each moment: at the first try, and at the second
_MATCHED = 1e-11  # of the cluster's weight


def count_moments(dimension: int, degree: int) -> int:
    return math.comb(dimension + degree, degree)


def _clusters(points: Floats, weights: Floats, members: Ints, count: int) -> Iterator[Ints]:
    """Of equal weight, by cutting across the longest side."""
    spans = np.ptp(points, axis=1)
    if count == 1 or not spans.any():
        yield members
        return
    along = points[spans.argmax()]
    bins = ((along - along.min()) * (_BINS / spans.max())).astype(int).clip(max=_BINS - 1)
    below = np.cumsum(np.bincount(bins, weights))
    is_low = bins <= min(_BINS - 2, np.abs(below - below[-1] * (count // 2) / count).argmin())
    for side, share in ((is_low, count // 2), (~is_low, count - count // 2)):
        yield from _clusters(points[:, side], weights[side], members[side], share)


def _polynomials(unit: Floats, degree: int) -> Floats:
    """(moments, n): products of Legendre's, of at most this total degree."""
    by_axis = legendre.legvander(unit, degree).transpose(0, 2, 1)
    values = []
    for total in range(degree + 1):
        for axes in itertools.combinations_with_replacement(range(len(unit)), total):
            values.append(math.prod((by_axis[axis, axes.count(axis)] for axis in set(axes)), start=by_axis[0, 0]))
    return np.array(values)


def _kept(points: Floats, weights: Floats, degree: int) -> tuple[Ints, Floats]:
    """Which of a cluster's points stay, and their weights."""
    from scipy.optimize import nnls

    count, total = count_moments(len(points), degree), weights.sum()
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    low, spans = points.min(axis=1, keepdims=True), np.ptp(points, axis=1, keepdims=True)
    unit = 2 * (points - low) / np.where(spans > 0, spans, 1) - 1
    step = BATCH // 8
    moments = sum(
        _polynomials(unit[:, at : at + step], degree) @ weights[at : at + step] for at in range(0, len(weights), step)
    )
    extremes = (
        np.random.default_rng(0).standard_normal((count, len(unit))) @ unit[:, :: 1 + len(weights) // step]
    ).argmax(axis=1)
    for factor in _CANDIDATES:
        by_weight = np.searchsorted(np.cumsum(weights), total * spread_levels(factor * count))
        chosen = np.union1d(by_weight, extremes * (1 + len(weights) // step))
        chosen = np.arange(len(weights)) if len(weights) <= factor * count else chosen
        shares, missed = nnls(_polynomials(unit[:, chosen], degree), moments / total, maxiter=100 * len(chosen))
        if missed < _MATCHED:
            break
    return chosen[shares > 0], total * shares[shares > 0] / shares.sum()


def compressed(rule: Rule, nodes: int, degree: int, units: Floats) -> Rule:
    """With about so many nodes. Clusters are as round as can be in the `units` of each axis."""
    points, weights = rule
    scaled, clusters = (
        (points - points[:, :1]) / units[:, None],
        max(1, round(nodes / count_moments(len(points), degree))),
    )
    chosen, found = [], []
    for members in _clusters(scaled, weights, np.arange(len(weights)), clusters):
        kept, own = _kept(scaled[:, members], weights[members], degree)
        chosen.append(members[kept])
        found.append(own)
    return points[:, np.concatenate(chosen)], np.concatenate(found)
