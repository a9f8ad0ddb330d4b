"""Arrange a stored result's panels, with one legend below them, clear of the data."""

import math
from collections.abc import Sequence
from functools import partial

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fe2kind_cli.config.model import Panel
from fe2kind_cli.errors import InputError
from fe2kind_cli.figures import single
from fe2kind_cli.figures.panels import KINDS, default_panels, resolved
from fe2kind_cli.figures.style import PANEL_SIZE, Painter, Palette, ShownFigure, literal, plain_powers
from fe2kind_cli.results.outcome import Row
from fe2kind_cli.results.store import Stored


def _paint(axes: Axes, panel: Panel, rows: list[Row], palette: Palette) -> None:
    rows = [row for row in rows if panel.study in (None, row["study"])]
    if rows:
        KINDS[panel.kind](axes, resolved(panel, rows), rows, palette)
    if panel.title:
        axes.set_title(literal(panel.title))
    if panel.x_label:
        axes.set_xlabel(literal(panel.x_label))


def compose(stored: Stored) -> Figure:
    palette, rows = Palette(), [row for row in stored.rows if not row.outcome.failed]
    if not rows:
        raise InputError("every run failed, so there is nothing to draw.")
    panels = [Panel.model_validate(panel) for panel in stored.config.get("figure") or []]
    if stored.single and not panels:
        solution = rows[0].outcome.solution()
        painters = single.painters(solution, rows[0].title, single.exact_for(rows[0].outcome, solution), palette)
    else:
        painters = [
            partial(_paint, panel=panel, rows=rows, palette=palette) for panel in panels or default_panels(rows)
        ]
    return arranged(painters)


def arranged(painters: Sequence[Painter]) -> Figure:
    columns = 2 if len(painters) == 4 else min(3, len(painters))
    lines = math.ceil(len(painters) / columns)
    figure = ShownFigure(figsize=(max(5.5, PANEL_SIZE[0] * columns), PANEL_SIZE[1] * lines + 0.4), layout="constrained")
    entries: dict[str, Artist] = {}
    for index, paint in enumerate(painters, 1):
        axes = figure.add_subplot(lines, columns, index)
        paint(axes)
        plain_powers(axes)
        entries |= {
            label: handle
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
            if label not in entries
        }
    if entries:
        per_line = max(1, int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, entries)))))
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=min(len(entries), per_line),
            handlelength=2.8,
        )
    return figure
