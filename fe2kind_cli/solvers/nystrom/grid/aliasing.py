"""Which axis of a grid is too coarse, and where. These indicators steer refinement; they are not the error estimate.

A row's sum against a ripple along an axis is the integrand's content near the grid's highest frequency. The
rule's error lies at twice that frequency, and for an analytic integrand is about the square of it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats
from fe2kind_cli.operators.base import Operator
from fe2kind_cli.quadrature.grids import Grid

_GROSS = 0.5  # with this much aliasing the solution's shape means nothing
_OUTER = 0.5  # of an axis's reach


class Aliasing(NamedTuple):
    """Each field has a value for each axis."""

    central: Floats  # from where the axis's `step` sets the spacing
    outlying: Floats  # from where its `growth` does
    outer_half: Floats  # from the outer half of its reach
    gross: bool  # some axis is so coarse that the solution's shape means nothing


def aliasing(
    operator: Operator, grid: Grid, u: Floats, importance: Floats, on_all_nodes: Callable[[Floats], Floats] = np.asarray
) -> Aliasing:
    """`importance` is how much each node's value counts, with a sum of 1.

    In a system, `on_all_nodes` carries rows of values on the grid over to the operator's nodes.
    """
    sizes = np.abs(u)
    ripples, outness = on_all_nodes(grid.along_axes("ripple")), np.abs(grid.along_axes("outness"))
    central = np.array(
        [(axis.step / axis.spacing(z)) ** 2 for axis, z in zip(grid.axes, grid.coordinates, strict=True)]
    )
    zones = on_all_nodes(np.vstack([central, outness > _OUTER]))
    # The last row is that of ∫u, which sees a feature of u where the kernel is small.
    waves = np.vstack([ripples.real * u, ripples.imag * u]).T
    content = np.hypot(*np.hsplit(np.abs(np.vstack([operator.apply(waves), operator.weights @ waves])), 2))
    columns = np.vstack([sizes, zones * sizes]).T
    absolute = np.vstack([operator.magnitudes @ columns, operator.weights @ columns])
    totals = absolute[:, :1] + TINY
    errors = np.append(importance, 1.0)[:, None] * np.minimum(1, content / totals) ** 2
    in_centre, in_outer_half = np.hsplit(absolute[:, 1:] / totals, 2)
    return Aliasing(
        (errors * in_centre).sum(axis=0),
        (errors * (1 - in_centre).clip(0)).sum(axis=0),
        (errors * in_outer_half).sum(axis=0),
        bool(errors.sum(axis=0).max() > _GROSS),
    )
