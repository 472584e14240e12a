"""Samples in a file or in memory, read a piece at a time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dsp.arrays import Array
from radios.errors import CaptureError

RAW_FORMATS = ("cf32", "cf64", "ci16", "ci8", "cu8")
OTHER_NAMES = {
    "fc32": "cf32",
    "cfile": "cf32",
    "complex64": "cf32",
    "fc64": "cf64",
    "sc16": "ci16",
    "cs16": "ci16",
    "sc8": "ci8",
    "cs8": "ci8",
}
INT24 = np.dtype([("low", "<u2"), ("high", "i1")])


class Samples(Protocol):
    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int: ...

    def read(self, start: int, count: int) -> Array:
        """Return complex64 ``[channel, count]``."""
        ...


def parse_format(name: str) -> tuple[np.dtype, bool]:
    """Return the type of I and of Q in a SigMF datatype, and whether it is complex.

    Left out, the byte order is little.

    >>> parse_format("CI16"), parse_format("rf32_be")
    ((dtype('int16'), True), (dtype('>f4'), False))
    """
    plain = OTHER_NAMES.get(name.strip().lower(), name.strip().lower())
    match = re.fullmatch(r"([cr])(f32|f64|i32|i16|i8|u32|u16|u8)(_le|_be)?", plain)
    if not match:
        raise CaptureError(f"unknown sample format {name!r}; choose from {', '.join(RAW_FORMATS)}")
    order = ">" if match[3] == "_be" else "<"
    return np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}"), match[1] == "c"


def to_full_scale(values: Array) -> Array:
    """Return real `values` as float32, with an integer type's range mapped to -1 to 1."""
    if values.dtype == INT24:
        return (values["high"] * np.float32(2**16) + values["low"]) / np.float32(2**23)
    with np.errstate(over="ignore", invalid="ignore"):
        if values.dtype.kind not in "iu":
            return values.astype(np.float32)
    half = 2.0 ** (8 * values.dtype.itemsize - 1)
    centred = values - half if values.dtype.kind == "u" else values
    return np.multiply(centred, np.float32(1 / half), dtype=np.float32, casting="unsafe")


@dataclass(frozen=True)
class RawSamples:
    """Interleaved ``I0 Q0 I1 Q1 ...`` from the byte `offset` on.

    It reads rather than maps, so that the memory in use does not grow with the file.
    """

    path: Path
    component: np.dtype
    channels: int
    length: int
    offset: int = 0

    @classmethod
    def filling(
        cls,
        path: Path,
        component: np.dtype,
        channels: int,
        offset: int,
        size: int,
        notices: list[str],
    ) -> "RawSamples":
        """Return all the whole samples in `size` bytes, noting any part of one that is left."""
        if channels < 1:
            raise CaptureError(f"{path} says that it has {channels} channels")
        length, spare = divmod(max(size, 0), 2 * channels * component.itemsize)
        if spare and length:
            notices.append(truncated(path, length))
        return cls(path, component, channels, length, offset)

    def read(self, start: int, count: int) -> Array:
        width = 2 * self.channels
        offset = self.offset + start * width * self.component.itemsize
        values = np.fromfile(self.path, self.component, count * width, offset=offset)
        if len(values) < count * width:
            raise CaptureError(f"{self.path} became shorter while it was being read")
        return to_full_scale(values).view(np.complex64).reshape(count, self.channels).T


def truncated(path: object, length: int) -> str:
    return f"{path} is truncated: it was read to its last whole sample, number {length:,}"


@dataclass(frozen=True, eq=False)
class ArrayRows:
    """A NumPy or HDF5 array with time along `axis`. Without an `imag`, it is itself complex."""

    values: Any
    axis: int
    imag: "ArrayRows | None" = None

    @property
    def channels(self) -> int:
        return int(self.values.size // max(self.length, 1))

    @property
    def length(self) -> int:
        return int(self.values.shape[self.axis])

    def piece(self, start: int, count: int) -> Array:
        part = self.values[(slice(None),) * self.axis + (slice(start, start + count),)]
        return np.moveaxis(part, self.axis, -1).reshape(-1, count)

    def read(self, start: int, count: int) -> Array:
        piece = self.piece(start, count)
        if piece.dtype.names:
            real, imag = (piece[name] for name in piece.dtype.names)
        elif self.imag:
            real, imag = piece, self.imag.piece(start, count)
        else:
            real, imag = (
                (piece.real, piece.imag) if piece.dtype.kind == "c" else (piece[::2], piece[1::2])
            )
        iq = np.empty(real.shape, np.complex64)
        iq.real, iq.imag = to_full_scale(real), to_full_scale(imag)
        return iq


class Paired(ArrayRows):
    """Real rows that are I and Q in turn."""

    @property
    def channels(self) -> int:
        return super().channels // 2


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Several sources as the channels of one, as long as the shortest."""

    parts: Sequence[Samples]

    @property
    def channels(self) -> int:
        return sum(part.channels for part in self.parts)

    @property
    def length(self) -> int:
        return min(part.length for part in self.parts)

    def read(self, start: int, count: int) -> Array:
        return np.concatenate([part.read(start, count) for part in self.parts])


class EndToEnd:
    """Several sources one after another."""

    def __init__(self, parts: Sequence[Samples]) -> None:
        self._parts, self.channels = parts, parts[0].channels
        self._edges = np.cumsum([0, *(part.length for part in parts)])
        self.length = int(self._edges[-1])

    def read(self, start: int, count: int) -> Array:
        first, last = np.searchsorted(self._edges, (start, start + count - 1), side="right") - 1
        pieces = []
        for index in range(first, last + 1):
            low, high = np.clip((start, start + count), *self._edges[index : index + 2]).tolist()
            pieces.append(self._parts[index].read(low - int(self._edges[index]), high - low))
        return np.concatenate(pieces, axis=1)
