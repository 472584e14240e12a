"""Running tasks on several cores, with their results in order."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack
from itertools import islice
from typing import Any, Self, TypeVar

from threadpoolctl import threadpool_limits

Result = TypeVar("Result")
_WORTH_A_POOL = 0.15  # seconds of work after which starting processes pays


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threadpool_limits(1)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class Workers:
    """Runs tasks on `count` processes, started once the work proves long enough to need them.

    A result never depends on `count`, since every task is seeded and results come in order.
    """

    def __init__(self, count: int | None = 1) -> None:
        self.count = count or all_cores()
        self._executor: Executor | None = None
        self._stack = ExitStack()
        self._spent = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _start(self) -> Executor:
        # Forking keeps the kernels that are already loaded.
        context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        pool = ProcessPoolExecutor(self.count, context, _start_worker, (os.getpid(),))
        self._stack.callback(pool.shutdown, cancel_futures=True)
        return pool

    def map(
        self, function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]]
    ) -> Generator[Result, None, None]:
        """Yield ``function(*task)`` for each task, keeping only a few in flight."""
        waiting = iter(tasks)
        while self._executor is None:
            if (task := next(waiting, None)) is None:
                return
            began = time.perf_counter()
            result = function(*task)
            self._spent += time.perf_counter() - began
            yield result
            if self.count > 1 and self._spent > _WORTH_A_POOL and self._executor is None:
                self._executor = self._start()
        flying: deque[Future[Result]] = deque()
        try:
            while True:
                for task in islice(waiting, 4 * self.count - len(flying)):
                    flying.append(self._executor.submit(function, *task))
                if not flying:
                    return
                yield flying.popleft().result()
        finally:
            for future in flying:
                future.cancel()
