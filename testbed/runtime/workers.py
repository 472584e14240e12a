"""Running tasks on several cores, with their results in order."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

from dsp import SetupError
from testbed.runtime.parcels import Parcel, Shelf

Result = TypeVar("Result")
_WORTH_A_POOL = 0.05  # seconds of work after which starting processes pays
_MOST_FOR_A_CORE = 8
_POLL_SECONDS = 0.1
_PATIENCE_SECONDS = 10.0  # between looks at whether a cluster has any worker
_at_rest = threading.Lock()
"""In a worker: held between tasks, when a result may be half-way down the pipe."""
_shelf: Shelf | None = None
"""In a forked worker: where its parcels lie."""


class WorkerError(RuntimeError):
    """The workers cannot be reached, or have died."""


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(parent: int, dismissed: Any, shelf: Shelf | None) -> None:
    global _shelf
    _shelf = shelf
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threadpool_limits(1)
    _at_rest.acquire(blocking=False)

    def follow_parent() -> None:
        while os.getppid() == parent and not dismissed.value:
            time.sleep(_POLL_SECONDS)
        if dismissed.value:
            # The pool first drops its waiting tasks, and would hang on half a result.
            time.sleep(_POLL_SECONDS)
            _at_rest.acquire(timeout=10 * _POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _abandonable(function: Callable[..., Result], task: Parcel | tuple[Any, ...]) -> Result:
    _at_rest.release()
    try:
        if isinstance(task, tuple):
            return function(*task)
        assert _shelf is not None
        return function(*_shelf.unpack(task))
    finally:
        _at_rest.acquire()


class Workers:
    """Runs tasks on `count` processes, started once the work proves long enough to need them.

    A result never depends on `count`, since every task is seeded and results come in order.
    Leaving the ``with`` block abandons the tasks that are still running.

    Args:
        scheduler: The address of a Dask scheduler, whose workers then run all the tasks.
    """

    def __init__(self, count: int | None = 1, scheduler: str | None = None) -> None:
        self.count, self._scheduler = count or all_cores(), scheduler
        if self.count > (most := _MOST_FOR_A_CORE * all_cores()):
            warnings.warn(
                f"{self.count} workers would swamp this machine: using {most}", stacklevel=2
            )
            self.count = most
        self._executor: Executor | None = None
        self._stack = ExitStack()
        self._spent = 0.0
        self._client: Any = None
        self._shelf: Shelf | None = None
        self._losses: tuple[type[BaseException], ...] = (BrokenExecutor, CancelledError)

    def __enter__(self) -> Self:
        if self._scheduler:
            self._executor = self._connect(self._scheduler)
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _connect(self, address: str) -> Executor:
        try:
            from distributed import Client, KilledWorker
            from distributed.client import ClosedClientError
            from distributed.comm import CommClosedError
        except ImportError:
            raise SetupError(
                "--scheduler needs Dask: install with pip install '.[cluster]'"
            ) from None
        try:
            client = self._stack.enter_context(Client(address, timeout=10, set_as_default=False))
        except ValueError as error:
            raise SetupError(
                f"{address!r} is no scheduler's address ({error}): try tcp://HOST:8786"
            ) from None
        except OSError as error:
            raise WorkerError(f"cannot reach the Dask scheduler: {error}") from None
        self._client = client
        self._losses += (KilledWorker, ClosedClientError, CommClosedError)
        self.count = max(sum(client.nthreads().values()), 2)
        executor: Executor = client.get_executor(pure=False)
        return executor

    def _start(self) -> Executor:
        # Forking keeps the kernels that are already loaded.
        self._shelf = Shelf() if sys.platform == "linux" else None
        context = multiprocessing.get_context("fork" if self._shelf else "spawn")
        dismissed = context.RawValue("b", 0)
        shared = os.getpid(), dismissed, self._shelf
        pool = ProcessPoolExecutor(self.count, context, _start_worker, shared)
        self._stack.callback(pool.shutdown, cancel_futures=True)
        self._stack.callback(setattr, dismissed, "value", 1)
        return pool

    def _first_done(self, futures: Iterable[Future[Result]]) -> Future[Result]:
        while not (done := wait(futures, _PATIENCE_SECONDS, FIRST_COMPLETED).done):
            if self._client and self._client.status != "running":
                raise CancelledError
            if self._client and not self._client.nthreads():
                message = f"the Dask scheduler has no worker: waiting for one at {self._scheduler}"
                warnings.warn(message, stacklevel=1)
        return done.pop()

    @contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except self._losses:
            remedy = (
                "The scheduler stopped, or a task killed every worker that took it: their logs say "
                "which. If memory ran out, raise dask worker's --memory-limit"
                if self._client
                else "If memory ran out, use fewer --workers"
            )
            raise WorkerError(f"the workers were lost. {remedy}; a campaign resumes") from None

    def _submit(self, function: Callable[..., Result], task: tuple[Any, ...]) -> Future[Result]:
        assert self._executor is not None
        if self._client:
            return self._executor.submit(function, *task)
        parcel = (shelf := self._shelf) and shelf.pack(task)
        future = self._executor.submit(_abandonable, function, parcel or task)
        if shelf and parcel:
            future.add_done_callback(lambda _: shelf.release(parcel))
        return future

    def here(self, function: Callable[..., Result], task: tuple[Any, ...]) -> Result:
        """Return ``function(*task)``, from this process."""
        began = time.perf_counter()
        result = function(*task)
        self._spent += time.perf_counter() - began
        return result

    def meanwhile(
        self, function: Callable[..., Result], task: tuple[Any, ...]
    ) -> Callable[[], Result]:
        """Start ``function(*task)`` on another core, if there is one. Return what waits for it."""
        if self.count == 1:
            return lambda: function(*task)
        self._executor = self._executor or self._start()
        future = self._submit(function, task)

        def result() -> Result:
            with self._explaining_losses():
                return self._first_done([future]).result()

        return result

    def map(
        self,
        function: Callable[..., Result],
        tasks: Iterable[tuple[Any, ...]],
        ordered: bool = True,
        long_tasks: bool = False,
        at_once: int | None = None,
    ) -> Generator[Result, None, None]:
        """Yield ``function(*task)`` for each task, keeping only a few in flight.

        Unless `ordered`, each result comes as soon as it is ready. With `long_tasks`, even the
        first is shared out, unless it is the only one. No task is drawn while `at_once` results
        are yet to be yielded.
        """
        waiting = iter(tasks)
        if long_tasks and self.count > 1 and self._executor is None:
            first = list(islice(waiting, 2))
            waiting = chain(first, waiting)
            self._executor = self._start() if len(first) > 1 else None
        while self._executor is None:
            if (task := next(waiting, None)) is None:
                return
            if self.count > 1 and self._spent > _WORTH_A_POOL:
                self._executor, waiting = self._start(), chain([task], waiting)
            else:
                yield self.here(function, task)
        flying: deque[Future[Result]] = deque()
        most = min(2 * self.count, at_once) if at_once else 4 * self.count
        try:
            with self._explaining_losses():
                while True:
                    for task in islice(waiting, most - len(flying)):
                        flying.append(self._submit(function, task))
                    if not flying:
                        return
                    ready = self._first_done([flying[0]] if ordered else flying)
                    flying.remove(ready)
                    yield ready.result()
        finally:
            for future in flying:
                future.cancel()
