"""What every detector takes and gives."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dsp.arrays import Array


@dataclass(frozen=True)
class Blocks:
    """Received space-time blocks, with the estimate of their channel.

    Attributes:
        received: ``[block, use, rx]``.
        channel: ``[block, use, rx, tx]``, the estimate's mean.
        noise_variance: ``[block]``, or one value for all.
        error_variance: ``[block]``, or one value: the estimate's error on each path.
    """

    received: Array
    channel: Array
    noise_variance: Array | float
    error_variance: Array | float = 0.0

    @classmethod
    def of_vectors(cls, y: Array, h: Array, noise_variance: Array | float) -> "Blocks":
        """Return ``y = H x + n``, for ``x`` of unit energy, as blocks of the scheme ``mux``."""
        batch, (rx, streams) = y.shape[:-1], h.shape[-2:]
        channel = np.broadcast_to(h * streams**0.5, (*batch, rx, streams))  # mux shares its power
        noise = np.broadcast_to(noise_variance, batch).ravel()
        return cls(y.reshape(-1, 1, rx), channel.reshape(-1, 1, rx, streams), noise)

    def only(self, rows: Array | slice) -> "Blocks":
        """Return the blocks that `rows` selects."""
        index = rows if isinstance(rows, slice) else np.arange(len(self))[rows]

        def picked(values: Array) -> Array:
            return values[index] if isinstance(index, slice) else values.take(index, axis=0)

        noise, error = (
            picked(np.asarray(values)) if np.size(values) > 1 else values
            for values in (self.noise_variance, self.error_variance)
        )
        return Blocks(picked(self.received), picked(self.channel), noise, error)

    def __len__(self) -> int:
        return len(self.received)


class Detector(Protocol):
    def detect(self, blocks: Blocks, priors: Array | None = None) -> Array:
        """Return extrinsic LLRs ``[block, bit]``, given prior LLRs of the same shape or none."""
        ...
