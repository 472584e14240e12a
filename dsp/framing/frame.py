"""The frame format: all that transmitter and receiver agree on at symbol rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Array
from dsp.framing.header import HEADER_USES, header_symbols
from dsp.framing.layout import Layout
from dsp.modulation import Constellation
from dsp.spacetime import LinearScheme


@dataclass(frozen=True, eq=False)
class FrameFormat:
    """A preamble, a header and a body.

    Attributes:
        body: The body's layout, which is all that a symbol-rate simulation sends.
        preamble: ``[use, tx]``.
        header: Whether a frame number follows the preamble.
    """

    scheme: LinearScheme
    constellation: Constellation
    body: Layout
    preamble: Array
    header: bool = True

    @property
    def tx(self) -> int:
        return self.scheme.tx

    @cached_property
    def layout(self) -> Layout:
        """The layout of the whole frame."""
        return self.body.after(self.preamble, HEADER_USES if self.header else 0)

    @property
    def header_uses(self) -> slice:
        return slice(len(self.preamble), self.layout.uses - self.body.uses)

    @property
    def block_bits(self) -> int:
        """Bits that one space-time block carries."""
        return self.scheme.symbols * self.constellation.bits

    @property
    def payload_bits(self) -> int:
        """Information bits in a frame."""
        return self.body.blocks * self.block_bits

    def symbols(self, payload: Array) -> Array:
        """Return the constellation points ``[frame, symbol]`` for `payload` ``[frame, bit]``."""
        return self.constellation.map(payload)

    def bodies(self, payload: Array) -> Array:
        """Return ``[frame, use, tx]``: data and pilots."""
        return self.body.fill(self.scheme.encode(self.symbols(payload)))

    def frames(self, payload: Array, numbers: Array) -> Array:
        """Return ``[frame, use, tx]``: preamble, header and body."""
        parts = [np.broadcast_to(self.preamble, (len(payload), *self.preamble.shape))]
        if self.header:
            parts.append(header_symbols(numbers, self.tx))
        return np.concatenate([*parts, self.bodies(payload)], axis=1, dtype=np.complex64)
