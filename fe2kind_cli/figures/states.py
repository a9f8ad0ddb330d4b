"""Draw a system's solution: a panel for each state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.domains.states import label_indices, label_name
from fe2kind_cli.equation.probing.places import evenly
from fe2kind_cli.figures import solutions
from fe2kind_cli.figures.style import COLOURS, Painter, Palette, literal
from fe2kind_cli.results.display import window_of
from fe2kind_cli.solvers.solution import Solution

_MOST_PANELS = 9
_NAMED_CURVES, _MOST_CURVES = 6, 30  # of labels: up to the first number each is in the legend
_MOST_MAPS = 4  # of labels, for a state in the plane
_MOST_NAMES = 12  # along an axis
_LINE_POINTS, _PLANE_POINTS = 240, 45


class _View:
    """One state of a solution, or of its left eigenfunction."""

    def __init__(self, solution: Solution, index: int, is_left: bool) -> None:
        self._solution, self._index = solution, index
        system = solution.equation.system
        self.unknown = system.unknowns[index]
        name, self._box = self.unknown.state
        self._sides = window_of(solution, name if system.domain.named else None)[:, ~self._box.whole].T
        self._axes = ["x"] if self._box.dimension == 1 else [f"x[{axis}]" for axis in np.flatnonzero(~self._box.whole)]
        self._title = literal(f"left_{name}" if is_left else name)

    def _values(self, label: int, x: Floats) -> Floats:
        """(n, modes)"""
        values = self._solution.values(
            self._solution.equation.system.joined(self._index, np.full(x.shape[1], label), x)
        )
        return np.abs(values) if self._solution.is_complex else values

    def _name(self, label: int) -> str:
        return label_name(self._box, self.unknown.labels[:, label])

    def _function_name(self) -> str:
        return f"|{self._title}|" if self._solution.is_complex else self._title

    def _by_label(self, axes: Axes, curve: Callable[[int], tuple[Floats, Floats]], palette: Palette) -> None:
        count = self.unknown.count
        shades = ScalarMappable(Normalize(*self.unknown.labels[0, [0, -1]]), colormaps["viridis"])
        for label in evenly(np.arange(count), _MOST_CURVES):
            shade = {"color": shades.to_rgba(self.unknown.labels[0, label]), "linewidth": 1}
            axes.plot(*curve(label), **(palette.line(self._name(label)) if count <= _NAMED_CURVES else shade))
        if count > _NAMED_CURVES:
            axes.figure.colorbar(shades, ax=axes, label=self._name(0).partition(" ")[0])

    def draw_line(self, axes: Axes, palette: Palette) -> None:
        x = np.linspace(self._sides[0, 0], self._sides[0, 1], _LINE_POINTS)
        if self._box.whole.any():
            self._by_label(axes, lambda label: (x, self._values(label, x[None])[:, 0]), palette)
        else:
            for mode, values in enumerate(self._values(0, x[None]).T[: solutions.MOST_CURVES]):
                named = self._solution.modes > 1
                style = palette.line(solutions.mode_name(self._solution, mode)) if named else {"color": COLOURS[0]}
                axes.plot(x, values, **style)
        axes.set(xlabel=self._axes[0], ylabel=self._function_name())

    def draw_plane(self, axes: Axes, label: int) -> None:
        sides = [np.linspace(low, high, _PLANE_POINTS) for low, high in self._sides]
        values = self._values(label, grid_points(sides))[:, 0].reshape(_PLANE_POINTS, -1).T
        solutions.fill_contours(axes, sides, values, self._function_name())
        axes.set(xlabel=self._axes[0], ylabel=self._axes[1], title=self._name(label))

    def draw_marginal(self, axes: Axes, axis: int, palette: Palette) -> None:
        points, masses = self._solution.masses()
        _, chosen, own = next(
            one for one in self._solution.equation.system.domain.split(points) if one[0] == self._index
        )
        labels, x, masses = label_indices(self._box, own), self.unknown.continuous(own)[axis], masses[chosen].real

        def curve(label: int) -> tuple[Floats, Floats]:
            if self._solution.stderr is None:  # a grid, whose planes are summed
                places, planes = np.unique(x, return_inverse=True)
                return places, np.bincount(planes, masses * (labels == label)) / np.gradient(places)
            heights, edges = np.histogram(
                x, 36, tuple(np.quantile(x, [2e-4, 1 - 2e-4])), weights=masses * (labels == label)
            )
            return (edges[1:] + edges[:-1]) / 2, heights / np.diff(edges)

        if self._box.whole.any():
            self._by_label(axes, curve, palette)
        else:
            axes.plot(*curve(0), color=COLOURS[0])
        axes.set(xlabel=self._axes[axis], ylabel=f"marginal of {self._title}")

    def numbers(self) -> Floats:
        """Of a state with no continuous axis: its value in each label."""
        labels = np.arange(self.unknown.count)
        points = self._solution.equation.system.joined(self._index, labels, np.zeros((1, len(labels))))
        values = self._solution.values(points)[:, 0]
        return np.abs(values) if self._solution.is_complex else values

    def draw_numbers(self, axes: Axes) -> None:
        is_one_axis = len(self.unknown.labels) == 1
        axes.bar(
            self.unknown.labels[0] if is_one_axis else np.arange(self.unknown.count), self.numbers(), color=COLOURS[0]
        )
        axes.set(xlabel="x" if is_one_axis else "label, in order", ylabel=self._function_name())

    def painters(self, palette: Palette) -> list[Painter]:
        match self.unknown.box.dimension:
            case 0:
                return [self.draw_numbers]
            case 1:
                return [partial(self.draw_line, palette=palette)]
            case 2:
                return [
                    partial(self.draw_plane, label=one) for one in evenly(np.arange(self.unknown.count), _MOST_MAPS)
                ]
        return [partial(self.draw_marginal, axis=axis, palette=palette) for axis in range(3)]


def _name_places(axes: Axes, names: list[str]) -> None:
    shown = evenly(np.arange(len(names)), _MOST_NAMES)
    is_long = sum(len(names[index]) for index in shown) > 36
    labels = [literal(names[index]) for index in shown]
    axes.set_xticks(shown, labels, rotation=35 * is_long, ha="right" if is_long else "center")


def _draw_discrete(axes: Axes, views: list[_View], title: str) -> None:
    bars = axes.bar(range(len(views)), [view.numbers()[0] for view in views], width=0.6, color=COLOURS[0])
    if len(views) <= _NAMED_CURVES:
        axes.bar_label(bars, fmt="%.4g", fontsize=8)
    _name_places(axes, [view.unknown.state.name for view in views])
    axes.set(title=title, xlim=(-max(0.6, 2 - len(views) / 2), len(views) - 1 + max(0.6, 2 - len(views) / 2)))


def draw_shares(axes: Axes, solved: dict[str, Solution], palette: Palette | None = None) -> None:
    """Of each state or label, for each of some solutions."""
    names: list[str] = []
    for label, solution in solved.items():
        names = list(solution.states or ())
        shares = [np.nan if one["share"] is None else one["share"] for one in (solution.states or {}).values()]
        if palette is None:
            axes.bar(range(len(names)), shares, width=0.6, color="0.55")
        else:
            axes.plot(shares, **palette.line(label, markers=True))
    _name_places(axes, names)
    axes.set(ylabel="share")


def painters(solution: Solution, palette: Palette, left: Solution | None = None) -> list[Painter]:
    """With `left`, those of the left eigenfunction. The discrete states share one panel."""
    shown = solution if left is None else replace(left, window=solution.window, arrays=solution.arrays)
    views = [_View(shown, index, left is not None) for index in range(len(solution.equation.system.unknowns))]
    discrete = [view for view in views if not view.unknown.state.box.dimension]
    found = [painter for view in views if view not in discrete for painter in view.painters(palette)]
    found = [found[index] for index in evenly(np.arange(len(found)), _MOST_PANELS)]
    if discrete:
        found.append(partial(_draw_discrete, views=discrete, title="Discrete states" + ", left" * (left is not None)))
    has_shares = (
        left is None and solution.mass and len(solution.states or ()) > 1 and solution.equation.continuous_dimension
    )
    return found + [partial(draw_shares, solved={"": solution})] * bool(has_shares)
