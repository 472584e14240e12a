"""Serving the page on 127.0.0.1, to its owner's browser alone.

The page can make a radio transmit. So its address holds a secret, and a request is refused unless
it names this computer as its host, and comes from the page itself or from the address bar.
"""

import asyncio
import errno
import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from threading import Thread
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers.function import FunctionHandler
from bokeh.server.server import BaseServer
from bokeh.server.tornado import BokehTornado
from tornado.httpserver import HTTPServer
from tornado.httputil import HTTPHeaders, HTTPServerRequest
from tornado.ioloop import IOLoop
from tornado.netutil import bind_sockets
from tornado.web import OutputTransform, RequestHandler

from dsp import SetupError
from testbed.web.engine import Engine
from testbed.web.page import Page

ADDRESS = "127.0.0.1"
_OWN_NAMES = (ADDRESS, "localhost")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "no-referrer",
}
_FORGET_MS = 5000  # after which a closed page's memory is freed
_LARGEST_MESSAGE = 2**16  # bytes from a page


class _Faults(logging.Handler):
    """Makes a notice of a library's error, in the place of its traceback."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(logging.ERROR)
        self._engine = engine

    def emit(self, record: logging.LogRecord) -> None:
        cause = record.exc_info[1] if record.exc_info else record.getMessage()
        self._engine.note(f"a page's request failed, so reload it: {cause!s:.200}")


@contextmanager
def _logged_as_notices(engine: Engine) -> Iterator[None]:
    """Keep the libraries' logs off the terminal: closing a page makes them warn many times."""
    logs = [logging.getLogger(name) for name in ("bokeh", "tornado", "asyncio")]
    faults, before = _Faults(engine), [(log.handlers, log.propagate) for log in logs]
    for log in logs:
        log.handlers, log.propagate = [faults], False
    try:
        yield
    finally:
        for log, state in zip(logs, before, strict=True):
            log.handlers, log.propagate = state


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        self.set_status(403)
        self.finish("Open the whole address that testbed monitor --web has printed.")


class _Headers(OutputTransform):
    def transform_first_chunk(
        self, status_code: int, headers: HTTPHeaders, chunk: bytes, finishing: bool
    ) -> tuple[int, HTTPHeaders, bytes]:
        headers.update(_HEADERS)
        return status_code, headers, chunk


class _Guarded(BokehTornado):
    def find_handler(self, request: HTTPServerRequest, **options: Any) -> Any:
        start = request.path[: len(self.prefix)].encode()
        own = (
            request.host_name in _OWN_NAMES
            and request.headers.get("Origin", "") in ("", f"http://{request.host}")
            and secrets.compare_digest(start, self.prefix.encode())
        )
        return (
            super().find_handler(request, **options)
            if own
            else self.get_handler_delegate(request, _Refusal)
        )

    def log_request(self, handler: RequestHandler) -> None:
        """A log would hold the secret."""


@contextmanager
def serving(engine: Engine, port: int = 0) -> Iterator[str]:
    """Serve the page on a thread of its own, and give its address. Port 0 takes a free one."""
    try:
        sockets = bind_sockets(port, ADDRESS)
    except OSError as error:
        why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
        raise SetupError(f"cannot serve on port {port}: {why}. Choose another --port") from None
    secret, loop = secrets.token_hex(12), asyncio.new_event_loop()
    stopped = asyncio.Event()

    async def serve() -> None:
        application = _Guarded(
            Application(FunctionHandler(partial(Page, engine))),
            prefix=secret,
            extra_websocket_origins=[f"{name}:*" for name in _OWN_NAMES],  # a tunnel may change it
            check_unused_sessions_milliseconds=_FORGET_MS,
            unused_session_lifetime_milliseconds=3 * _FORGET_MS,
            websocket_max_message_size_bytes=_LARGEST_MESSAGE,
        )
        application.add_transform(_Headers)
        http = HTTPServer(application)
        http.add_sockets(sockets)
        server = BaseServer(IOLoop.current(), application, http)
        server.start()
        await stopped.wait()
        http.stop()

    address = f"http://{ADDRESS}:{sockets[0].getsockname()[1]}/{secret}/"
    thread = Thread(target=loop.run_until_complete, args=(serve(),), name="web", daemon=True)
    with _logged_as_notices(engine):
        thread.start()
        try:
            yield address
        finally:
            loop.call_soon_threadsafe(stopped.set)
            thread.join(timeout=2)
