"""How many of 100 default runs have the truth within two standard errors."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.timing import print_row, record
from fe2kind_cli.experiment.solve import available_threads

_LOVE = {"kernel": "1/(1 + (x - y)^2)", "forcing": 1, "lambda": "1/pi", "domain": [-1, 1]}
_CASES: list[tuple[str, dict[str, Any], str]] = [
    ("toy", {"name": "gaussian-toy"}, "wgf"),
    ("toy", {"name": "gaussian-toy"}, "rjmcmc"),
    ("karhunen-loeve-exp", {"name": "karhunen-loeve-exp"}, "wgf"),
    ("Love", _LOVE, "wgf"),
    ("Love", _LOVE, "rjmcmc"),
]
_KEYS = ("mean", "variance", "mass", "eigenvalues")


def main() -> None:
    print_row(["problem", "solver", *_KEYS, "converged"], header=True)
    for title, problem, solver in _CASES:
        truth = record(problem, {"name": "nystrom", "tolerance": 1e-12}, 0)
        runs = Parallel(available_threads())(delayed(record)(problem, {"name": solver}, seed, 1) for seed in range(100))
        cells: list[object] = []
        for key in _KEYS:
            covered = (
                np.all(np.abs(np.subtract(r[key], truth[key])) <= 2 * np.array(r["stderr"][key]) + 1e-13) for r in runs
            )
            cells.append("-" if truth[key] is None else int(sum(covered)))
        print_row([title, f"`{solver}`", *cells, sum(run["status"] == "ok" for run in runs)])
