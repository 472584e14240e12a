"""Writing files so that nothing is lost."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dsp import SetupError
from radios.files.recorder import sigmf_paths


class StorageError(RuntimeError):
    """Results cannot be written, as on a full disk."""


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only if the block ends without an error."""
    if path.exists() and not path.is_file():  # a pipe or a device
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def refuse_to_overwrite(output: Path, inputs: Iterable[Path]) -> None:
    """Raise if `output` is one of the `inputs`, or a file of one of their recordings."""
    for path in inputs:
        files = path.glob("*.sigmf-*") if path.is_dir() else (path, *sigmf_paths(path))
        if any(file.exists() and output.exists() and file.samefile(output) for file in files):
            raise SetupError(f"{output} is also an input, and would be lost: choose another name")
