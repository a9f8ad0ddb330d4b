"""A solution as points with masses, against which any smooth function can be integrated."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.equation.domains.points import Rule, composite_gauss
from fe2kind_cli.operators.functions import KernelSum, PanelSeries
from fe2kind_cli.operators.interpolants import BoxSeries, GridField
from fe2kind_cli.operators.series import StateSeries
from fe2kind_cli.quadrature.panels import ORDER
from fe2kind_cli.solvers.solution import Solution


def masses_of(solution: Solution, cut_at: Solution | None = None) -> Rule:
    """Points, and the parts of ∫u that they stand for. Panels are also cut at the edges of another solution."""
    function, other = solution.function, (cut_at or solution).function
    if isinstance(function, KernelSum):
        return function.nodes, function.weights[:, 0] / solution.factor
    if isinstance(function, GridField | BoxSeries):
        nodes, weights = function.rule(solution.equation)
        return nodes, weights * solution.values(nodes)[:, 0]
    if isinstance(function, StateSeries):
        by_state = function.masses(solution.equation.system, other if isinstance(other, StateSeries) else None)
        points, masses = zip(*by_state, strict=True)
        return np.hstack(points), np.concatenate(masses)
    assert isinstance(function, PanelSeries)
    edges = function.edges
    if isinstance(other, PanelSeries):
        edges = np.union1d(edges, other.edges.clip(edges[0], edges[-1]))
    x, weights = composite_gauss(edges, ORDER)
    polynomials = replace(function, rough=np.zeros_like(function.rough))
    return x[None], weights * polynomials.values(solution.equation, x[None])[:, 0]
