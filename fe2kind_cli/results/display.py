"""The points at which a solution is shown, and the table of its values there."""

from typing import Any, NamedTuple

import numpy as np

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.base import Domain
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.domains.shapes import Shape
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.sampling.walks import WalkSum
from fe2kind_cli.solvers.solution import Solution

_ALL_AXES, _SOME_AXES = 20, 5  # in more dimensions each value of u costs much and says little
_ALONG = {0: 1, 1: 401, 2: 41}  # points on each continuous axis, by their number
_MOST_VERTICES = {"mesh": 2000, "points": 200_000}  # in the table; solution.vtu has them all
_FEWEST_ALONG = 11
_ROWS = {True: 2000, False: 8000}  # that labels may multiply a table to, for a Monte Carlo solution and for another


class Table(NamedTuple):
    header: list[str]
    rows: list[list[Any]]
    arrays: dict[str, Floats]  # the same numbers, for solution.npz


def axis_names(dimension: int) -> list[str]:
    return ["x"] if dimension == 1 else [f"x{axis}" for axis in range(dimension)]


def mode_names(solution: Solution) -> list[str]:
    return ["u", *(f"u{mode}" for mode in range(2, solution.modes + 1))]


def window_of(solution: Solution, state: str | None) -> Floats:
    """(2, d), in a named state's own coordinates."""
    domain = solution.equation.domain
    if not isinstance(domain, States):
        return solution.window
    window = solution.arrays["state_windows"][domain.index(state) if state else 0]
    return np.asarray(window[:, : solution.domain_of(state).dimension])


def grid_axes(domain: Domain, window: Floats, along: int) -> list[Floats]:
    """Every whole number, and so many points on each other axis."""
    return [
        np.arange(low + 0.5, high) if is_whole else np.linspace(low, high, along)
        for is_whole, low, high in zip(domain.whole, *window, strict=True)
    ]


def display_points(solution: Solution, state: str | None = None) -> Floats:
    """A grid over the window in up to two continuous dimensions; above that, a line along each axis."""
    domain, window = solution.domain_of(state), window_of(solution, state)
    d, continuous = domain.dimension, int((~domain.whole).sum())
    if isinstance(solution.function, WalkSum):
        return solution.function.nodes
    if isinstance(domain, Shape) and domain.vertices is not None:
        return domain.vertices[:, evenly(np.arange(domain.vertices.shape[1]), _MOST_VERTICES[domain.kind])]
    if not d:
        return np.empty((0, 1))
    if continuous in _ALONG:
        each = _ROWS[solution.stderr is not None] / np.prod(np.ptp(window, axis=0)[domain.whole])
        along = int(np.clip(each ** (1 / max(1, continuous)), _FEWEST_ALONG, max(_FEWEST_ALONG, _ALONG[continuous])))
        return grid_points(grid_axes(domain, window, along))
    centre = domain.rounded(np.array(solution.mean or window.mean(axis=0))[:, None])
    lines = grid_axes(domain, window, 21)[: d if d <= _ALL_AXES else _SOME_AXES]
    return np.hstack([np.where(np.arange(d)[:, None] == axis, line, centre) for axis, line in enumerate(lines)])


def _values(solution: Solution, state: str | None) -> tuple[Floats, Floats]:
    """Points (n, d) and every mode there, without the points at which u is infinite."""
    points = display_points(solution, state)
    if solution.equation.domain.kind == "region":
        points = points[:, solution.equation.domain.admits(points)]
    values = solution.values(solution.placed(points, state))
    finite = np.isfinite(values).all(axis=1)
    return points.T[finite], values[finite]


def _squeezed(columns: Floats) -> Floats:
    return columns[:, 0] if columns.shape[1] == 1 else columns


def table_of(solution: Solution) -> Table:
    """A system's has a column `state`, and empty cells for the coordinates that a state lacks."""
    domain, modes = solution.equation.domain, mode_names(solution)
    modes += [f"{name}_imag" for name in modes] * solution.is_complex

    def numbers(u: Floats) -> Floats:
        return np.hstack([u.real, u.imag]) if solution.is_complex else u.real

    if not isinstance(domain, States):
        x, u = _values(solution, None)
        arrays = {"x": _squeezed(x), "u": _squeezed(u)}
        return Table([*axis_names(domain.dimension), *modes], np.hstack([x, numbers(u)]).tolist(), arrays)
    table = Table(["state", *axis_names(domain.dimension - 1), *modes], [], {})
    for name in domain.names:
        x, u = _values(solution, name)
        blanks = [None] * (domain.dimension - 1 - x.shape[1])
        table.rows.extend([name, *at, *blanks, *row] for at, row in zip(x.tolist(), numbers(u).tolist(), strict=True))
        table.arrays.update(
            {f"{name}.x": _squeezed(x), f"{name}.u": _squeezed(u)} if x.size else {f"{name}.u": _squeezed(u)[0]}
        )
    return table
