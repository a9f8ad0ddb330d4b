"""The toy with many particles: the time of a whole step, and the peak memory of a whole `fe2kind run`."""

import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

from benchmarks.timing import print_row
from fe2kind_cli.config.blocks import filled_problem, problem_of
from fe2kind_cli.experiment.solve import available_threads, solve
from fe2kind_cli.solvers.wgf import Wgf


def step_seconds(dimension: int, steps: int, **settings: Any) -> float:
    """The median time between the solver's reports of progress, of which it makes one a step."""
    marks: list[float] = []
    equation = problem_of(filled_problem({"name": "gaussian-toy", "dimension": dimension}))[1]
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


def peak_megabytes(solver: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fe2kind_cli", "run", "-", "--out", f"{folder}/out"]
        cold = os.environ | {"FE2KIND_CACHE": f"{folder}/cache"}
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=cold
        )
        assert process.stdin is not None
        with process.stdin:
            process.stdin.write(f"problem: gaussian-toy\nsolver: {{name: wgf, {solver}}}".encode())
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) in (0, 3)
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    print_row(["run", "peak memory (MB)"], header=True)
    for solver in (
        "particles: 50000, steps: 3, summation: compiled",
        "particles: 1e6, steps: 10",
        "particles: 1e6, steps: 100",
    ):
        print_row([f"`{solver}`", round(peak_megabytes(solver))])
    print()
    print_row(
        ["dimensions", "direct, N = 10⁵ (s)", "mesh, N = 10⁵ (s)", "speed-up", "mesh, N = 10⁶ (s)", "growth"],
        header=True,
    )
    for dimension in (1, 2):
        direct = step_seconds(dimension, 2, particles=10**5, summation="compiled")
        small, large = (
            step_seconds(dimension, 12 if dimension == 1 else 4, particles=count, summation="mesh")
            for count in (10**5, 10**6)
        )
        print_row([dimension, direct, small, f"{direct / small:.0f}×", large, f"{large / small:.1f}×"])
