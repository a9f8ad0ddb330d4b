"""Quadrature on boxes in several dimensions."""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domain import Domain
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.quadrature.panels import gauss

Rule = tuple[Floats, Floats]  # nodes and weights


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
            points[axis] += size * (rest % base)
            rest = rest // base
        points[axis] = (points[axis] + base**0.5) % 1
    return points


def row_integrals(kernel: Kernel, x: Floats, domain: Domain, count: int | None = None) -> Floats:
    """∫k(x_i, y) dy over a bounded box, for a kernel that kinks or blows up at y = x.

    The box is cut into pyramids with their tips at x. In Duffy's coordinates the integrand is smooth in each.
    """
    dimension = domain.dimension
    nodes, weights = gauss(count or {2: 24, 3: 8}.get(dimension, 4))
    squared = ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2  # crowded towards the tip and the foot of its altitude
    base, base_weights = tensor_rule([squared] * dimension)
    rays = np.vstack([base[:1], base[:1] * base[1:]])
    unit = np.hstack([np.roll(rays, axis, axis=0) for axis in range(dimension)])
    unit_weights = np.tile(base_weights * base[0] ** (dimension - 1), dimension)
    result = np.zeros(x.shape[1])
    rows = max(1, 30_000 // len(unit_weights))
    for corner in itertools.product(*zip(domain.low, domain.high, strict=True)):
        sides = np.array(corner)[:, None] - x
        volumes = np.prod(sides * np.where(np.array(corner) == domain.low, -1, 1)[:, None], axis=0)
        for start in range(0, len(result), rows):
            part = slice(start, start + rows)
            tip = x[:, part, None]
            values = kernel.program.stacked(tip, tip + sides[:, part, None] * unit[:, None, :])[0]
            result[part] += volumes[part] * (np.where(np.isfinite(values), values, 0) @ unit_weights)
    return result
