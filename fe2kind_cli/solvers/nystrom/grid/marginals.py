"""The marginals of a solution on a grid, which the figure shows above two dimensions."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.quadrature.following import CutGrid
from fe2kind_cli.quadrature.grids import Grid

_POINTS = 150
_WINDOW = 3.0  # in spacings: the Gaussian that ends the sinc's slow ripples


def marginals(grid: Grid, masses: Floats, window: Floats) -> dict[str, Floats]:
    """Along an axis of the grid, a spline through the sums over its planes. Across it, a band-limited projection."""
    from scipy.interpolate import CubicSpline

    x = np.linspace(window[0], window[1], _POINTS).T
    spacings, u = grid.along_axes("weights"), np.zeros(x.shape)
    for index, (axis, row) in enumerate(zip(grid.axes, grid.frame, strict=True)):
        if np.array_equal(row, np.eye(len(row))[index]) and not isinstance(grid, CutGrid):
            planes = np.bincount(grid.indices[index], masses, len(axis.rule.nodes))
            u[index] = CubicSpline(axis.rule.nodes, planes / axis.rule.weights)(x[index])
            continue
        spacing = (np.abs(row)[:, None] * spacings).max(axis=0)
        for point, place in enumerate(x[index]):
            steps = (place - grid.nodes[index]) / spacing
            u[index, point] = (np.sinc(steps) * np.exp(-0.5 * (steps / _WINDOW) ** 2)) @ (masses / spacing)
    return {"marginal_x": x, "marginal_u": u}


def planes(nodes: Floats, weights: Floats, masses: Floats, window: Floats) -> dict[str, Floats]:
    """The same on a full product of rules over the window."""
    from scipy.interpolate import CubicSpline

    x, u = np.linspace(window[0], window[1], _POINTS).T, []
    for along, row, side in zip(x, nodes, np.ptp(window, axis=0), strict=True):
        places, plane = np.unique(row, return_inverse=True)
        means = np.bincount(plane, masses) / np.bincount(plane, weights)
        u.append(CubicSpline(places, means * weights.sum() / side)(along))
    return {"marginal_x": x, "marginal_u": np.array(u)}
