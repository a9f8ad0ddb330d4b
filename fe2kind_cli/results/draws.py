"""Draws from a solution, and Karhunen–Loève paths, in chunks of bounded size."""

import math
from collections.abc import Callable

import numpy as np

from fe2kind_cli import limits
from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.probing.traits import traits
from fe2kind_cli.errors import InputError
from fe2kind_cli.operators.functions import KernelSum
from fe2kind_cli.operators.series import PanelSeries, StateSeries
from fe2kind_cli.quadrature.layout import reaching_edges
from fe2kind_cli.quadrature.rules import window_edges
from fe2kind_cli.results.display import grid_axes, window_of
from fe2kind_cli.results.state_draws import cell_sampler, refuse_negative, subdivided
from fe2kind_cli.results.vtu import modes_at
from fe2kind_cli.sampling.defect import Image
from fe2kind_cli.solvers.solution import Solution

Sampler = Callable[[int], Floats]  # a count → that many rows
MOST_PATH_POINTS = 100_000  # in a row of text
_CELLS = 6000
_ACROSS_A_SHAPE = {1: 50_000, 2: 400, 3: 50}  # points of its fine rule, by its own dimension


def has_paths(solution: Solution) -> bool:
    """Whether the solution is a Karhunen–Loève expansion: orthonormal modes of a symmetric kernel."""
    equation = solution.equation
    return equation.forcing is None and equation.normalize == "l2" and traits(equation).symmetric


def path_sampler(
    solution: Solution, per_axis: int, rng: np.random.Generator, state: str | None = None
) -> tuple[Floats, Sampler]:
    """A grid, and paths Σ √μ_j ξ_j u_j on it with standard normal ξ."""
    eigenvalues, domain = np.array(solution.eigenvalues), solution.domain_of(state)
    if eigenvalues.min() < -1e-10 * np.abs(eigenvalues).max():
        raise InputError("the kernel has a negative eigenvalue, so it is not a covariance and has no paths.")
    if isinstance(domain, Shape) and domain.vertices is not None:
        grid = domain.vertices
    else:
        axes = grid_axes(domain, window_of(solution, state), min(per_axis, 10**6))
        if math.prod(map(len, axes)) > MOST_PATH_POINTS:
            raise InputError(f"a path is limited to {MOST_PATH_POINTS:,} points. Lower --points.")
        grid = grid_points(axes) if axes else np.empty((0, 1))
        grid = grid[:, domain.admits(grid)] if isinstance(domain, Shape) else grid
    if (needed := 8.0 * grid.shape[1] * len(eigenvalues)) > limits.usable_memory():
        raise InputError(f"the modes at all the vertices take {needed / 1e9:.0f} GB, more than this machine can give.")
    modes = modes_at(solution, solution.placed(grid, state))
    return grid, lambda count: (rng.standard_normal((count, len(eigenvalues))) * np.sqrt(eigenvalues.clip(0))) @ modes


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
    if isinstance(solution.equation.domain, Shape) and solution.stderr is None:
        return _on_a_shape(solution, solution.equation.domain, rng)
    return (_on_a_line if solution.equation.is_line else _by_renewal)(solution, rng)


def _on_a_shape(solution: Solution, shape: Shape, rng: np.random.Generator) -> Sampler:
    """From the points of its fine rule, which for a point set is exact."""
    points, weights = shape.rule(_ACROSS_A_SHAPE.get(shape.own_dimension, 1))
    masses = weights * np.nan_to_num(modes_at(solution, points, slice(1))[0], posinf=0) * np.sign(solution.mass or 1)
    refuse_negative(masses)
    cumulative = np.cumsum(masses.clip(0))
    return lambda count: points[:, np.searchsorted(cumulative, rng.random(count) * cumulative[-1])].T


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
    (nodes, parts), equation = solution.masses(), solution.equation.on_box
    function = (
        solution.function
        if isinstance(solution.function, KernelSum)
        else KernelSum(nodes, solution.factor * parts[:, None])
    )
    assert solution.mass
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
