"""How fast a kernel in several dimensions grows as y nears x."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.equation import Equation, per_equation
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError

NEARER = 2.0 ** np.array([-18, -21, -24])  # of the domain's size. Powers of two are added to x without rounding
_STEADY = 0.05  # slopes that differ by more are those of a narrow peak, and not of a power
_BARELY = 0.005  # an order this near the dimension is taken to be the dimension


def steady_orders(values: Floats) -> Floats:
    """For each row of values at the distances NEARER, the power by which they grow; 0 if that is no power."""
    with np.errstate(all="ignore"):
        far, near = -(np.diff(np.log(np.abs(values))) / np.diff(np.log(NEARER))).T
        return np.where(np.abs(near - far) < _STEADY, near, 0.0)


def order_at(kernel: Kernel, x: Floats, dimension: int, size: float) -> float:
    """The largest a with which k grows as |x - y|^-a from points (dimension or more, n); 0 if it stays finite."""
    direction = 1 - np.arange(dimension) / 8  # along no axis and no diagonal
    steps = np.outer(direction, NEARER) * 2.0 ** np.round(np.log2(size))
    order = float(steady_orders(kernel(x[:, :, None], x[:dimension, :, None] + steps[:, None, :])).max(initial=0))
    if order > dimension - _BARELY:
        raise InputError(
            f"the singularity at x = y is not integrable: it grows as 1/|x - y|^{order:.3g}, and the power must be "
            f"below {dimension}. Principal values are not supported.",
            ("problem", "kernel"),
        )
    return order


@per_equation
def pole_order(equation: Equation) -> float:
    """On a bounded domain."""
    domain = equation.domain
    return order_at(equation.kernel, domain.scatter(3), domain.dimension, float(np.max(domain.high - domain.low)))
