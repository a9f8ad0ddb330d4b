"""What the benchmarks share: timing, tables, and a run from plain settings."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from typing import Any

from fe2kind_cli.config.blocks import filled_problem, filled_solver
from fe2kind_cli.experiment.worker import Task, run_one
from fe2kind_cli.host import available_threads

# A process's peak memory starts at its parent's, so a small one stands between the benchmark and the command.
_MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(status, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def best_time(work: Callable[[], object], repeats: int = 7) -> float:
    """The least of several timings, after one call that may compile."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def whole_command(config: dict[str, Any], *options: str) -> tuple[float, float]:
    """The seconds and the peak megabytes of `fe2kind run`, with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "fe2kind_cli", "run", "-", "--out", f"{folder}/out", *options]
        cold = os.environ | {"FE2KIND_CACHE": f"{folder}/cache"}
        measured = [sys.executable, "-c", _MEASURED, *command]
        done = subprocess.run(measured, input=json.dumps(config), capture_output=True, text=True, env=cold, check=True)
    status, seconds, peak = map(float, done.stdout.split())
    assert status in (0, 3), done.stderr
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)


def print_row(cells: Sequence[object], header: bool = False) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
    if header:
        print("|" + "---|" * len(cells))


def record(problem: dict[str, Any], solver: dict[str, Any], seed: int, threads: int | None = None) -> dict[str, Any]:
    task = Task("", filled_problem(problem), filled_solver(solver), {}, seed)
    return run_one(task, threads or available_threads(), True).record
