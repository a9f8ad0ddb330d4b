"""The kinds of panel in an experiment's figure."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from fe2kind_cli.config.model import METRICS, Panel
from fe2kind_cli.equation.kernel import Kernel
from fe2kind_cli.errors import InputError, suggest
from fe2kind_cli.figures import solutions, states
from fe2kind_cli.figures.single import exact_for
from fe2kind_cli.figures.style import Palette, band, literal, name_of
from fe2kind_cli.formula.scope import Scope
from fe2kind_cli.problems.base import Exact
from fe2kind_cli.results.draws import density_sampler
from fe2kind_cli.results.metrics import measure
from fe2kind_cli.results.outcome import Row
from fe2kind_cli.results.statistics import answer_names, combine, grouped, metric_of, show_value, sweep_axes
from fe2kind_cli.sampling.offspring import kernel_offspring
from fe2kind_cli.settings import fold

_MOST_SERIES = 12
_MOST_ANSWERS = 5
_DECADES = 30  # an answer whose largest value is this many times its smallest gets a logarithmic axis
_SIGNED = ("mass", "eigenvalue", "mean", "variance")


def _is_signed(panel: Panel) -> bool:
    """Whether the panel shows an estimate or an answer, and not an error."""
    return panel.y in _SIGNED or "." in panel.y


def resolved(panel: Panel, rows: list[Row]) -> Panel:
    """A name that the user gave to a quantity or a parameter outranks a metric's."""
    asked = [name for name in answer_names(rows) if fold(name.partition(".")[2]) == fold(panel.y)]
    exact = [name for name in asked if name.partition(".")[2] == panel.y]
    return panel.model_copy(update={"y": [*exact, *([] if panel.y in METRICS else asked), panel.y][0]})


def _series(rows: list[Row], x: str | None) -> dict[str, list[Row]]:
    """The rows of each curve: one for each solver and each value of the other swept keys."""
    others = [key for key in sweep_axes(rows) if key != x and x in (None, *sweep_axes(rows))]

    def name(row: Row) -> str:
        return ", ".join([row.title, *(f"{k.rsplit('.', 1)[-1]} = {show_value(row['sweep'].get(k))}" for k in others)])

    return dict(list(grouped(rows, name).items())[:_MOST_SERIES])


def _x_key(panel: Panel, rows: list[Row]) -> str | None:
    keys = sweep_axes(rows) or [
        key for row in rows[:1] for key in row["sweep"] if panel.kind != "metric" or panel.slope
    ]
    return panel.x or next(iter(keys), None)


def _y_label(panel: Panel) -> str:
    if panel.average in ("mse", "rmse"):
        return f"{panel.average.upper()} of the {panel.y.removesuffix('_error')}"
    return ("median " if panel.average == "median" else "") + name_of(panel.y)


def _by_solver(axes: Axes, panel: Panel, rows: list[Row], palette: Palette) -> None:
    """Without a sweep: each run as a faint dot, and their average with two standard errors."""
    series = grouped(rows, lambda row: row.title)
    for place, (label, runs) in enumerate(series.items()):
        style, found = palette.line(label, markers=True), combine(runs, panel.y, panel.average)
        if found is not None and (found.value > 0 or _is_signed(panel)):
            values = [metric_of(row, panel.y) for row in runs if found.error and panel.average in ("mean", "median")]
            axes.plot(
                place + np.linspace(-0.15, 0.15, len(values)),
                np.array(values, float),
                ".",
                color=style["color"],
                alpha=0.25,
            )
            axes.errorbar(place, found.value, found.error and 2 * found.error, **style, markersize=7)
    long = max(map(len, series)) * len(series) > 40
    axes.set_xticks(
        range(len(series)),
        [literal(label[:24]) for label in series],
        rotation=25 * long,
        ha="right" if long else "center",
    )
    axes.set(xlim=(-0.6, len(series) - 0.4), xlabel="solver")


def _along_sweep(axes: Axes, panel: Panel, rows: list[Row], key: str, palette: Palette) -> None:
    places = list({show_value(row["sweep"].get(key)): row["sweep"].get(key) for row in rows}.values())
    numeric, anchor = all(isinstance(place, int | float) for place in places), None
    position = {show_value(place): place if numeric else index for index, place in enumerate(places)}
    for label, runs in _series(rows, key).items():
        at = grouped(runs, lambda row: position[show_value(row["sweep"].get(key))])
        found = {x: result for x in sorted(at) if (result := combine(at[x], panel.y, panel.average)) is not None}
        found = {x: result for x, result in found.items() if result.value > 0 or _is_signed(panel)}
        if found:
            x, y, error = np.array([(x, result.value, result.error or 0) for x, result in found.items()]).T
            style, anchor = palette.line(label, markers=True), anchor or (x, y)
            axes.plot(x, y, **style)
            band(
                axes,
                x,
                y - 2 * error if _is_signed(panel) else np.maximum(y - 2 * error, y / 4),
                y + 2 * error,
                style["color"],
            )
    if panel.slope is not None and anchor is not None:
        x, y = anchor
        line = x**panel.slope * np.exp(np.mean(np.log(y / x**panel.slope)))
        axes.plot(x, line, color="0.35", linestyle=":", label=f"slope {panel.slope:g}")
    if not numeric:
        axes.set_xticks(range(len(places)), [literal(name[:20]) for name in position])
    elif min(places) > 0 and (
        panel.slope is not None or (max(places) > 8 * min(places) > 0 and np.median(places) < 0.4 * max(places))
    ):
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
        if len(places) <= 7:
            axes.set_xticks(places, [f"{place:.3g}" if place < 1000 else f"{place:.0f}" for place in places])
    axes.set_xlabel(name_of(key))


def draw_metric(axes: Axes, panel: Panel, rows: list[Row], palette: Palette) -> None:
    if (key := _x_key(panel, rows)) is None:
        _by_solver(axes, panel, rows, palette)
    else:
        _along_sweep(axes, panel, rows, key, palette)
    spans_decades = "." in panel.y and axes.dataLim.ymax > _DECADES * axes.dataLim.ymin > 0
    if spans_decades or (not _is_signed(panel) and axes.dataLim.ymax > 0):
        axes.set_yscale("log")
    axes.set_ylabel(_y_label(panel))


def _named(panel: Panel, rows: list[Row]) -> str:
    """The title of the solver that the panel names by its label."""
    labels = list(grouped(rows, lambda row: row["label"]))
    if panel.solver is not None and panel.solver not in labels:
        raise InputError(
            f"the figure names the solver '{panel.solver}', which has no run. {suggest(panel.solver, labels)}"
        )
    return next(row.title for row in rows if row["label"] == (panel.solver or labels[0]))


def draw_ratio(axes: Axes, panel: Panel, rows: list[Row], palette: Palette) -> None:
    """Box plots of one solver's metric over each other solver's, replicate by replicate."""
    key, top, known = _x_key(panel, rows), _named(panel, rows), {}
    exact = None if panel.against is None else Exact(Kernel(Scope(1).scalar(panel.against), 1), normalised=True)

    def value(row: Row) -> float:
        if row["key"] not in known:
            known[row["key"]] = (
                measure(row.outcome.solution(), exact).get(panel.y) if exact else metric_of(row, panel.y)
            )
        return known[row["key"]] or np.nan

    places = grouped(rows, lambda row: show_value(row["sweep"].get(key, "")))
    others = [label for label in grouped(rows, lambda row: row.title) if label != top]
    for place, runs in enumerate(places.values()):
        numerators = {row["replicate"]: value(row) for row in runs if row.title == top}
        for index, label in enumerate(others):
            ratios = np.array(
                [numerators.get(row["replicate"], np.nan) / value(row) for row in runs if row.title == label]
            )
            colour, width = {"color": palette.line(label)["color"]}, 0.6 / len(others)
            axes.boxplot(
                [ratios[np.isfinite(ratios)]],
                positions=[place + (index - (len(others) - 1) / 2) * width],
                widths=0.9 * width,
                boxprops=colour,
                whiskerprops=colour,
                capprops=colour,
                medianprops={"color": "black"},
                flierprops={"marker": ".", "markeredgecolor": colour["color"]},
                manage_ticks=False,
            )
    axes.axhline(1, color="0.5", linewidth=0.8, linestyle=":")
    axes.set_xticks(range(len(places)), [literal(name) for name in places])
    name, bottom = name_of(panel.y), literal(others[0]) if len(others) == 1 else "other"
    axes.set(yscale="log", xlabel=name_of(key or "solver"), ylabel=f"{name} ratio: {literal(top)} / {bottom}")


def draw_solutions(axes: Axes, panel: Panel, rows: list[Row], palette: Palette) -> None:
    """The first replicate of each solver, at the sweep's last point."""
    chosen = {label: runs[0] for label, runs in grouped(rows, lambda row: row.title).items()}
    chosen |= {row.title: row for row in reversed(rows) if row["sweep"] == rows[-1]["sweep"]}
    solved = {label: row.outcome.solution() for label, row in list(chosen.items())[:_MOST_SERIES]}
    for label in [label for label, solution in solved.items() if solution.is_pointwise]:
        solutions.draw_points(axes, solved.pop(label), palette.line(label))
    if not solved:
        return
    first = next(iter(solved.values()))
    solved = {label: s for label, s in solved.items() if s.equation.is_line == first.equation.is_line}
    if first.equation.is_system:
        states.draw_shares(axes, solved, palette)
    elif not first.equation.is_line:
        for label, solution in solved.items():
            solutions.draw_marginal(axes, next(solutions.marginals(solution)), 0, palette.line(label))
    else:
        x = solutions.line_through(list(solved.values()))
        for label, solution in solved.items():
            solutions.draw_curve(axes, solution, x, palette.line(label))
        solutions.draw_exact(axes, exact_for(next(iter(chosen.values())).outcome, first), x)
    axes.set_title(
        ", ".join(f"{name_of(key)} = {literal(show_value(rows[-1]['sweep'].get(key)))}" for key in sweep_axes(rows))
    )


def draw_trace(axes: Axes, panel: Panel, rows: list[Row], palette: Palette) -> None:
    """The Wasserstein-1 distance along the iterations, from the runs that kept snapshots."""
    for label, runs in _series([row for row in rows if "snapshot_w1" in row.outcome.arrays], None).items():
        steps = runs[0].outcome.arrays["snapshot_steps"]
        traces = np.array([row.outcome.arrays["snapshot_w1"] for row in runs])
        mean, error = traces.mean(axis=0), traces.std(axis=0) / np.sqrt(max(1, len(runs) - 1))
        style = palette.line(label)
        axes.plot(steps, mean, **style)
        band(axes, steps, np.maximum(mean - 2 * error, mean / 4), mean + 2 * error, style["color"])
    axes.set(xlabel="step", ylabel=name_of("w1"), yscale="log")


def draw_transition(axes: Axes, panel: Panel, rows: list[Row], palette: Palette) -> None:
    """Draws from a solution, moved once by the kernel. An invariant density matches their histogram."""
    label = _named(panel, rows)
    row = next(row for row in rows if row.title == label)
    solution, rng = row.outcome.solution(), np.random.default_rng(row["seed"])
    if not solution.equation.is_line:
        raise InputError("a transition panel needs an equation in one dimension.")
    before = density_sampler(solution, rng)(panel.draws).T
    after = kernel_offspring(solution.equation).next_cloud(before, rng).take(panel.draws)[0]
    axes.hist(after[0], 80, density=True, color="0.8", label=f"{panel.draws:,} draws after one transition")
    x = solutions.line_through([solution])
    axes.plot(x[0], solution.values(x)[:, 0] / (solution.mass or 1), **palette.line(label))
    axes.set(xlabel="x", ylabel="density", xlim=(x.min(), x.max()))


KINDS: dict[str, Callable[[Axes, Panel, list[Row], Palette], None]] = {
    "metric": draw_metric,
    "ratio": draw_ratio,
    "solutions": draw_solutions,
    "trace": draw_trace,
    "transition": draw_transition,
}


def _varies(rows: list[Row], name: str) -> bool:
    """The quantity that `find` holds at its target does not."""
    values = [value for row in rows if (value := metric_of(row, name)) is not None]
    return bool(np.ptp(values) > 1e-6 * np.abs(values).max())


def default_panels(rows: list[Row]) -> list[Panel]:
    """For each study: what was asked, or the solutions, an error or else an estimate, the time and any traces."""
    panels = []
    for study, runs in list(grouped(rows, lambda row: row["study"]).items())[:4]:
        if answers := [name for name in answer_names(runs) if _varies(runs, name)][:_MOST_ANSWERS]:
            panels += [Panel(y=name, study=study, title=study) for name in answers]
            panels.append(Panel(kind="solutions", study=study))
            continue
        known = [
            name for name in ("ise", "eigenvalue", "mass", "residual") if any(metric_of(row, name) for row in runs)
        ]
        shown = known[:2] if any(key.startswith("problem.") for key in sweep_axes(runs)) else known[:1]
        panels.append(Panel(kind="solutions", study=study, title=study))
        panels += [Panel.model_validate({"y": name, "study": study}) for name in (*shown, "seconds")]
        if any("snapshot_w1" in row.outcome.arrays for row in runs):
            panels.append(Panel(kind="trace", study=study))
    return panels
