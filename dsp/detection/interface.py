"""What every detector takes and gives."""

from dataclasses import dataclass
from typing import Protocol

from dsp.arrays import Array


@dataclass(frozen=True)
class Blocks:
    """Received space-time blocks, with what is believed of their channel.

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

    def __len__(self) -> int:
        return len(self.received)


class Detector(Protocol):
    def detect(self, blocks: Blocks, priors: Array | None = None) -> Array:
        """Return extrinsic LLRs ``[block, bit]``, given prior LLRs of the same shape or none."""
        ...
