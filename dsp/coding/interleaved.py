"""Any code behind a bit interleaver."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp._vector.arithmetic import LLR_LIMIT
from dsp.arrays import Array
from dsp.coding.interface import Code
from dsp.errors import SetupError
from dsp.seeding import Stream, stable_words


@dataclass(frozen=True)
class InterleavedCode:
    """Fills a frame with one codeword in a random order, and zeros if it falls short.

    Attributes:
        room: The frame's capacity in bits, under its released name.
        seed: Picks the order. With None, the codeword is sent as it is.
    """

    code: Code
    room: int
    seed: int | None = 0

    def __post_init__(self) -> None:
        if self.information_bits < 1:
            raise SetupError(
                f"a frame of {self.room} bits has no room beside the code's tail: raise frame.uses"
            )

    @property
    def information_bits(self) -> int:
        return self.code.information_bits(self.room)

    @cached_property
    def order(self) -> Array:
        """For each bit sent, its place in the codeword."""
        if self.seed is None:
            return np.arange(self.room)
        keys = stable_words(self.seed, Stream.INTERLEAVER, np.zeros(1), self.room)[0]
        order = np.argsort(keys)  # several times faster, and the same unless two keys are equal
        return order if np.diff(keys[order]).all() else np.argsort(keys, kind="stable")

    @cached_property
    def _places(self) -> Array:
        places = np.empty_like(self.order)
        places[self.order] = np.arange(self.room)
        return places[: self.code.coded_bits(self.information_bits)]

    def _interleave(self, coded: Array, padding: float) -> Array:
        if spare := self.room - coded.shape[1]:
            coded = np.pad(coded, ((0, 0), (0, spare)), constant_values=padding)
        return coded.take(self.order, axis=1)

    def encode(self, bits: Array) -> Array:
        """Return ``[frame, sent bit]`` for `bits` ``[frame, information bit]``."""
        return self._interleave(self.code.encode(bits), 0)

    def decode(self, llr: Array, exact: bool = True) -> tuple[Array, Array]:
        """Return the information bits' posterior LLRs, and the sent bits' extrinsic ones."""
        information, extrinsic = self.code.decode(llr.take(self._places, axis=1), exact)
        return information, self._interleave(extrinsic, float(LLR_LIMIT))
