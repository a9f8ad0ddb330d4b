"""Draw the first modes on a mesh, a point set or a region."""

from functools import cached_property, partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from fe2kind_cli.arrays import Floats
from fe2kind_cli.equation.domains.points import grid_points
from fe2kind_cli.equation.domains.shapes import Shape, Sites
from fe2kind_cli.figures import solutions
from fe2kind_cli.figures.style import Painter
from fe2kind_cli.solvers.solution import Solution

_MOST_MAPS = 4
_PIXELS = {True: 90, False: 220}  # along the longer side, for a Monte Carlo solution and for another
_DOTS = 12_000
_INK = {False: 2e4, True: 4e5}  # the dots' total area in square points: in space, enough to hide what lies behind
_VIEW = np.array([[0.8, -0.6, 0], [0.28, 0.37, 0.89], [-0.53, -0.71, 0.46]])  # to the right, up, and towards the eye
_STRETCHED = 6.0  # a shape that is longer than this beside its width is not drawn to scale


class _Canvas:
    """The points that are drawn, and the modes there. A plane shape is a picture, and any other is dots."""

    def __init__(self, solution: Solution, shape: Shape) -> None:
        self._solution, self._shape = solution, shape
        self._is_picture = shape.own_dimension == shape.dimension == 2 and not isinstance(shape, Sites)
        self._sides = np.ptp(solution.window, axis=0)

    @cached_property
    def _axes(self) -> list[Floats]:
        pixels = _PIXELS[self._solution.stderr is not None]
        counts = np.maximum(pixels * self._sides / self._sides.max(), pixels / 3).astype(int)
        return [
            low + side * (np.arange(n) + 0.5) / n
            for low, side, n in zip(self._solution.window[0], self._sides, counts, strict=True)
        ]

    @cached_property
    def _points(self) -> Floats:
        if self._is_picture:
            return grid_points(self._axes)
        if isinstance(self._shape, Sites):
            return self._shape.points[:, :: 1 + self._shape.points.shape[1] // _DOTS]
        return self._shape.scatter(_DOTS if self._shape.dimension > 1 else _DOTS // 10)

    @cached_property
    def _values(self) -> Floats:
        shown = self._shape.contains(self._points) if self._is_picture else np.ones(self._points.shape[1], bool)
        found = self._solution.values(self._points[:, shown])[:, :_MOST_MAPS]
        values = np.full((len(shown), found.shape[1]), np.nan)
        values[shown] = np.abs(found) if self._solution.is_complex else found
        return values

    def draw(self, axes: Axes, mode: int) -> None:
        values, name = self._values[:, mode], "|u(x)|" if self._solution.is_complex else "u(x)"
        if self._solution.eigenvalues:
            axes.set_title(solutions.mode_name(self._solution, mode))
        if self._shape.dimension == 1:
            axes.plot(self._points[0], values, ".", markersize=2)
            axes.set(xlabel="x", ylabel=name)
            return
        colours, points = solutions.colours_for(values), self._points
        drawn: ScalarMappable
        if self._is_picture:
            picture = values.reshape(len(self._axes[0]), -1).T
            drawn = axes.imshow(picture, origin="lower", extent=tuple(self._solution.window.T.ravel()), **colours)
        else:
            if len(points) == 3:
                points = _VIEW @ (points - points.mean(axis=1, keepdims=True))
                axes.set_axis_off()
            order = np.argsort(points[-1]) if len(points) == 3 else np.arange(len(values))
            size = float(np.clip(_INK[len(points) == 3] / len(values), 2, 40))
            drawn = axes.scatter(
                points[0, order], points[1, order], c=values[order], s=size, linewidths=0, rasterized=True, **colours
            )
        axes.figure.colorbar(drawn, ax=axes, label=name)
        is_to_scale = len(points) == 3 or self._sides[:2].max() < _STRETCHED * self._sides[:2].min()
        axes.set(xlabel="x[0]", ylabel="x[1]", aspect="equal" if is_to_scale else "auto")


def painters(solution: Solution, shape: Shape) -> list[Painter]:
    canvas = _Canvas(solution, shape)
    return [partial(canvas.draw, mode=mode) for mode in range(min(solution.modes, _MOST_MAPS))]
