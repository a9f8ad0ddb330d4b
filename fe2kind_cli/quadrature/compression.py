"""From a fine rule to one with few nodes: each cluster of its points keeps those that reproduce its polynomial moments.

By Tchakaloff's theorem some such points have positive weights, and no more of them are needed than there are moments.
"""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats, Ints
from fe2kind_cli.equation.domains.points import Rule
from fe2kind_cli.equation.domains.shapes import spread_levels

_BINS = 1024  # in which a cluster's weight is counted, to find where to cut it
_SPRAWLING, _MOST_ADDED = 1.7, 0.25  # times the usual width; and the share of clusters that cutting those may add
_CANDIDATES = 4  # for each moment, at a time
_ATTEMPTS = 12
_CHUNK = 1 << 14  # points: the most that the candidates are taken from
_LEAST_SHARE = 0.2  # of the clusters, that small branches have among them
_MATCHED = 1e-11  # of the cluster's weight


def count_moments(dimension: int, degree: int) -> int:
    return math.comb(dimension + degree, degree)


def _halves(points: Floats, members: Ints) -> list[Ints]:
    """Some of the points, split across the middle of their longest axis."""
    along = points[np.ptp(points[:, members], axis=1).argmax(), members]
    is_low = along < (along.min() + along.max()) / 2
    return [members[is_low], members[~is_low]]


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


def _compacted(points: Floats, weights: Floats, clusters: list[Ints], degree: int) -> list[Ints]:
    """Halve those that sprawl, as one does that has a sliver along a wall. The error grows as a power of the width."""

    def entry(members: Ints) -> tuple[float, int, Ints]:
        width = np.ptp(points[:, members], axis=1).max()
        return -weights[members].sum() * (width / allowed) ** (degree + 1), int(members[0]), members

    allowed = _SPRAWLING * np.median([np.ptp(points[:, members], axis=1).max() for members in clusters])
    if not allowed:
        return clusters
    worst_first, usual_weight = sorted(map(entry, clusters)), weights.sum() / len(clusters)
    for _ in range(math.ceil(_MOST_ADDED * len(clusters))):
        if -worst_first[0][0] <= usual_weight:
            break
        members = heapq.heappop(worst_first)[2]
        for half in _halves(points, members):
            heapq.heappush(worst_first, entry(half))
    return [members for _, _, members in worst_first]


def _polynomials(unit: Floats, degree: int) -> Floats:
    """(moments, n): products of Legendre's, of at most this total degree."""
    by_axis = legendre.legvander(unit, degree).transpose(0, 2, 1)
    values = []
    for total in range(degree + 1):
        for axes in itertools.combinations_with_replacement(range(len(unit)), total):
            values.append(math.prod((by_axis[axis, axes.count(axis)] for axis in set(axes)), start=by_axis[0, 0]))
    return np.array(values)


def _kept(points: Floats, weights: Floats, degree: int) -> tuple[Ints, Floats]:
    """Which of a cluster's points stay, and their positive weights.

    By Carathéodory's theorem, as many points as there are moments can match them all. Non-negative least squares finds
    such points among a few candidates, and more are tried while some moment is missed.
    """
    from scipy.optimize import nnls

    count, total = count_moments(len(points), degree), weights.sum()
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    low, spans = points.min(axis=1, keepdims=True), np.ptp(points, axis=1, keepdims=True)
    unit = 2 * (points - low) / np.where(spans > 0, spans, 1) - 1
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(weights), _CHUNK)]
    moments = sum(_polynomials(unit[:, chunk], degree) @ weights[chunk] for chunk in chunks) / total
    pool = (
        np.arange(len(weights)) if len(chunks) == 1 else np.unique((spread_levels(_CHUNK) * len(weights)).astype(int))
    )
    values = _polynomials(unit[:, pool], degree)
    chosen = np.unique(
        np.searchsorted(np.cumsum(weights[pool]), weights[pool].sum() * spread_levels(_CANDIDATES * count))
    )
    for attempt in range(_ATTEMPTS):
        shares, missed = nnls(values[:, chosen], moments, maxiter=100 * len(chosen))
        if missed < _MATCHED or attempt + 1 == _ATTEMPTS:
            break
        # The points that would do most for what is missing join those in use.
        gains = (moments - values[:, chosen] @ shares) @ values
        helpful = np.flatnonzero(gains > 0.01 * gains.max())
        by_gain = helpful[np.argsort(-gains[helpful])]
        chosen = np.union1d(
            chosen[shares > 0],
            by_gain[(spread_levels(_CANDIDATES * count) ** 2 * len(by_gain)).astype(int)] if len(by_gain) else chosen,
        )
    return pool[chosen[shares > 0]], total * shares[shares > 0] / shares.sum()


def thinned(
    rule: Rule, groups: Ints, degree: int, probe: Floats | None = None, allowed: float = np.inf
) -> tuple[Ints, Floats]:
    """Which of a rule's nodes to keep, and their weights, so that each group's polynomial moments stay as they are.

    groups: (n,), a number for each node.
    probe: (n,), a function. A group is halved while thinning it would change that integral by more than `allowed`.
    """
    points, weights = rule
    order = np.argsort(groups, kind="stable")
    waiting = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    chosen, found = [], []
    while waiting:
        members = waiting.pop()
        kept, own = _kept(points[:, members], weights[members], degree)
        if probe is not None and abs(own @ probe[members[kept]] - weights[members] @ probe[members]) > allowed:
            waiting += _halves(points, members)
            continue
        chosen.append(members[kept])
        found.append(own)
    return np.concatenate(chosen[::-1]), np.concatenate(found[::-1])


def compressed(rule: Rule, nodes: int, degree: int, units: Floats, branches: Ints | None = None) -> Rule:
    """With about so many nodes. Clusters are as round as can be in the `units` of each axis.

    branches: (n,), numbered from 0. No cluster holds points of two of them, and a small one gets more than its share
        of the clusters, so that every level refines it too.
    """
    points, weights = rule
    scaled = (points - points[:, :1]) / units[:, None]
    branches = np.zeros(len(weights), int) if branches is None else branches
    count = nodes / count_moments(len(points), degree)
    groups, number = np.zeros(len(weights), int), 0
    for branch in np.unique(branches):
        inside = np.flatnonzero(branches == branch)
        share = max(weights[inside].sum() / weights.sum(), _LEAST_SHARE / (branches.max() + 1))
        clusters = list(_clusters(scaled[:, inside], weights[inside], inside, max(1, round(count * share))))
        for members in _compacted(scaled, weights, clusters, degree):
            groups[members], number = number, number + 1
    kept, weights = thinned((scaled, weights), groups, degree)
    return points[:, kept], weights
