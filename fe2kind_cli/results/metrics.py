"""How good a solution is: its residual, and its errors against an exact or a reference solution."""

from dataclasses import replace

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.points import Rule, composite_gauss
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.problems.base import Exact
from fe2kind_cli.quadrature.layout import first_panels, reaching_edges
from fe2kind_cli.quadrature.panels import Panels
from fe2kind_cli.quadrature.rows import integrate_rows
from fe2kind_cli.quadrature.rules import window_edges, window_rule
from fe2kind_cli.results.outcome import ERRORS
from fe2kind_cli.sampling.defect import weak_residual
from fe2kind_cli.solvers.clouds import smooth
from fe2kind_cli.solvers.solution import Solution


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def residual(solution: Solution) -> float | None:
    """‖u - φ - λKu‖/‖u‖ in L2 over the solution's window, or a weak form of it for particles where no rule will do."""
    equation, function = solution.equation, solution.function
    if (
        solution.is_pointwise
        or solution.singular_values
        or equation.nonlinear is not None
        or (equation.is_system and solution.error is not None)
        or isinstance(equation.domain, Shape)
    ):
        return None
    if equation.dimension == 1:
        panels = Panels(window_edges(equation, solution.window, 12), first_panels(equation).poles)
        line, weights = composite_gauss(panels.edges, 3)
        x, series = line[None], panels.coefficients(solution.values(panels.nodes.reshape(1, -1))[:, 0])
        integrals = np.tensordot(integrate_rows(equation.kernel, line, panels.edges).moments, series)[:, 0]
        values = solution.values(x)[:, 0]
    elif equation.dimension == 2 and not traits(equation).rough and not equation.is_system:
        x, weights = window_rule(equation, solution.window, None, None)
        values = solution.values(x)[:, 0]
        integrals = equation.kernel.apply(x, x, weights * values)
    elif (
        solution.error is None and isinstance(function, KernelSum) and not traits(equation).negative and solution.factor
    ):
        return _finite(weak_residual(equation, function, solution.factor.real))
    else:
        return None
    defect = values - equation.right_hand_side(x, solution.factor, integrals)
    return _finite(np.sqrt(weights @ np.abs(defect) ** 2 / (weights @ np.abs(values) ** 2)))


def as_exact(reference: Solution) -> Exact:
    eigenvalue = reference.eigenvalues[0] if reference.eigenvalues else None
    return Exact(
        lambda x: reference.values(x)[:, 0], reference.mean, reference.variance, eigenvalue, True, reference.mass
    )


def _rule(solution: Solution) -> Rule:
    equation, window = solution.equation, solution.window
    if equation.is_line:  # a poor solution's own window may miss the true one
        region = equation.region(5)
        window = np.array([np.minimum(window[0], region.low), np.maximum(window[1], region.high)])
    return window_rule(equation, window, solution.mean, solution.covariance)


def completed(exact: Exact, solution: Solution) -> Exact:
    """The exact solution at the solution's scale, with any moments that it lacks from a quadrature."""
    equation = solution.equation
    if exact.normalised:
        return exact
    nodes, weights = _rule(solution)
    if equation.is_line:
        line, weights = composite_gauss(reaching_edges(equation.domain, window_edges(equation, solution.window)), 24)
        nodes = line[None]
    values, scale = np.nan_to_num(exact.function(nodes)), 1.0
    if equation.forcing is None:
        size = (
            np.sqrt(weights @ np.abs(values) ** 2)
            if equation.normalize == "l2" or solution.mass is None
            else abs(weights @ values)
        )
        near, near_weights = _rule(solution)
        scale = np.sign(near_weights @ (np.conj(exact.function(near)) * solution.values(near)[:, 0])) / size
    moments = replace(solution, mass=None, mean=None, variance=None)
    if equation.dimension <= 2 and not solution.is_complex and not isinstance(equation.domain, Shape):
        moments.set_moments(nodes, np.real(scale * weights * values))
    return Exact(
        lambda x: scale * exact.function(x), moments.mean, moments.variance, exact.eigenvalue, True, moments.mass
    )


def _distances(solution: Solution, rule: Rule, truth: Floats) -> tuple[float | None, float | None]:
    """The integrated square error, and in one dimension the Wasserstein-1 distance between the two densities."""
    (nodes, weights), values = rule, solution.values(rule[0])[:, 0]
    ise, values, truth = _finite(weights @ np.abs(values - truth) ** 2), values.real, truth.real
    if (
        not solution.equation.is_line
        or solution.mean is None
        or min(values.min(), truth.min()) < -1e-6 * np.abs(truth).max()
    ):
        return ise, None
    gaps = weights * (values / (weights @ values) - truth / (weights @ truth))
    return ise, _finite(np.abs(np.cumsum(gaps))[:-1] @ np.diff(nodes[0]))


def measure(solution: Solution, exact: Exact | None) -> dict[str, float | None]:
    """The ERRORS of a solution. Those of the mean and the variance are root mean squares over the axes.

    If the solution has snapshots, it gains the array `snapshot_w1`.
    """
    if (
        exact is None
        or solution.is_pointwise
        or solution.singular_values
        or isinstance(solution.equation.domain, States)
    ):
        return dict.fromkeys(ERRORS)

    def gap(got: float | list[float] | None, want: float | list[float] | None) -> float | None:
        return None if got is None or want is None else _finite(np.sqrt(np.mean(np.subtract(got, want) ** 2)))

    with np.errstate(all="ignore"):
        exact, rule = completed(exact, solution), _rule(solution)
        truth, eigenvalue = exact.function(rule[0]), solution.eigenvalues[0] if solution.eigenvalues else None
        if "snapshots" in solution.arrays and solution.equation.is_line:
            scalar = eigenvalue or solution.mass or 1.0
            clouds = (
                smooth(solution.equation, x, np.full(x.shape[1], 1 / x.shape[1]), scalar)
                for x in solution.arrays["snapshots"]
            )
            solution.arrays["snapshot_w1"] = np.array([_distances(cloud, rule, truth)[1] or 0.0 for cloud in clouds])
        found = (
            *_distances(solution, rule, truth),
            gap(solution.mass, exact.mass),
            gap(solution.mean, exact.mean),
            gap(solution.variance, exact.variance),
            gap(eigenvalue, exact.eigenvalue),
        )
    return dict(zip(ERRORS, found, strict=True))
