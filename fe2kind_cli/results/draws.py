"""Draws from a solution, and Karhunen–Loève paths, in chunks of bounded size."""

import math
from collections.abc import Callable

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.points import grid_points
from fe2kind_cli.equation.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.functions import KernelSum, PanelSeries
from fe2kind_cli.operators.series import StateSeries
from fe2kind_cli.quadrature.layout import reaching_edges
from fe2kind_cli.quadrature.rules import window_edges
from fe2kind_cli.results.cells import cell_sampler, refuse_negative, subdivided
from fe2kind_cli.results.display import grid_axes, window_of
from fe2kind_cli.sampling.defect import Image
from fe2kind_cli.solvers.solution import Solution

Sampler = Callable[[int], Floats]  # a count → that many rows
_CELLS = 6000


def has_paths(solution: Solution) -> bool:
    """Whether the solution is a Karhunen–Loève expansion: orthonormal modes of a symmetric kernel."""
    equation = solution.equation
    return equation.forcing is None and equation.normalize == "l2" and traits(equation).symmetric


def path_sampler(
    solution: Solution, per_axis: int, rng: np.random.Generator, state: str | None = None
) -> tuple[Floats, Sampler]:
    """A grid, and paths Σ √μ_j ξ_j u_j on it with standard normal ξ."""
    eigenvalues = np.array(solution.eigenvalues)
    if eigenvalues.min() < -1e-10 * np.abs(eigenvalues).max():
        raise InputError("the kernel has a negative eigenvalue, so it is not a covariance and has no paths.")
    axes = grid_axes(solution.domain_of(state), window_of(solution, state), min(per_axis, 10**6))
    if math.prod(map(len, axes)) > 10**5:
        raise InputError("a path is limited to 100,000 points. Lower --points.")
    grid = grid_points(axes) if axes else np.empty((0, 1))
    modes = solution.values(solution.placed(grid, state)) * np.sqrt(eigenvalues.clip(0))
    return grid, lambda count: rng.standard_normal((count, len(eigenvalues))) @ modes.T


def density_sampler(solution: Solution, rng: np.random.Generator, state: str | None = None) -> Sampler:
    """Draws from u/∫u, as points of the domain; of a system, from one state or from all."""
    if solution.is_pointwise:
        raise InputError("this result holds values at points only. Solve without 'report' for a density to sample.")
    if solution.is_complex:
        raise InputError("the solution is complex, so it is not a density and cannot be sampled.")
    if not solution.mass:
        raise InputError("the solution has no finite mass, so it is not a density and cannot be sampled.")
    if isinstance(solution.function, StateSeries):
        return cell_sampler(solution, solution.equation.system.domain.index(state) if state else None, rng)
    return (_on_a_line if solution.equation.dimension == 1 else _by_renewal)(solution, rng)


def _on_a_line(solution: Solution, rng: np.random.Generator) -> Sampler:
    function, edges = solution.function, window_edges(solution.equation, solution.window)
    if isinstance(function, PanelSeries):
        edges = np.union1d(edges, function.edges)
    else:
        edges = np.union1d(edges, reaching_edges(solution.equation.domain, edges))
    cells = subdivided(edges, _CELLS)
    masses = np.nan_to_num(solution(cells[:-1] + np.diff(cells) / 2), posinf=0) * np.diff(cells) / solution.mass
    refuse_negative(masses)
    cumulative = np.concatenate([[0], np.cumsum(masses.clip(0))])
    return lambda count: np.interp(rng.random(count) * cumulative[-1], cumulative, cells)[:, None]


def _by_renewal(solution: Solution, rng: np.random.Generator) -> Sampler:
    """u = φ + Σ_j weight_j k(·, y_j) is a mixture, drawn from as the particle method draws its next cloud."""
    function, equation = solution.function, solution.equation
    assert isinstance(function, KernelSum) and solution.mass
    if negative := traits(equation).negative:
        raise InputError(f"{negative}; in several dimensions only a positive equation can be sampled.")
    masses = function.weights[:, 0] / solution.mass
    refuse_negative(masses)
    image = Image(equation, function, rng)

    # Many more candidates than draws keep repeats rare where the kernel is importance sampled.
    def draw(count: int) -> Floats:
        points = image.draw(count, rng.permutation(image.parents(4 * max(count, 4096)), axis=1))[0]
        return rng.permutation(equation.domain.rounded(points).T)

    return draw
