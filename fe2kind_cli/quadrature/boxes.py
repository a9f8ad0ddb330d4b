"""Row integrals over a box in several dimensions."""

import itertools

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domain import Domain
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.points import gauss, tensor_rule


def _nodes_along_a_ray(dimension: int) -> int:
    return {2: 24, 3: 8}.get(dimension, 4)


def row_samples(dimension: int) -> int:
    """How often the kernel is evaluated for one row integral."""
    return int(dimension * (2 * _nodes_along_a_ray(dimension)) ** dimension)


def row_integrals(kernel: Kernel, x: Floats, domain: Domain, along_a_ray: int | None = None) -> Floats:
    """∫k(x_i, y) dy over a bounded box, for a kernel that kinks or blows up at y = x.

    The box is cut into pyramids with their tips at x. In Duffy's coordinates the integrand is smooth in each.
    """
    dimension = domain.dimension
    nodes, weights = gauss(along_a_ray or _nodes_along_a_ray(dimension))
    squared = ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2  # crowded towards the tip and the foot of its altitude
    base, base_weights = tensor_rule([squared] * dimension)
    rays = np.vstack([base[:1], base[:1] * base[1:]])
    unit = np.hstack([np.roll(rays, axis, axis=0) for axis in range(dimension)])
    unit_weights = np.tile(base_weights * base[0] ** (dimension - 1), dimension)
    result = np.zeros(x.shape[1], kernel.program.dtype)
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
