"""Row integrals over a box in several dimensions."""

import itertools

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.points import gauss, tensor_rule
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.quadrature.rows import integrate_rows

# Of the dimension less the pole's order: above the first the integrand along a ray is bounded, and below the second
# crowded nodes would come so near to x that x - y is lost in rounding.
_MILD, _STEEP = 0.99, 0.5


def nodes_along_a_ray(dimension: int) -> int:
    return {2: 24, 3: 8}.get(dimension, 4)


def row_samples(dimension: int, along_a_ray: int | None = None) -> int:
    """How often the kernel is evaluated for one row integral."""
    return int(dimension * (2 * (along_a_ray or nodes_along_a_ray(dimension))) ** dimension)


def _crowded(count: int) -> tuple[Floats, Floats]:
    """Gauss's rule on [0, 1] in the variable √t, whose nodes crowd towards 0."""
    nodes, weights = gauss(count)
    return ((nodes + 1) / 2) ** 2, weights * (nodes + 1) / 2


def _from_the_tip(count: int, margin: float) -> tuple[Floats, Floats]:
    """A rule on [0, 1] for an integrand that is t^(margin - 1) times a smooth function: Jacobi's, if that blows up."""
    if margin > _MILD:
        return _crowded(count)
    from scipy.special import roots_jacobi

    power = 2 if margin >= _STEEP else 1  # t = s^power
    nodes, weights = roots_jacobi(count, 0, power * margin - 1)
    s = (nodes + 1) / 2
    return s**power, weights / 2 ** (power * margin) * power * s ** (power * (1 - margin))


def row_integrals(
    kernel: Kernel, x: Floats, domain: Domain, order: float, along_a_ray: int | None = None, tips: Floats | None = None
) -> Floats:
    """∫k(x_i, y) dy over a bounded box, for a kernel that kinks at y = x, or blows up there as |x - y|^-order.

    The box is cut into pyramids with their tips at x. In Duffy's coordinates, the distance from the tip and a point of
    the base, the integrand is smooth in each.

    x: (coordinates, n). The result is (n,).
    tips: (d, n), where the tips are to be, for an x that lies outside the box or holds more than a place.
    """
    dimension, tips = domain.dimension, x if tips is None else tips
    if dimension == 1:  # to rounding, however narrow the kernel is
        edges = np.linspace(domain.low[0], domain.high[0], 3)
        return np.asarray(integrate_rows(kernel, x, edges).moments[:, :, 0].sum(axis=1))
    count = along_a_ray or nodes_along_a_ray(dimension)
    across = [_crowded(count)] * (dimension - 1)  # towards the foot of the altitude
    base, base_weights = tensor_rule([_from_the_tip(count, dimension - order), *across])
    rays = np.vstack([base[:1], base[:1] * base[1:]])
    unit = np.hstack([np.roll(rays, axis, axis=0) for axis in range(dimension)])
    unit_weights = np.tile(base_weights * base[0] ** (dimension - 1), dimension)
    result = np.zeros(x.shape[1], kernel.program.dtype)
    rows = max(1, 30_000 // len(unit_weights))
    for corner in itertools.product(*zip(domain.low, domain.high, strict=True)):
        sides = np.array(corner)[:, None] - tips
        volumes = np.prod(sides * np.where(np.array(corner) == domain.low, -1, 1)[:, None], axis=0)
        for start in range(0, len(result), rows):
            part = slice(start, start + rows)
            y = tips[:, part, None] + sides[:, part, None] * unit[:, None, :]
            values = kernel.program.stacked(x[:, part, None], y)[0]
            result[part] += volumes[part] * (np.where(np.isfinite(values), values, 0) @ unit_weights)
    return result
