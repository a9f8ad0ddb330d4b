"""The bifurcation diagram of `follow`."""

import numpy as np
from matplotlib.axes import Axes

from fe2kind_cli.figures.style import COLOURS, literal
from fe2kind_cli.solvers.solution import Solution

_FIXED_COLUMNS = 4  # the parameter, u's extreme value, the stability and the error; the quantities come after them


def draw_branch(axes: Axes, solution: Solution) -> None:
    """The first quantity, or else u's extreme value, against the parameter. Unstable stretches are dashed."""
    names, rows = solution.details["branch_columns"], solution.arrays["branch"]
    shown = _FIXED_COLUMNS if len(names) > _FIXED_COLUMNS else 1
    p, heights, is_stable = rows[:, 0], rows[:, shown], rows[:-1, 2] > 0  # each stretch is as its first point is
    marks = list(
        zip(solution.arrays["critical_rows"], solution.critical or [], solution.critical_kinds or [], strict=True)
    )
    for row, value, kind in reversed(marks):
        gaps = np.abs(p[row : row + 2] - value)
        has_turned = (p[row] - value) * (p[row + 1] - value) > 0  # then p is a parabola in the height
        weights = np.sqrt(gaps[::-1]) if has_turned else gaps[::-1]
        height = np.average(heights[row : row + 2], weights=weights) if weights.any() else heights[row]
        p, heights = np.insert(p, row + 1, value), np.insert(heights, row + 1, height)
        is_stable = np.insert(is_stable, row + 1, rows[row + 1, 2] > 0)
        axes.plot(value, height, "o" if kind == "fold" else "s", color="black", markersize=5, zorder=3)
        side = 1 if value < rows[:, 0].mean() else -1
        place = {"xytext": (-6 * side if has_turned else -6, 6), "textcoords": "offset points"}
        place["ha"] = "left" if has_turned and side < 0 else "right"  # outside the bend
        axes.annotate(f"{value:.5g}", (value, height), fontsize="small", **place)  # type: ignore[arg-type]
    for wanted, label, style in ((True, "stable", "-"), (False, "unstable", "--")):
        stretches = np.flatnonzero(is_stable == wanted)
        for index, run in enumerate(
            np.split(stretches, np.flatnonzero(np.diff(stretches) > 1) + 1) if len(stretches) else []
        ):
            points = slice(run[0], run[-1] + 2)
            axes.plot(p[points], heights[points], style, color=COLOURS[not wanted], label=None if index else label)
    axes.margins(x=0.2)
    axes.set(xlabel=literal(names[0]), ylabel=literal(names[shown]) if shown > 1 else "extreme of u", title="Branch")
