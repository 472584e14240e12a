"""A capture file as a radio."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Array
from radios.errors import CaptureError
from radios.files.samples import Samples
from radios.interface import CHUNK, CaptureInfo, Radio, Segment


@dataclass(frozen=True)
class StoredSegment:
    """A `Segment` on disk."""

    samples: Samples
    frames: int | None = None
    cycle: int | None = None


@dataclass
class CaptureFile(Radio):
    """An opened capture.

    Attributes:
        format: The container and the sample type, for people to read.
        provenance: What a recording of ours says of itself: ``source``, ``link`` and ``seed``.
    """

    path: Path
    format: str
    stored: list[StoredSegment]
    info: CaptureInfo
    provenance: dict[str, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.samples:
            raise CaptureError(f"{self.path} is empty: it holds no samples")

    @property
    def samples(self) -> int:
        """On each channel."""
        return sum(part.samples.length for part in self.stored)

    def segments(self) -> Iterator[Segment]:
        first = 0
        for part in self.stored:
            length = part.samples.length
            yield Segment(self._chunks(part.samples, first), length, part.frames, part.cycle)
            first += length

    def _chunks(self, samples: Samples, first: int) -> Iterator[Array]:
        for start in range(0, samples.length, CHUNK):
            chunk = np.ascontiguousarray(samples.read(start, min(CHUNK, samples.length - start)))
            if not np.isfinite(chunk.view(np.float32)).all():
                where = first + start + int(np.argmin(np.isfinite(chunk).all(axis=0)))
                raise CaptureError(
                    f"{self.path} has a NaN or an infinite value at sample {where}, read as "
                    f"{self.format}: check the format, or mend the file"
                )
            yield chunk
