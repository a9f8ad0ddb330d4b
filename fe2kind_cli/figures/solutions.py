"""Draw solutions: curves in one dimension, contours in two, marginals in more."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.figures.style import COLOURS, Palette, band
from fe2kind_cli.problems.base import Exact
from fe2kind_cli.quadrature.rules import window_edges
from fe2kind_cli.sampling.walks import WalkSum
from fe2kind_cli.solvers.clouds import values_with_errors
from fe2kind_cli.solvers.solution import Solution

MOST_CURVES, MOST_MAPS = 6, 5
_MOST_PARTICLES = 2000  # that are drawn one by one
_MOST_COMPLEX = 3  # modes, since each is two curves


def line_through(solutions: list[Solution]) -> Floats:
    """Points (1, n) that show all the solutions and their narrow features, without the tails where nothing is left."""
    window = np.array([min(s.window[0, 0] for s in solutions), max(s.window[1, 0] for s in solutions)])
    edges = window_edges(solutions[0].equation, window[:, None], 30)
    x = np.interp(np.arange(0.02, len(edges) - 1, max(0.08, len(edges) / 900)), np.arange(len(edges)), edges)
    if not solutions[0].equation.domain.bounded:
        sizes = [np.nan_to_num(np.abs(solution.values(x[None])), posinf=0).max(axis=1) for solution in solutions]
        shown = np.flatnonzero(np.any([size >= 3e-4 * size.max() for size in sizes], axis=0))
        x = x[max(0, shown[0] - 8) : shown[-1] + 8]
    return np.atleast_2d(x)


def draw_curve(axes: Axes, solution: Solution, x: Floats, style: dict[str, Any], mode: int = 0) -> None:
    """With a band of two standard errors where the solution has them."""
    values = solution.values(x)[:, mode]
    if solution.is_complex:
        style = style | {"linestyle": "-"}
        axes.plot(x[0], values.imag, color=style["color"], linestyle=":", linewidth=1.1)
        axes.set_title("real part (solid) and imaginary part (dotted)")
    axes.plot(x[0], values.real, **style)
    if solution.stderr is not None and "batch" in solution.arrays and solution.mass:
        _, error = values_with_errors(solution, x)
        band(axes, x[0], values - 2 * error, values + 2 * error, str(style["color"]))
    axes.set(xlabel="x", ylabel="u(x)")


def draw_points(axes: Axes, solution: Solution, style: dict[str, Any]) -> None:
    """The values that walks gave, with two standard errors."""
    function = solution.function
    assert isinstance(function, WalkSum)
    x = function.nodes[0] if len(function.nodes) == 1 else np.arange(1.0, 1 + len(function.estimates))
    as_points: dict[str, Any] = {**style, "linestyle": "", "marker": "o"}
    axes.errorbar(x, function.estimates, 2 * function.errors, **as_points, capsize=3)
    axes.set(xlabel="x" if len(function.nodes) == 1 else "point", ylabel="u(x)")
    if len(function.nodes) > 1:
        axes.set_xticks(x)


def draw_exact(axes: Axes, exact: Exact | None, x: Floats) -> None:
    if exact is not None:
        axes.plot(x[0], exact.function(x).real, color="0.78", linewidth=4.5, zorder=0, label="exact")


def mode_name(solution: Solution, mode: int) -> str:
    if solution.singular_values:
        return f"mode {mode + 1}, σ = {solution.singular_values[mode]:.4g}"
    value = solution.all_eigenvalues[mode]
    return f"mode {mode + 1}, μ = {value.real:.4g}" + (f" {value.imag:+.4g}i" if value.imag else "")


def draw_modes(axes: Axes, solution: Solution, palette: Palette) -> None:
    x = line_through([solution])
    for mode in range(min(solution.modes, _MOST_COMPLEX if solution.is_complex else MOST_CURVES)):
        draw_curve(axes, solution, x, palette.line(mode_name(solution, mode)), mode)


def draw_spectrum(axes: Axes, solution: Solution) -> None:
    if solution.eigenvalues_imag is not None:
        circle = abs(solution.all_eigenvalues[0]) * np.exp(1j * np.linspace(0, 2 * np.pi, 200))
        axes.plot(circle.real, circle.imag, color="0.8", linewidth=0.8)
        axes.plot(solution.all_eigenvalues.real, solution.all_eigenvalues.imag, "o", color="black")
        axes.set(xlabel="Re μ", ylabel="Im μ", title="Eigenvalues", aspect="equal")
        return
    sizes = np.abs(solution.singular_values or solution.all_eigenvalues)
    axes.semilogy(np.arange(1, len(sizes) + 1)[sizes > 0], sizes[sizes > 0], "o", color="black")
    axes.set(xlabel="mode", ylabel="singular value" if solution.singular_values else "|eigenvalue|")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def colours_for(values: Floats) -> dict[str, Any]:
    """Two hues around zero if the values change their sign."""
    reach = np.abs(values[np.isfinite(values)]).max()
    if np.nanmin(values) < -1e-3 * reach:
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    is_flat = np.nanmin(values) > (1 - 1e-3) * reach  # then its colours would show only its error
    return {"cmap": "viridis"} | ({"vmin": 0.99 * reach, "vmax": 1.01 * reach} if is_flat else {})


def fill_contours(axes: Axes, sides: list[Floats], values: Floats, name: str) -> None:
    axes.figure.colorbar(axes.contourf(*sides, values, 14, **colours_for(values)), ax=axes, label=name)


def draw_contours(axes: Axes, solution: Solution, mode: int = 0, name: str = "u(x)") -> None:
    sides = [np.linspace(low, high, 45) for low, high in solution.window.T]
    values = solution.values(grid_points(sides))[:, mode].reshape(45, 45).T
    if solution.is_complex:
        values, name = np.abs(values), f"|{name}|"
    fill_contours(axes, sides, values, name)
    axes.set(xlabel="x[0]", ylabel="x[1]")
    if solution.equation.forcing is None:
        axes.set_title(mode_name(solution, mode))


def marginals(solution: Solution) -> Iterator[tuple[Floats, Floats]]:
    """u integrated over all other axes, for each axis: a spline through a grid's nodes, or a histogram of particles."""
    from scipy.interpolate import CubicSpline

    if "marginal_x" in solution.arrays:
        yield from zip(solution.arrays["marginal_x"], solution.arrays["marginal_u"], strict=True)
        return
    nodes, masses = solution.masses()
    masses = np.real(masses * ((solution.mass or 1) / masses.sum() if solution.mean else 1))
    for axis, values in enumerate(nodes):
        if "axis_weights" in solution.arrays:
            weights = solution.arrays["axis_weights"][axis]
            places, parts = (
                np.moveaxis(a.reshape((len(weights),) * len(nodes)), axis, 0).reshape(len(weights), -1)
                for a in (values, masses)
            )
            order, smooth = (
                np.argsort(places[:, 0]),
                np.linspace(solution.window[0, axis], solution.window[1, axis], 150),
            )
            spline = CubicSpline(places[order, 0], (parts.sum(axis=1) / weights)[order])
            yield smooth, spline(smooth)
        else:
            heights, edges = np.histogram(values, 36, tuple(np.quantile(values, [2e-4, 1 - 2e-4])), weights=masses)
            yield (edges[1:] + edges[:-1]) / 2, heights / np.diff(edges)


def draw_marginal(axes: Axes, curve: tuple[Floats, Floats], axis: int, style: dict[str, Any]) -> None:
    axes.plot(curve[0], curve[1].real, **style)
    axes.set(xlabel=f"x[{axis}]", ylabel="marginal of u")


def draw_particles(axes: Axes, solution: Solution) -> None:
    """The last cloud: on a line as a histogram over a tick for each particle, and else in its first two axes."""
    cloud = solution.arrays["particles"]
    shown = cloud[:, :: 1 + cloud.shape[1] // _MOST_PARTICLES]
    axes.set_title("Particles at the last step")
    if len(cloud) > 1:
        axes.plot(shown[0], shown[1], ".", color=COLOURS[0], markersize=2.5, alpha=0.5)
        axes.set(xlabel="x[0]", ylabel="x[1]")
        return
    heights, *_ = axes.hist(cloud[0], 30, density=True, color=COLOURS[0], alpha=0.35)
    ticks = np.full(shown.shape[1], -0.05 * np.max(heights))
    axes.plot(shown[0], ticks, "|", color=COLOURS[0], markersize=8, markeredgewidth=0.4, alpha=0.6)
    axes.set(xlabel="x", ylabel="density of the particles")
