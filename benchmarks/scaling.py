"""Many particles: the time of a whole step, and the peak memory of a whole `fe2kind run`."""

import time
from itertools import pairwise
from typing import Any
from unittest.mock import patch

import numpy as np
import yaml

from benchmarks.timing import print_row, whole_command
from fe2kind_cli.config.blocks import filled_problem, problem_of
from fe2kind_cli.experiment.solve import solve
from fe2kind_cli.host import available_threads
from fe2kind_cli.solvers.wgf import Wgf


def _chain(dimension: int, wall: str = "inf") -> dict[str, Any]:
    return {"kernel": "prod(normal_pdf(x, 0.9*y, 1))", "domain": [f"-{wall}", wall], "dimension": dimension}


def _toy(dimension: int) -> dict[str, Any]:
    return {"name": "gaussian-toy", "dimension": dimension}


def step_seconds(problem: dict[str, Any], steps: int, **settings: Any) -> float:
    """The median time between the solver's reports of progress, which come one a step in a short run."""
    marks: list[float] = []
    equation = problem_of(filled_problem(problem))[1]
    solver = Wgf(steps=steps, **settings)
    solve(
        "wgf",
        solver,
        equation,
        1,
        available_threads(),
        lambda stage, _: marks.extend([time.perf_counter()] * (stage == "particles")),
    )
    return float(np.median(np.diff(marks)))


def peak_megabytes(problem: dict[str, Any], solver: str) -> float:
    return whole_command({"problem": problem, "solver": yaml.safe_load(f"{{name: wgf, {solver}}}")})[1]


def _default_scheme() -> None:
    print_row(["Kernel", "Dimensions", "N = 10⁴, ms", "N = 10⁵, ms", "N = 10⁶, ms", "Growth"], header=True)
    for title, wall in (("Markov", "inf"), ("killed", "8")):
        for dimension in (1, 10, 100):
            counts = [count for count in (10**4, 10**5, 10**6) if count * dimension <= 10**7]
            times = [
                1e3 * step_seconds(_chain(dimension, wall), 24, particles=count, scheme="linear") for count in counts
            ]
            growth = " and ".join(f"{large / small:.1f}×" for small, large in pairwise(times))
            print_row([title, dimension, *times, *[""] * (3 - len(times)), growth])


def main() -> None:
    print_row(["run", "peak memory (MB)"], header=True)
    for title, problem, solver in (
        ("direct sums, 50,000 particles", _toy(1), "particles: 50000, steps: 3, summation: compiled"),
        ("mesh, 10⁶ particles", _toy(1), "particles: 1e6, steps: 10, summation: mesh"),
        ("default, 10⁶ particles, a Markov kernel in ten dimensions", _chain(10), "particles: 1e6, steps: 100"),
        ("default, 10⁶ particles, a killed one", _chain(10, "8"), "particles: 1e6, steps: 40"),
        ("default, 10⁶ particles, the toy in ten dimensions", _toy(10), "particles: 1e6, steps: 20"),
    ):
        print_row([title, round(peak_megabytes(problem, solver))])
    print()
    with patch("fe2kind_cli.solvers.smc.settings._COMPILE_FROM", 0):
        _default_scheme()
    print()
    print_row(
        ["dimensions", "direct, N = 10⁵ (s)", "mesh, N = 10⁵ (s)", "speed-up", "mesh, N = 10⁶ (s)", "growth"],
        header=True,
    )
    for dimension in (1, 2):
        direct = step_seconds(_toy(dimension), 2, particles=10**5, summation="compiled")
        small, large = (
            step_seconds(_toy(dimension), 12 if dimension == 1 else 4, particles=count, summation="mesh")
            for count in (10**5, 10**6)
        )
        print_row([dimension, direct, small, f"{direct / small:.0f}×", large, f"{large / small:.1f}×"])
