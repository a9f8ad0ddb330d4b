"""Carry out jobs on this machine, in this process or in workers, and yield each result as it comes."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from typing import Protocol

from fe2kind_cli.config.blocks import Block
from fe2kind_cli.errors import SolveError
from fe2kind_cli.experiment.solve import linear_algebra
from fe2kind_cli.host import available_threads, is_windows
from fe2kind_cli.inputs import shapes
from fe2kind_cli.results.outcome import Outcome

Results = Generator[tuple[str, Outcome], None, None]
_WORTH_WORKERS = 8  # jobs
_MOST_ON_WINDOWS = 60  # workers: it can wait for no more at once
RESUME = "The finished runs are stored, and the same command resumes, without --force."


class Job(Protocol):
    """Plain data that any process can turn into an outcome: a run of an experiment, or a share of a run's draws."""

    @property
    def key(self) -> str: ...

    @property
    def problem(self) -> Block: ...

    @property
    def questions(self) -> Block: ...

    def run(self, threads: int) -> tuple[str, Outcome]: ...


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


def run_locally(tasks: Sequence[Job], jobs: int | None) -> Results:
    """Workers share the cores between them. Without `jobs`, there is one per core if there are enough tasks."""
    cores = available_threads()
    jobs = min(jobs or (cores if len(tasks) >= _WORTH_WORKERS else 1), len(tasks))
    jobs = min(jobs, _MOST_ON_WINDOWS) if is_windows() else jobs
    threads = max(1, cores // max(jobs, 1))
    if jobs <= 1:
        yield from (task.run(threads) for task in tasks)
        return
    from joblib import Parallel, delayed, parallel_config

    with (
        parallel_config(
            "loky",
            inner_max_num_threads=1,
            initializer=_start_worker,
            initargs=(os.getpid(), shapes.named_in(task.problem | task.questions for task in tasks)),
        ),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", module="joblib")  # it counts the tasks that an interruption leaves undone
        try:
            yield from Parallel(jobs, return_as="generator_unordered")(delayed(task.run)(threads) for task in tasks)
        except BrokenExecutor:
            raise SolveError(f"a worker was killed, perhaps for lack of memory. {RESUME} Try fewer --jobs.") from None


def run_in_threads(tasks: Sequence[Job], threads: int) -> Results:
    """For jobs that spend their time inside NumPy, which lets other threads run. They need no process to start."""
    with linear_algebra().limit(limits=1):
        pool = ThreadPoolExecutor(threads)
        try:
            yield from pool.map(lambda task: task.run(1), tasks)
        finally:
            pool.shutdown(cancel_futures=True)
