"""Samples in a file or in memory, read a piece at a time."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Protocol

import numpy as np

from dsp.arrays import Array
from radios.errors import CaptureError

RAW_FORMATS = ("cf32", "cf64", "ci16", "ci8", "cu8")
BLADERF = "sc16q11"
"""12 bits at the low end of 16, as bladeRF and `iio_readdev` write them."""
OTHER_NAMES = {
    **dict.fromkeys(("fc32", "cfile", "complex", "complex64"), "cf32"),
    **dict.fromkeys(("fc64", "complex128"), "cf64"),
    **dict.fromkeys(("sc16", "cs16", BLADERF), "ci16"),
    **dict.fromkeys(("sc8", "cs8", "sc8q7", "complex16s"), "ci8"),
    "complex16u": "cu8",
    "cs32": "ci32",
}
MAX_PIECES = 1_000_000
INT24 = np.dtype([("low", "<u2"), ("high", "i1")])


class Samples(Protocol):
    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int: ...

    @property
    def is_real(self) -> bool:
        """Whether the file has no Q, which is then read as zero."""
        ...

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
        raise CaptureError(
            f"unknown sample format {name!r:.40}; choose from {', '.join(RAW_FORMATS)}"
        )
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
    scaled = centred.astype(np.float32)
    scaled *= np.float32(1 / half)
    return scaled


@dataclass(frozen=True, slots=True)
class Extent:
    """Where some bytes lie."""

    path: Path
    offset: int
    size: int

    @classmethod
    def of(cls, path: Path, offset: int = 0) -> "Extent":
        """Return all of a file from `offset` on."""
        return cls(path, offset, max(path.stat().st_size - offset, 0))


@dataclass(frozen=True)
class SampleType:
    """One instant of interleaved samples: ``I0 Q0 I1 Q1 ...``, or a real value a channel.

    Attributes:
        gain: Applied once the `component`'s range is mapped to full scale.
    """

    component: np.dtype
    channels: int
    is_real: bool = False
    gain: float = 1.0

    @property
    def size(self) -> int:
        """In bytes."""
        return (1 if self.is_real else 2) * self.channels * self.component.itemsize

    @property
    def integer_bits(self) -> int | None:
        """The width of the integers whose range is full scale."""
        return (
            8 * self.component.itemsize if self.component.kind != "f" and self.gain == 1 else None
        )


@dataclass(frozen=True, slots=True)
class RawSamples:
    """Interleaved samples from the byte `offset` on.

    It reads rather than maps, so that the memory in use does not grow with the file.
    """

    path: Path
    kind: SampleType
    length: int
    offset: int = 0

    @classmethod
    def filling(
        cls,
        data: Extent,
        kind: SampleType,
        notices: list[str],
        stated: int | None = None,
        where: Path | None = None,
    ) -> "RawSamples":
        """Return the whole samples in `data`, with a notice if any is cut or left out.

        Args:
            stated: How many there are by the header.
            where: What notices call the file.
        """
        length, spare = divmod(data.size, kind.size)
        if stated is not None and 0 <= stated < length:
            notices.append(unread(where or data.path, data.size - stated * kind.size))
            length = stated
        elif length != stated and (spare or stated):
            notices.append(truncated(where or data.path, length))
        return cls(data.path, kind, length, data.offset)

    @property
    def channels(self) -> int:
        return self.kind.channels

    @property
    def is_real(self) -> bool:
        return self.kind.is_real

    def read(self, start: int, count: int) -> Array:
        kind = self.kind
        wanted = count * kind.size // kind.component.itemsize
        stored = np.fromfile(
            self.path, kind.component, wanted, offset=self.offset + start * kind.size
        )
        if len(stored) < wanted:
            raise CaptureError(f"{self.path} became shorter while it was being read")
        # Moving whole samples, before they grow to floats, is much the faster way to transpose.
        by_channel = stored.view(f"V{kind.size // kind.channels}").reshape(count, kind.channels).T
        values = to_full_scale(by_channel.copy().view(kind.component))
        with np.errstate(over="ignore", invalid="ignore"):
            if kind.gain != 1:
                values *= np.float32(kind.gain)
            return values.astype(np.complex64) if kind.is_real else values.view(np.complex64)


def truncated(path: object, length: int) -> str:
    return f"{path} is truncated: it was read to its last whole sample, number {length:,}"


def unread(path: object, size: int) -> str:
    return (
        f"{size:,} bytes of {path} lie outside the samples that it declares, and were left unread"
    )


def check_pieces(count: int, path: Path) -> None:
    if count > MAX_PIECES:
        raise CaptureError(
            f"{path} has its samples in more than {MAX_PIECES:,} pieces: record it in several files"
        )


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

    @property
    def is_real(self) -> bool:
        return all(part.is_real for part in self.parts)

    def read(self, start: int, count: int) -> Array:
        return np.concatenate([part.read(start, count) for part in self.parts])


class EndToEnd:
    """Several sources one after another."""

    def __init__(self, parts: Sequence[RawSamples]) -> None:
        self._parts, self.channels = parts, parts[0].channels
        self.is_real, self.kind = parts[0].is_real, parts[0].kind
        self._edges = list(accumulate((part.length for part in parts), initial=0))
        self.length = self._edges[-1]

    def read(self, start: int, count: int) -> Array:
        first, last = (bisect_right(self._edges, edge) - 1 for edge in (start, start + count - 1))
        pieces = []
        for index in range(first, last + 1):
            low, high = max(start, self._edges[index]), min(start + count, self._edges[index + 1])
            if high > low:
                pieces.append(self._parts[index].read(low - self._edges[index], high - low))
        return np.concatenate(pieces, axis=1)


def joined(parts: Sequence[RawSamples]) -> RawSamples | EndToEnd:
    return EndToEnd(parts) if parts[1:] else parts[0]
