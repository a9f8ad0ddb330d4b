"""Draw the kernel itself, as a heat map with y along and x up. A system has a panel for each of its formulas."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.states import States
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.equation.system import blocks_of
from fe2kind_cli.figures.style import COLOURS, Painter, literal
from fe2kind_cli.results.display import grid_axes, window_of
from fe2kind_cli.solvers.solution import Solution

_PIXELS, _FEWEST_PIXELS = 320, 12  # along a side, and in each of its labels
_MOST_LABELS = 64
_MOST_PANELS = 12
_CLIPPED = 0.998  # the quantile at which the colours end, so that a singularity leaves some for the rest
_LINES = 8  # labels, up to which their blocks are ruled off


class _Side(NamedTuple):
    """A line through a state: along its first continuous axis, once for each whole number of its first such axis."""

    points: Floats  # (d, n)
    span: tuple[float, float]
    name: str
    labels: int  # that lie side by side


def _side(solution: Solution, state: str | None, letter: str) -> _Side:
    domain, window = solution.domain_of(state), window_of(solution, state)
    if not domain.dimension:
        return _Side(np.zeros((1, 1)), (0, 0), "", 0)
    centre = domain.rounded(np.array(solution.mean or window.mean(axis=0))[:, None])
    names = [letter] if domain.dimension == 1 else [f"{letter}[{axis}]" for axis in range(domain.dimension)]
    whole, line = (next(iter(np.flatnonzero(mask)), None) for mask in (domain.whole, ~domain.whole))
    numbers = np.zeros(1) if whole is None else grid_axes(domain, window, 0)[whole]
    numbers = numbers if line is None else evenly(numbers, _MOST_LABELS)
    count = 1 if line is None else max(_FEWEST_PIXELS, _PIXELS // len(numbers))
    points = np.repeat(centre, count * len(numbers), axis=1)
    if line is not None:
        shares = (np.arange(count) + (0.49 if letter == "x" else 0.51)) / count  # off the diagonal
        points[line] = np.tile(window[0, line] + shares * np.ptp(window[:, line]), len(numbers))
    if whole is None:
        return _Side(points, tuple(window[:, line]), names[line or 0], 1)
    points[whole] = np.repeat(numbers, count)
    return _Side(
        points,
        tuple(window[:, whole]),
        names[whole] + ("" if line is None else f", each along {names[line]}"),
        len(numbers),
    )


def _colours(values: Floats) -> dict[str, Any]:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    top = float(np.quantile(sizes, _CLIPPED)) if sizes.size > _PIXELS else float(sizes.max(initial=0))
    if np.nanmin(values) < -1e-3 * top:
        return {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
    return {"cmap": "viridis", "norm": PowerNorm(0.5, 0, top or 1)}  # a root, so that a light term shows too


def _draw(axes: Axes, kernel: Kernel, x: _Side, y: _Side, title: str) -> None:
    values, name = kernel.matrix(x.points, y.points), "k"
    if kernel.is_complex:
        values, name = np.abs(values), "|k|"
    axes.set_title(title)
    if x.labels and y.labels:
        picture = axes.imshow(values, origin="lower", extent=(*y.span, *x.span), aspect="auto", **_colours(values))
        axes.figure.colorbar(picture, ax=axes, label=name)
        axes.set(xlabel=y.name, ylabel=x.name)
        for side, rule, axis in ((y, axes.axvline, axes.xaxis), (x, axes.axhline, axes.yaxis)):
            if 1 < side.labels <= _LINES:
                axis.set_ticks(np.arange(side.span[0] + 0.5, side.span[1]))
                for place in np.arange(side.span[0] + 1, side.span[1]):
                    rule(place, color="white", linewidth=0.6)
    elif x.labels or y.labels:
        side = x if x.labels else y
        edges = np.linspace(*side.span, values.size + 1)
        axes.plot((edges[1:] + edges[:-1]) / 2, values.ravel(), color=COLOURS[0])
        axes.set(xlabel=side.name, ylabel=name)
    else:
        axes.text(0.5, 0.5, f"{values.item():.6g}", ha="center", va="center", fontsize=16, transform=axes.transAxes)
        axes.set_axis_off()


def painters(solution: Solution) -> list[Painter]:
    equation, domain = solution.equation, solution.equation.domain
    blocks = list(blocks_of(equation.kernel, 2).items())
    found: list[Painter] = []
    for key, kernel in (blocks[index] for index in evenly(np.arange(len(blocks)), _MOST_PANELS)):
        states = [domain.names[index] if isinstance(domain, States) else None for index in key]
        title = literal(" from ".join(map(str, states))) if states[0] else "The kernel"
        is_sliced = any(max(one.whole.sum(), (~one.whole).sum()) > 1 for one in map(solution.domain_of, states))
        x, y = (_side(solution, state, letter) for state, letter in zip(states, "xy", strict=True))
        found.append(partial(_draw, kernel=kernel, x=x, y=y, title=title + ", through the centre" * is_sliced))
    return found
