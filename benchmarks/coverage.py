"""How many of 100 default runs have the truth within two standard errors."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed

from benchmarks.timing import print_row, record
from fe2kind_cli.host import available_threads

_LOVE = {"kernel": "1/(1 + (x - y)^2)", "forcing": 1, "lambda": "1/pi", "domain": [-1, 1]}
_LINE = ["-inf", "inf"]
_AXES = {  # of products in several dimensions, whose truth comes from one axis
    "ρ = 0.99, 10 dimensions": ("normal_pdf(x, 0.99*y, sqrt(1 - 0.99^2))", _LINE, 10),
    "nonlinear, 4 dimensions": ("normal_pdf(x, 0.9*abs(y), 0.5)", _LINE, 4),
    "killed, 6 dimensions": ("normal_pdf(x, 0.95*y, 1)", [-6, 6], 6),
}
_CASES: list[tuple[str, dict[str, Any], str]] = [
    ("toy", {"name": "gaussian-toy"}, "smc"),
    ("toy", {"name": "gaussian-toy"}, "rjmcmc"),
    ("karhunen-loeve-exp", {"name": "karhunen-loeve-exp"}, "smc"),
    ("Love", _LOVE, "smc"),
    ("Love", _LOVE, "rjmcmc"),
]
_KEYS = ("mean", "variance", "mass", "eigenvalues")


def _print_coverage(title: str, problem: dict[str, Any], solver: str, truth: dict[str, Any]) -> None:
    """In several dimensions, the mean over the axes."""
    runs = Parallel(available_threads())(delayed(record)(problem, {"name": solver}, seed, 1) for seed in range(100))
    cells: list[object] = []
    for key in _KEYS:
        covered = (
            np.mean(np.abs(np.subtract(r[key], truth[key])) <= 2 * np.array(r["stderr"][key]) + 1e-13) for r in runs
        )
        cells.append("-" if truth[key] is None else round(sum(covered)))
    print_row([title, f"`{solver}`", *cells, sum(run["status"] == "ok" for run in runs)])


def main() -> None:
    print_row(["problem", "solver", *_KEYS, "converged"], header=True)
    quadrature = {"name": "nystrom", "tolerance": 1e-12}
    for title, (axis, domain, dimension) in _AXES.items():
        truth = record({"kernel": axis, "domain": domain}, quadrature, 0)
        truth["eigenvalues"] = [truth["eigenvalues"][0] ** dimension]
        _print_coverage(title, {"kernel": f"prod({axis})", "domain": domain, "dimension": dimension}, "smc", truth)
    for title, problem, solver in _CASES:
        _print_coverage(title, problem, solver, record(problem, quadrature, 0))
