"""A sliding window on an endless multi-channel signal."""

import numpy as np

from dsp.arrays import Array


class Tape:
    """Holds samples ``[channel, sample]`` from index `first` up to `end`."""

    def __init__(self, channels: int) -> None:
        self.samples = np.zeros((channels, 0), np.complex64)
        self.first = 0

    @property
    def end(self) -> int:
        return self.first + self.samples.shape[1]

    def append(self, *pieces: Array, keep_from: int) -> None:
        """Add `pieces` at the end, and forget all before the index `keep_from`."""
        dropped = int(np.clip(keep_from - self.first, 0, self.samples.shape[1]))
        parts = [self.samples[:, dropped:], *pieces]
        shape = len(self.samples), sum(part.shape[1] for part in parts)
        self.samples = np.concatenate(parts, axis=1, out=np.empty(shape, np.complex64))
        self.first += dropped

    def _holds(self, start: int, count: int) -> bool:
        return self.first <= start and start + count <= self.end

    def view(self, start: int, count: int) -> Array:
        """Return what `read` does, but share the memory where that is possible."""
        if self._holds(start, count):
            return self.samples[:, start - self.first : start - self.first + count]
        return self.read(start, count)

    def read(self, start: int, count: int) -> Array:
        """Return a copy of `count` samples from `start`, with zeros outside what is held."""
        if self._holds(start, count):
            return self.view(start, count).copy()
        piece = np.zeros((len(self.samples), count), np.complex64)
        low, high = max(start, self.first), min(start + count, self.end)
        if high > low:
            piece[:, low - start : high - start] = self.samples[
                :, low - self.first : high - self.first
            ]
        return piece
