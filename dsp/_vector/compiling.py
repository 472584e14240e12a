"""How kernels are compiled, and kept on disk."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}
_LOG = logging.getLogger("dsp.compiling")


@cache
def _digest_of(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _ingredients(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """Yield what is compiled into `function`: its source, its constants, and those of its steps."""
    seen.add(function)
    yield _digest_of(function.__code__.co_filename)
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if is_jitted(value) and value.py_func not in seen:
            yield from _ingredients(value.py_func, seen)
        elif isinstance(value, np.ndarray | np.generic):
            yield value.tobytes()
        elif isinstance(value, int | float | complex | tuple):
            yield repr(value).encode()


class _Cache(FunctionCache):
    """numba's own notices a change only in a kernel's own file."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        shared = (_digest_of(str(path)) for path in sorted(Path(__file__).parent.glob("*.py")))
        digest = hashlib.sha256(b"".join([*shared, *_ingredients(self._py_func, set())]))
        return super()._index_key(signature, codegen), digest.hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _LOG.info("compiling %s", self._py_func.__qualname__)
        return found


@contextmanager
def _alone(path: Path) -> Iterator[None]:
    """Hold the lock `path`, where the system has such locks."""
    file = None
    with suppress(ImportError, OSError):
        import fcntl

        file = path.open("ab")
        fcntl.flock(file, fcntl.LOCK_EX)
    try:
        yield
    finally:
        if file:
            file.close()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use, and keep the result on disk if anywhere is writable.

    The logger ``dsp.compiling`` hears of each compilation.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # numba found no folder for its cache
        compiled._cache = _Cache(function)
    folder, load_or_compile = compiled._cache.cache_path, compiled.compile

    def once(signature: Any) -> Any:
        if folder is None:
            _LOG.info("compiling %s", function.__qualname__)
            return load_or_compile(signature)
        # Workers that need the same kernel wait for the first, and then load its work.
        lock = Path(folder, f"{function.__module__}.{function.__name__}.lock")
        with global_compiler_lock, _alone(lock):
            return load_or_compile(signature)

    compiled.compile = once
    return compiled


def step(function: Callable[..., Any]) -> Any:
    """Make `function` a part of the kernels that call it. Python cannot call it."""
    hidden = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return numba.njit(**hidden, **_OPTIONS)(function)
