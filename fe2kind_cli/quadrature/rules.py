"""Rules for integrating a solution, or the square of one, over the window that holds it."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Box
from fe2kind_cli.equation.domains.points import Rule, composite_gauss
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.domains.states import Lattice
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.quadrature.layout import first_panels

POINTS_PER_PANEL = 8
PARTS = 7  # of a quasi-random rule; a power of two would pick out its structure
_PLANE_NODES = 32  # on each axis, in two dimensions
_ON_A_SHAPE = 4000  # evenly spread points
_SCATTERED = 1024  # points, above two dimensions
_SCALES = np.array([0.5, 0.5, 0.65, 0.9])  # of the covariance: u² has half of u's, and an error's square has more
_FLAT_ENOUGH = 0.6  # of the way from flat to the fit of u²: the rest guards against a fit that is too narrow


def window_edges(equation: Equation, window: Floats, panels: int = 24) -> Floats:
    """Edges of panels over a one-dimensional window, which respect the equation's breaks and narrow features."""
    low, high = window[:, 0]
    known = first_panels(equation).edges
    return np.union1d(np.linspace(low, high, panels + 1), known[(known > low) & (known < high)])


def _sobol(dimension: int, count: int) -> Floats:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dimension, rng=0).random(count).T).clip(1e-12, 1 - 1e-12)


def _normal_rule(mean: Floats, covariance: Floats) -> Rule:
    """A mixture of normals, with opposite directions and evenly spread radii.

    In many dimensions the radius decides the value, so a bump of the fitted shape is then integrated almost exactly.
    """
    from scipy.special import gammaincinv, logsumexp, ndtri

    d, count = len(mean), _SCATTERED // 2
    directions = ndtri(_sobol(d, count))
    directions = np.linalg.solve(np.linalg.cholesky(directions @ directions.T), directions)
    per_scale = count // len(_SCALES)
    squares = np.outer(_SCALES, 2 * gammaincinv(d / 2, (np.arange(per_scale) + 0.5) / per_scale)).ravel()
    z = directions * np.sqrt(squares) / np.linalg.norm(directions, axis=0)
    log_densities = -squares / (2 * _SCALES[:, None]) - d / 2 * np.log(2 * np.pi * _SCALES[:, None])
    root = np.linalg.cholesky(covariance)
    weights = np.exp(np.log(np.diag(root)).sum() - logsumexp(log_densities, axis=0)) * len(_SCALES) / _SCATTERED
    return mean[:, None] + root @ np.hstack([z, -z]), np.tile(weights, 2)


def _beta_rule(box: Box, mean: Floats, variance: Floats) -> Rule:
    """Points from the square of a product of beta densities that has the solution's moments, made a little flatter."""
    from scipy import stats

    sides = box.high - box.low
    centre, spread = ((mean - box.low) / sides).clip(1e-6, 1 - 1e-6), variance / sides**2
    strength = centre * (1 - centre) / spread - 1
    a, b = (np.maximum(1, 1 + 2 * _FLAT_ENOUGH * (share * strength - 1))[:, None] for share in (centre, 1 - centre))
    unit = stats.beta.ppf(_sobol(len(sides), _SCATTERED), a, b)
    return box.from_unit(unit), np.exp(np.log(sides).sum() - stats.beta.logpdf(unit, a, b).sum(axis=0)) / _SCATTERED


def window_rule(
    equation: Equation, window: Floats, mean: list[float] | None, covariance: list[list[float]] | None
) -> Rule:
    """Nodes (d, n) and weights (n,) over a window (2, d).

    Gauss's rules serve in one and two dimensions. Above that the points are quasi-random, from a density that is fitted
    to the solution's square by its mean and covariance.
    """
    d, box = equation.dimension, Box(*window)
    if isinstance(equation.domain, Shape):
        if equation.on_box is equation:
            return equation.domain.scatter(_ON_A_SHAPE), np.full(_ON_A_SHAPE, equation.domain.measure / _ON_A_SHAPE)
        nodes, weights = window_rule(equation.on_box, window, mean, covariance)
        inside = equation.domain.contains(nodes)
        return nodes[:, inside], weights[inside]
    if isinstance(equation.domain, Lattice) and equation.continuous_dimension <= 2:
        per_axis = _PLANE_NODES * (1 if equation.continuous_dimension == 2 else 4)
        return replace(equation.domain, low=box.low, high=box.high).rule(per_axis)
    if d == 1:
        nodes, weights = composite_gauss(window_edges(equation, window), POINTS_PER_PANEL)
        return nodes[None], weights
    if d == 2:
        return box.rule(_PLANE_NODES)
    if mean is None or covariance is None or np.linalg.eigvalsh(covariance)[0] <= 0:
        return box.from_unit(_sobol(d, _SCATTERED)), np.full(_SCATTERED, np.prod(box.high - box.low) / _SCATTERED)
    if equation.domain.bounded:
        return _beta_rule(box, np.array(mean), np.diag(covariance))
    nodes, weights = _normal_rule(np.array(mean), np.array(covariance))
    return nodes, weights * equation.domain.contains(nodes)
