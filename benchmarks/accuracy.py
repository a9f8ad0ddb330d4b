"""Accuracy against time on the toy (λ = 0.5): the root mean square error of the variance, over axes and seeds."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.timing import print_row, record
from fe2kind_cli.figures.style import Palette, applied

FIGURE = Path("outputs/benchmarks/accuracy.png")
_SEEDS = 4  # for nystrom too, which has no noise, since a first run's time includes imports and compiling
_GRIDS: dict[int, list[dict[str, Any]]] = {
    1: [{"tolerance": tolerance} for tolerance in (1e-2, 1e-5, 1e-9)],
    2: [{"tolerance": tolerance} for tolerance in (1e-1, 1e-3, 1e-8)],
    3: [{"tolerance": tolerance} for tolerance in (0.5, 1e-2, 1e-4)],
    5: [{"tolerance": 1e-3}],
    10: [],
}


def main() -> None:
    print_row(["dimensions", "solver", "setting", "seconds", "error"], header=True)
    with applied():
        figure, palette = Figure(figsize=(12, 3.4), layout="constrained"), Palette()
        for axes, (dimension, grids) in zip(
            figure.subplots(1, len(_GRIDS), sharex=True, sharey=True), _GRIDS.items(), strict=True
        ):
            problem = {"name": "gaussian-toy", "dimension": dimension}
            ladders = {
                "nystrom": grids,
                "smc": [{"particles": count, "steps": 256} for count in (1000, 5000, 25_000)],
                "rjmcmc": [{"paths": count} for count in (10**5, 10**6, 4 * 10**6)],
            }
            for name, ladder in ladders.items():
                points = []
                for settings in ladder:
                    runs = [record(problem, {"name": name} | settings, seed) for seed in range(_SEEDS)]
                    error = float(np.sqrt(np.mean([run["variance_error"] ** 2 for run in runs])))
                    points.append((min(run["seconds"] for run in runs), max(error, 1e-15)))
                    print_row([dimension, name, settings, *points[-1]])
                if points:
                    axes.loglog(*np.transpose(points), **palette.line(name, markers=True))
            axes.set(title=f"{dimension} dimension{'s' * (dimension > 1)}", xlabel="time (s)")
        figure.axes[0].set_ylabel("error of the variance")
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        FIGURE.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(FIGURE, dpi=110)
    print(f"\nDrawn in {FIGURE}")
