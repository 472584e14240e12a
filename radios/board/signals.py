"""Keeping signals from leaving a transmitter on."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@contextmanager
def _handled(numbers: list[int], handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # only the main thread may set handlers
    earlier = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, old in earlier.items():
            signal.signal(number, old)


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP, unless they are already handled, into an exit that unwinds."""
    unhandled = [number for number in _ENDINGS if signal.getsignal(number) is signal.SIG_DFL]
    with _handled(unhandled, lambda number, _: sys.exit(128 + number)):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back until the block ends."""
    held: list[int] = []
    with _handled([signal.SIGINT, *_ENDINGS], lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])
