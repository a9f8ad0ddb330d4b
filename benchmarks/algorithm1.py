"""Renewal with direct sums against Algorithm 1 and the plain flows: mean ISE over 6 seeds, in about the same time."""

from typing import Any

import numpy as np

from benchmarks.timing import print_row, record

_SEEDS = range(6)
_PROBLEMS: dict[str, dict[str, Any]] = {
    "toy, λ = 0.9": {"name": "gaussian-toy", "lambda": 0.9},
    "karhunen-loeve-exp": {"name": "karhunen-loeve-exp"},
    "gp-ssm": {"name": "gp-ssm"},
}
_SIZE = {"name": "wgf", "particles": 500, "summation": "compiled"}


def main() -> None:
    schemes = {"paper": {"step_size": 0.01}, "balanced": {}, "fixed-point": {}}
    print_row(["problem", "renewal", *(f"`{scheme}`" for scheme in schemes)], header=True)
    for title, problem in _PROBLEMS.items():
        groups = [[record(problem, _SIZE | {"steps": 512}, seed) for seed in _SEEDS]]
        budget = np.median([run["seconds"] for run in groups[0]])
        for scheme, more in schemes.items():
            solver = _SIZE | {"scheme": scheme} | more
            short, long = (record(problem, solver | {"steps": steps}, 0)["seconds"] for steps in (200, 1000))
            steps = max(50, round(200 + 800 * (budget - short) / (long - short)))
            groups.append([record(problem, solver | {"steps": steps}, seed) for seed in _SEEDS])
        cells = (
            f"{np.mean([r['ise'] for r in runs]):.1e} in {np.median([r['seconds'] for r in runs]):.1f} s"
            for runs in groups
        )
        print_row([title, *cells])
