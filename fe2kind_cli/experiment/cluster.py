"""Run jobs on a Dask cluster. Tasks carry their input and return their result, so no disk is shared."""

import logging
import pickle
import queue
import time
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from fe2kind_cli.errors import InputError, SolveError
from fe2kind_cli.experiment.executors import RESUME, Job, Results
from fe2kind_cli.experiment.solve import linear_algebra
from fe2kind_cli.inputs import shapes
from fe2kind_cli.results.outcome import Outcome
from fe2kind_cli.version import __version__

_IN_FLIGHT = 512  # tasks
_PER_THREAD = 4  # in flight while tasks are tied to certain workers, so that one that joins soon gets its share
_ROLL_CALL = 1.0  # seconds between two looks at who is there
_PATIENCE = 10  # seconds for the scheduler to answer
_ATTEMPTS = 3  # of a run that breaks on workers that had passed their check


def _run_remotely(task: Job, packed: dict[str, bytes]) -> tuple[str, Outcome]:
    shapes.hold_all({name: pickle.loads(data) for name, data in packed.items() if not shapes.is_held(name)})
    linear_algebra().limit(limits=1)  # for good: this worker's threads would undo each other's temporary limits
    return task.run(threads=1)


def _portable() -> Callable[..., Any]:
    """A local function travels as its code, so a worker can run it with another fe2kind, or with none."""

    def on_worker(wanted: str, call: bytes | None = None, packed: dict[str, bytes] | None = None) -> Any:
        from fe2kind_cli.version import __version__ as own

        if own != wanted:
            raise RuntimeError(f"it has fe2kind {own}, not {wanted}")
        return call and pickle.loads(call)(packed)

    return on_worker


class _Workers:
    """Which of the cluster's workers have the client's fe2kind."""

    def __init__(self, client: Any, notify: Callable[[str], None]) -> None:
        self._client, self._notify, self._called_at = client, notify, -_ROLL_CALL
        self.fit: dict[str, int] = {}  # with their threads
        self.unfit: dict[str, str] = {}  # with the reason

    def call_roll(self, anew: bool = False) -> None:
        if not anew and time.monotonic() - self._called_at < _ROLL_CALL:
            return
        present = self._client.nthreads()
        self.fit = {address: count for address, count in self.fit.items() if address in present and not anew}
        self.unfit = {address: reason for address, reason in self.unfit.items() if address in present}
        if new := [address for address in present if address not in self.fit | self.unfit]:
            for address, fault in self._client.run(_portable(), __version__, workers=new, on_error="return").items():
                if fault is None:
                    self.fit[address] = present[address]
                elif not isinstance(fault, OSError):  # else it is leaving, or too busy to answer
                    self.unfit[address] = str(fault)
                    self._notify(f"The worker {address} is left out: {fault}.")
        self._called_at = time.monotonic()


class _Dispatcher:
    def __init__(self, client: Any, runs: Sequence[Job], notify: Callable[[str], None]) -> None:
        self._client, self._workers, self._waiting = client, _Workers(client, notify), deque(runs)
        self._sent: dict[Any, tuple[Job, set[str]]] = {}  # by future, with the workers that it is tied to, if any
        self._finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._shapes: dict[str, Any] = {}
        self._breakdowns: Counter[str] = Counter()

    def _shape(self, name: str, tied: set[str]) -> Any:
        """As a task of its own, so that each worker fetches it once, and the loss of a worker does not lose it."""
        if name not in self._shapes:
            with warnings.catch_warnings(action="ignore"):  # Dask warns of large arguments
                self._shapes[name] = self._client.submit(
                    bytes,
                    pickle.dumps(shapes.held(name)),
                    key=f"fe2kind_shape-{uuid.uuid4().hex}",
                    workers=tied or None,
                    allow_other_workers=bool(tied),
                )
        return self._shapes[name]

    def _submit(self) -> None:
        workers = self._workers
        tied = set(workers.fit) if workers.unfit else set()
        room = _PER_THREAD * sum(workers.fit.values()) if workers.unfit else _IN_FLIGHT
        while self._waiting and len(self._sent) < room:
            run = self._waiting.popleft()
            call = pickle.dumps(partial(_run_remotely, run))
            packed = {name: self._shape(name, tied) for name in shapes.named_in([run.problem | run.questions])}
            future = self._client.submit(
                _portable(), __version__, call, packed, key=f"fe2kind-{uuid.uuid4().hex}", workers=tied or None
            )
            self._sent[future] = run, tied
            future.add_done_callback(self._finished.put)

    def _recall_stranded(self) -> None:
        for future, (run, tied) in list(self._sent.items()):
            if tied and tied.isdisjoint(self._workers.fit) and not future.done():
                del self._sent[future]
                future.cancel()
                self._waiting.appendleft(run)

    def _result_of(self, future: Any) -> tuple[str, Outcome] | None:
        """None if the run is to be sent again."""
        from distributed import KilledWorker

        run, tied = self._sent.pop(future)
        try:
            key, outcome = future.result()
            return key, outcome
        except KilledWorker:
            return run.key, Outcome.failure(run.problem, "this run killed several workers, perhaps for lack of memory.")
        except Exception as error:
            if tied or not self._workers.unfit:  # else it was sent before an unfit worker was known
                self._workers.call_roll(anew=True)
                self._breakdowns[run.key] += 1
            if self._breakdowns[run.key] == _ATTEMPTS:
                raise SolveError(f"the cluster cannot carry out a run ({error!r}). {RESUME}") from None
        self._waiting.appendleft(run)
        return None

    def results(self) -> Results:
        workers, has_worked = self._workers, False
        while self._waiting or self._sent:
            workers.call_roll()
            has_worked |= bool(workers.fit)
            if workers.unfit and not has_worked:
                address, reason = next(iter(workers.unfit.items()))
                raise InputError(
                    f"no worker can be used. At {address}: {reason}. Install fe2kind {__version__} on every worker."
                )
            self._recall_stranded()
            self._submit()
            with suppress(queue.Empty):
                future = self._finished.get(timeout=_ROLL_CALL)
                if future in self._sent and (result := self._result_of(future)):
                    yield result


@contextmanager
def _without_logs() -> Iterator[None]:
    """Dask logs a traceback for each connection that it loses."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def run_on_cluster(runs: Sequence[Job], address: str, notify: Callable[[str], None]) -> Results:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install fe2kind with its extra, as in pip install '.[dask]'."
        ) from None
    with _without_logs():
        try:
            client = Client(address, timeout=_PATIENCE, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            yield from _Dispatcher(client, runs, notify).results()
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError):
                raise
            raise SolveError(
                f"the connection to the scheduler at {address} was lost. Start it again. {RESUME}"
            ) from None
        finally:
            with suppress(Exception):
                client.close()
