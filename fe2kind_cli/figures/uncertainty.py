"""What the draws of `uncertain` gave: a histogram of each quantity, and a band round u."""

import numpy as np
from matplotlib.axes import Axes

from fe2kind_cli.figures.style import COLOURS, literal
from fe2kind_cli.results.uncertainty import LEVELS, DrawTable
from fe2kind_cli.solvers.solution import Solution

_MOST_HISTOGRAMS = 5  # more would leave each too small to read
_CONSTANT = 1e-9  # a smaller relative spread is only that of the errors
_REACH = 0.75  # of the 95% interval's width, past its ends: draws further out would squeeze the rest into one bar


def draw_band(axes: Axes, solution: Solution) -> None:
    if "band" in solution.arrays:
        x, low, _, high = solution.arrays["band"]
        axes.fill_between(x, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="95% of the draws")


def worth_drawing(solution: Solution) -> list[str]:
    """Those that vary, but not the eigenvalue if a quantity is that already."""
    names: dict[tuple[float | None, ...], str] = {}
    for name, spread in (solution.uncertainty or {}).items():
        if (spread["sd"] or 0) > _CONSTANT * abs(spread["median"] or 0):
            names.setdefault(tuple(spread.values()), name)
    return list(names.values())[:_MOST_HISTOGRAMS]


def draw_histogram(axes: Axes, solution: Solution, quantity: str) -> None:
    values = DrawTable.stored(solution.details, solution.arrays).known(quantity)
    low, median, high = np.quantile(values, LEVELS)
    reach = max(_REACH * (high - low), _CONSTANT * abs(median)) or np.ptp(values)
    ends = max(values.min() - reach / 20, low - reach), min(values.max() + reach / 20, high + reach)
    counts, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 8, 50)), ends)
    axes.axvspan(low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="95% of the draws")
    axes.stairs(counts, edges, fill=True, color=COLOURS[0])
    axes.axvline(median, color=COLOURS[1], linestyle="--", label="median")
    axes.locator_params(axis="x", nbins=5)
    hidden = len(values) - counts.sum()
    title = f"{len(values):,} draws" + f", {hidden:,} off the axis" * bool(hidden)
    axes.set(xlabel=literal(quantity), ylabel="draws", title=title)
