"""The bits that frames carry."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Array
from dsp.framing.header import FRAME_NUMBERS
from dsp.seeding import Stream, stable_bits


@dataclass(frozen=True, eq=False)
class Payload:
    """`bits` bits for each frame: `fixed` if given, else drawn from the seed and frame number."""

    bits: int
    seed: int = 0
    fixed: Array | None = None

    def of(self, numbers: Array) -> Array:
        """Return uint8 ``[frame, bit]`` for the frames with these `numbers`."""
        if self.fixed is not None:
            return np.tile(self.fixed, (len(numbers), 1))
        return stable_bits(self.seed, Stream.PAYLOAD, numbers % FRAME_NUMBERS, self.bits)
