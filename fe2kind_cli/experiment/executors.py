"""Where runs happen: in this process, in local workers, or on a Dask cluster. Each yields results as they finish."""

import itertools
import os
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Generator
from concurrent.futures import BrokenExecutor
from functools import partial

from fe2kind_cli.config.plan import Run
from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.experiment.solve import available_threads, linear_algebra
from fe2kind_cli.experiment.worker import Task, run_in_experiment
from fe2kind_cli.inputs import shapes
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.version import __version__

Results = Generator[tuple[str, Outcome], None, None]
_WORTH_WORKERS = 8  # runs
_IN_FLIGHT = 512  # tasks on a cluster
_RESUME = "The finished runs are stored, and the same command resumes."


def _start_worker(parent: int, held: dict[str, shapes.Arrays]) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.3)
        os._exit(1)

    shapes.hold_all(held)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def run_locally(runs: list[Run], jobs: int | None) -> Results:
    """Workers share the cores between them. Without `jobs`, there is one per core if there are enough runs."""
    cores = available_threads()
    jobs = min(jobs or (cores if len(runs) >= _WORTH_WORKERS else 1), len(runs))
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
            raise SolveError(f"a worker was killed, perhaps for lack of memory. {_RESUME} Try fewer --jobs.") from None


def _run_remotely(version: str, task: Task) -> tuple[str, Outcome]:
    if version != __version__:
        return task.key, Outcome.failure(
            task.problem, f"a worker has fe2kind {__version__}, but the client has {version}."
        )
    linear_algebra().limit(limits=1)  # for good: this worker's threads would undo each other's temporary limits
    return run_in_experiment(task, threads=1)


def run_on_cluster(runs: list[Run], address: str) -> Results:
    """Each task carries its whole input and returns its whole result, so workers need no shared disk."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install fe2kind with its extra, as in pip install '.[dask]'."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        waiting, pending, batch = iter(runs), as_completed(loop=client.loop), uuid.uuid4().hex[:8]
        submitted = {}

        def submit(count: int) -> None:
            for run in itertools.islice(waiting, count):
                task = Task.of(run)
                future = client.submit(partial(_run_remotely, __version__, task), key=f"fe2kind-{batch}{run.key}")
                submitted[future.key] = run
                pending.add(future)

        submit(_IN_FLIGHT)
        for future in pending:
            run = submitted.pop(future.key)
            try:
                result = future.result()
            except KilledWorker:
                result = (
                    run.key,
                    Outcome.failure(run.case.problem, "this run killed several workers, perhaps for lack of memory."),
                )
            except Exception as error:
                raise SolveError(
                    f"the cluster failed ({error!r}). Is fe2kind installed on every worker? {_RESUME}"
                ) from None
            yield result
            submit(1)
