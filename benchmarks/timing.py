"""What the benchmarks share: timing, tables, and a run from plain settings."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from fe2kind_cli.config.blocks import filled_problem, filled_solver
from fe2kind_cli.experiment.solve import available_threads
from fe2kind_cli.experiment.worker import Task, run_one


def best_time(work: Callable[[], object], repeats: int = 7) -> float:
    """The least of several timings, after one call that may compile."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def print_row(cells: Sequence[object], header: bool = False) -> None:
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )
    if header:
        print("|" + "---|" * len(cells))


def record(problem: dict[str, Any], solver: dict[str, Any], seed: int, threads: int | None = None) -> dict[str, Any]:
    task = Task("", filled_problem(problem), filled_solver(solver), {}, seed)
    return run_one(task, threads or available_threads(), True).record
