"""Checking a recording's SHA-512, at once or beside the work on its samples."""

import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

from radios.errors import CaptureError
from radios.files.samples import Extent

_PIECE = 2**22
_Check = Callable[[Event], None]
_runner: ContextVar[Callable[[_Check], None]] = ContextVar(
    "runner", default=lambda check: check(Event())
)


def matches(data: Extent, expected: str, abandoned: Event | None = None) -> bool:
    """Return whether `data` has the `expected` digest. Once `abandoned`, the answer is void."""
    digest = hashlib.sha512()
    with data.path.open("rb") as file:
        file.seek(data.offset)
        for done in range(0, data.size, _PIECE):
            if abandoned and abandoned.is_set():
                break
            digest.update(file.read(min(_PIECE, data.size - done)))
    return digest.hexdigest() == expected.lower()


def verify(data: Extent, expected: str, name: object) -> None:
    """Raise `CaptureError` unless `data` `matches`: at once, or as `checked_meanwhile` says."""

    def check(abandoned: Event) -> None:
        if not matches(data, expected, abandoned):
            raise CaptureError(
                f"the data of {name} does not match its checksum, so it was changed or cut short. "
                "Copy it again, or read it anyway with --ignore-checksum"
            )

    _runner.get()(check)


@contextmanager
def checked_meanwhile(wanted: bool = True) -> Iterator[Callable[[], None]]:
    """Verify on another core what is opened in the block, which ends only once all has passed.

    It gives a function that raises any failure so far. A mismatch takes the place of any other
    error, since it may be the cause.
    """
    if not wanted:
        yield lambda: None
        return
    checks: list[Future[None]] = []
    abandoned = Event()

    def raise_failure(wait: bool = False) -> None:
        for check in checks:
            if wait or check.done():
                check.result()

    with ThreadPoolExecutor(1) as thread:
        token = _runner.set(lambda check: checks.append(thread.submit(check, abandoned)))
        try:
            try:
                yield raise_failure
            except Exception:
                raise_failure(wait=True)
                raise
            raise_failure(wait=True)
        finally:
            abandoned.set()
            _runner.reset(token)
