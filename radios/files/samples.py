"""Samples in a file or in memory, read a piece at a time."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from dsp.arrays import Array
from radios.errors import CaptureError


class Samples(Protocol):
    @property
    def channels(self) -> int: ...

    @property
    def length(self) -> int: ...

    def read(self, start: int, count: int) -> Array:
        """Return complex64 ``[channel, count]``."""
        ...


def component_type(name: str) -> np.dtype:
    """Return the type of I and of Q in a SigMF datatype. Left out, the byte order is little.

    >>> component_type("ci16"), component_type("cf32_be")
    (dtype('int16'), dtype('>f4'))
    """
    match = re.fullmatch(r"([cr])(f32|f64|i32|i16|i8|u32|u16|u8)(_le|_be)?", name.lower())
    if not match:
        raise CaptureError(f"unknown sample format {name!r}; use ci16, cf32, cf64, ci8 or cu8")
    if match[1] == "r":
        raise CaptureError(f"the format {name} holds real samples only; a receiver needs I and Q")
    order = ">" if match[3] == "_be" else "<"
    return np.dtype(f"{order}{match[2][0]}{int(match[2][1:]) // 8}")


def to_full_scale(values: Array) -> Array:
    """Return real `values` as float32, with an integer type's range mapped to -1 to 1."""
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = values.astype(np.float32)
    if values.dtype.kind in "iu":
        half = np.float32(2.0 ** (8 * values.dtype.itemsize - 1))
        if values.dtype.kind == "u":
            scaled -= half
        scaled *= 1 / half
    return scaled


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

    def read(self, start: int, count: int) -> Array:
        width = 2 * self.channels
        offset = self.offset + start * width * self.component.itemsize
        values = np.fromfile(self.path, self.component, count * width, offset=offset)
        if len(values) < count * width:
            raise CaptureError(f"{self.path} became shorter while it was being read")
        return to_full_scale(values).view(np.complex64).reshape(count, self.channels).T


@dataclass(frozen=True, eq=False)
class ArraySamples:
    """A complex array ``[channel, sample]``."""

    values: Array

    @property
    def channels(self) -> int:
        return self.values.shape[0]

    @property
    def length(self) -> int:
        return self.values.shape[1]

    def read(self, start: int, count: int) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array(self.values[:, start : start + count], np.complex64)
