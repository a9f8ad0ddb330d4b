"""Fixed sets of points: Gauss rules, their products, and Halton's sequence."""

import itertools
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
from numpy.polynomial import legendre

from fe2kind_cli.arrays import Floats

Rule = tuple[Floats, Floats]  # nodes and weights


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights on [-1, 1]."""
    if count <= 100:
        return legendre.leggauss(count)
    from scipy.special import roots_legendre

    nodes, weights = roots_legendre(count)
    return nodes, weights


def composite_gauss(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights of `count` Gauss points in each panel."""
    nodes, weights = gauss(count)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def grid_points(axes: Sequence[Floats]) -> Floats:
    """All combinations of the axes' values, as points of shape (d, n). The last axis varies fastest."""
    return np.array([grid.ravel() for grid in np.meshgrid(*axes, indexing="ij")])


def tensor_rule(axes: Sequence[Rule]) -> Rule:
    return grid_points([nodes for nodes, _ in axes]), reduce(np.kron, [weights for _, weights in axes])


def halton(dimension: int, count: int) -> Floats:
    """Evenly spread points of the unit cube that avoid its centre and its diagonals, of shape (d, count)."""
    primes = (n for n in itertools.count(2) if all(n % k for k in range(2, int(n**0.5) + 1)))
    points = np.zeros((dimension, count))
    for axis, base in zip(range(dimension), primes, strict=False):
        rest, size = np.arange(count), 1.0
        while rest.any():
            size /= base
            rest, digits = np.divmod(rest, base)
            points[axis] += size * digits
        points[axis] = (points[axis] + base**0.5) % 1
    return points


@cache
def lobatto(count: int) -> tuple[Floats, Floats, Floats]:
    """Gauss–Lobatto nodes and weights on [0, 1], and the rows (2, count) that give the last Legendre coefficients."""
    inner = legendre.legroots(legendre.legder([0] * (count - 1) + [1]))
    nodes = np.concatenate([[-1], inner, [1]])
    to_coefficients = np.linalg.inv(legendre.legvander(nodes, count - 1))
    return (nodes + 1) / 2, to_coefficients[0], to_coefficients[-2:]
