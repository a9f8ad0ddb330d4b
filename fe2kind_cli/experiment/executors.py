"""Carry out runs on this machine, in this process or in workers, and yield each result as it comes."""

import itertools
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator
from concurrent.futures import BrokenExecutor
from contextlib import suppress

from fe2kind_cli.config.plan import Run
from fe2kind_cli.errors import SolveError
from fe2kind_cli.experiment.worker import Task, run_in_experiment
from fe2kind_cli.host import available_threads, is_windows
from fe2kind_cli.inputs import shapes
from fe2kind_cli.results.outcome import Outcome

Results = Generator[tuple[str, Outcome], None, None]
_WORTH_WORKERS = 8  # runs
_MOST_ON_WINDOWS = 60  # workers: it can wait for no more at once
RESUME = "The finished runs are stored, and the same command resumes, without --force."


def _start_worker(parent: int, held: dict[str, shapes.Arrays]) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    import psutil

    def watch() -> None:  # on Windows getppid() would not tell: it never changes, and may be a launcher's
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.3)
        os._exit(1)

    shapes.hold_all(held)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(runs: list[Run], jobs: int | None) -> Results:
    """Workers share the cores between them. Without `jobs`, there is one per core if there are enough runs."""
    cores = available_threads()
    jobs = min(jobs or (cores if len(runs) >= _WORTH_WORKERS else 1), len(runs))
    jobs = min(jobs, _MOST_ON_WINDOWS) if is_windows() else jobs
    tasks = [(Task.of(run), max(1, cores // max(jobs, 1))) for run in runs]
    if jobs <= 1:
        yield from itertools.starmap(run_in_experiment, tasks)
        return
    from joblib import Parallel, delayed, parallel_config

    with (
        parallel_config(
            "loky",
            inner_max_num_threads=1,
            initializer=_start_worker,
            initargs=(os.getpid(), shapes.named_in(run.case.problem for run in runs)),
        ),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", module="joblib")  # it counts the tasks that an interruption leaves undone
        try:
            yield from Parallel(jobs, return_as="generator_unordered")(
                delayed(run_in_experiment)(*task) for task in tasks
            )
        except BrokenExecutor:
            raise SolveError(f"a worker was killed, perhaps for lack of memory. {RESUME} Try fewer --jobs.") from None
