"""What a grid leaves out: the tails past its ends, and the kernel's terms that land outside it or between its nodes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fe2kind_cli.arrays import TINY, Floats, Mask
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.probing.outflow import Destinations, destinations
from fe2kind_cli.operators.discrete import Discrete
from fe2kind_cli.quadrature.grids import Grid
from fe2kind_cli.solvers.nystrom.green import Green

OUTER, _STAYS_LARGE = 0.85, 0.3  # a solution that has this share of its top past this share of the reach does not decay
WATCHED = 2  # widths around the landmarks, in which a solution that does not decay is held to the tolerance
WORST_PLACE = 10.0  # the cut is measured on the mean of those values, and the outermost feel it this much more
_THINNEST, _THICKEST = 0.07, 0.4  # of the reach: the outermost layer of nodes
_TAIL_SAFETY = 8.0  # a persistent chain feels the cut well inside it, and so thins the layers that measure it
_SPARE = 3e-3  # of the tolerance: nodes that together hold less are not needed
_LEANING = 0.3  # of its radius: a node that is this far out along an axis needs that reach
_SLOWEST = 0.95  # the largest ratio of layers that is summed as a series
HALF_STEP = 0.35  # a bump narrower than this many spacings may be missed by every grid alike
_BULK = 2.5  # widths of a bump that must lie inside the grid
_FOLLOWED = 10.0  # a destination goes on to disturb the steps that follow it; this stands for them


class Cut(NamedTuple):
    """The share of an integral that lies past the grid's ends."""

    lost: float
    ratio: float  # of the outermost layer to the next
    by_end: Floats  # (d, 2)
    thickness: float  # of a layer, as a share of the reach
    needed: Floats  # (d, 2): the share of each reach that would do


def decays(grid: Grid, sizes: Floats) -> bool:
    """Whether a solution, whose sizes at the nodes these are, falls off towards the grid's open ends."""
    return bool(sizes[grid.radii > OUTER].max(initial=0) <= _STAYS_LARGE * sizes.max())


def central(grid: Grid, region: Box) -> Mask:
    """The nodes in a region around the landmarks, or at least the innermost."""
    return np.asarray(region.contains(grid.nodes) | (grid.radii == grid.radii.min()))


def influence_on(points: Floats | None, discrete: Discrete, green: Callable[[], Green]) -> list[Floats]:
    """Each node's part (n,) in the values at some points (d, m), over all the steps of the kernel.

    A point far from the centre draws on the nodes along its whole way back, so the grid must hold and resolve those.
    The list is empty if there are no points.
    """
    if points is None or not points.size:
        return []
    rows = np.abs(discrete.operator.rows_at(points)[0])
    row = (rows / (rows @ np.abs(discrete.first) + TINY)[:, None]).sum(axis=0)
    return [(row + np.abs(green().adjoint(row[None])[0])) * np.abs(discrete.first)]


def _layer_thickness(grid: Grid) -> float | None:
    """The share of the way out that holds at least one node along every open axis. None if there is no open end."""
    spacings = [
        float(axis.spacing(np.array(end)) / reach)
        for axis in grid.axes
        for end, reach, is_wall in zip(axis.ends, axis.reaches, axis.walls, strict=True)
        if not is_wall
    ]
    if not spacings:
        return None
    is_one_axis = sum(not all(axis.walls) for axis in grid.axes) == 1  # with more, the nodes' radii lie far closer
    return float(np.clip((1.1 if is_one_axis else 0.6) * max(spacings), _THINNEST, _THICKEST))


def cut_off(grid: Grid, parts: Floats, tolerance: float) -> Cut:
    """Estimate the part of an integral that lies past the grid's ends.

    The nodes are grouped in layers by their radii. The outermost layer's sum is continued as a geometric series, with
    its ratio to the next layer's.

    parts: (n,), each node's part of the integral's size. The result is in their units, as the tolerance is.
    """
    thickness, d = _layer_thickness(grid), len(grid.axes)
    if thickness is None:
        return Cut(0.0, 0.0, np.zeros((d, 2)), _THINNEST, np.ones((d, 2)))
    outness, radii = grid.along_axes("outness"), grid.radii
    layer = np.floor((1 - radii) / thickness).clip(0)
    outer, inner = parts[layer == 0].sum(), parts[layer == 1].sum()
    ratio = float(outer / inner) if inner > 0 else 0.0
    series = _TAIL_SAFETY / (1 - min(ratio, _SLOWEST))
    directions = (outness / np.maximum(radii, TINY))[:, layer == 0]
    by_end = np.column_stack([np.maximum(side * directions, 0) ** 2 @ parts[layer == 0] for side in (-1, 1)])

    inwards = np.argsort(-radii)
    is_needed = np.zeros(len(radii), bool)
    is_needed[inwards] = np.cumsum(parts[inwards]) > _SPARE * tolerance
    needed = [np.where(is_needed & (side * outness > _LEANING * radii), radii, 0).max(axis=1) for side in (-1, 1)]
    return Cut(
        float(series * outer), ratio, series * by_end, thickness, np.clip(np.transpose(needed) + thickness / 2, 0.5, 1)
    )


def shares(parts: Floats) -> Floats:
    return np.asarray(parts / (parts.sum() + TINY))


class Unseen(NamedTuple):
    """Destinations that the grid misses, in its own coordinates. Their shares are their effects on the moments."""

    outside: Destinations
    between: Destinations
    is_narrow: Floats  # (d, n), for `between`

    @classmethod
    def nothing(cls, dimension: int) -> "Unseen":
        none = Destinations(np.empty((dimension, 0)), np.empty((dimension, 0)), np.empty(0))
        return cls(none, none, np.empty((dimension, 0), bool))

    @property
    def error(self) -> float:
        return float(self.outside.shares.sum() + self.between.shares.sum())


def unseen(equation: Equation, grid: Grid, masses: Floats, factor: float, centre: Floats, spread: Floats) -> Unseen:
    """Find where one step of the kernel sends mass that the grid cannot hold.

    Such mass is missed by every grid alike, so no gap between two grids shows it. It counts by its effect on the
    variance.

    masses: (n,), those of |u| at the nodes. centre, spread: (d,), its own, in the grid's coordinates.
    """

    def emphasis(z: Floats, widths: Floats | float = 0.0) -> Floats:
        return np.asarray(1 + (((z - centre[:, None]) ** 2 + np.square(widths)) / spread[:, None] ** 2).max(axis=0))

    found = destinations(equation, grid.nodes, masses, factor, emphasis(grid.coordinates), grid.frame)
    z, widths = grid.to_coordinates(found.centres), found.widths
    lengths = np.array([np.ptp(axis.ends) for axis in grid.axes])[:, None]
    is_flat = (widths > 1e12 * lengths).any(axis=0)  # a function that does not decay is no bump
    shares = np.where(is_flat, 0, found.shares * emphasis(z, widths))
    for well in equation.wells if len(equation.wells) > 1 else ():  # any of them may hold everything
        z = np.hstack([z, grid.to_coordinates(well.centre[:, None])])
        widths = np.hstack([widths, 1 / np.linalg.norm(grid.frame / well.width[:, None], axis=0)[:, None]])
        shares = np.append(shares, 1.0)
    found = Destinations(z, widths, shares)
    ends = [z + side * _BULK * widths * along for along in np.eye(len(z))[:, :, None] for side in (-1, 1)]
    is_too_wide = (_BULK * widths > lengths).any(axis=0) & ~np.all([grid.holds(end) for end in ends], axis=0)
    is_outside = ~grid.holds(z) | is_too_wide
    is_narrow = widths < HALF_STEP * grid.spacing(z)
    is_between = is_narrow.any(axis=0) & ~is_outside
    outside = found.take(is_outside)
    return Unseen(outside._replace(shares=_FOLLOWED * outside.shares), found.take(is_between), is_narrow[:, is_between])
