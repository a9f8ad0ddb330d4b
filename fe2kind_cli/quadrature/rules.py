"""Rules for integrating a solution over the window that holds it."""

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domain import Box
from fe2kind_cli.equation.equation import Equation
from fe2kind_cli.equation.points import Rule, composite_gauss, halton, tensor_rule
from fe2kind_cli.quadrature.layout import first_panels

POINTS_PER_PANEL = 8


def window_edges(equation: Equation, window: Floats, panels: int = 24) -> Floats:
    """Edges of panels over a one-dimensional window, which respect the equation's breaks and narrow features."""
    low, high = window[:, 0]
    known = first_panels(equation).edges
    return np.union1d(np.linspace(low, high, panels + 1), known[(known > low) & (known < high)])


def window_rule(
    equation: Equation, window: Floats, mean: list[float] | None, covariance: list[list[float]] | None
) -> Rule:
    """Gauss panels in one and two dimensions. Above that, quasi-random points from a normal fit to the solution."""
    d, domain = equation.dimension, equation.domain
    if d == 1:
        nodes, weights = composite_gauss(window_edges(equation, window), POINTS_PER_PANEL)
        return nodes[None], weights
    if d == 2:
        return tensor_rule([composite_gauss(side, 32) for side in window.T])
    unit = halton(d, 512)
    if domain.bounded or mean is None or covariance is None or np.linalg.eigvalsh(covariance)[0] <= 0:
        return Box(*window).from_unit(unit), np.full(512, np.prod(window[1] - window[0]) / 512)
    from scipy.special import ndtri

    z, root = ndtri(unit), 0.85 * np.linalg.cholesky(covariance)  # squares of u are narrower than u
    nodes = np.array(mean)[:, None] + root @ z
    weights = np.exp(0.5 * (z**2).sum(axis=0) + d / 2 * np.log(2 * np.pi) + np.log(np.diag(root)).sum()) / 512
    return nodes, weights * domain.contains(nodes)
