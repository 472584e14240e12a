"""Terminated feed-forward convolutional codes."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dsp.arrays import Array
from dsp.coding._bcjr import bcjr
from dsp.coding._windows import in_windows
from dsp.errors import SetupError

MAX_MEMORY = 10
MAX_GENERATORS = 8


@dataclass(frozen=True)
class ConvolutionalCode:
    """A code of rate ``1 / len(generators)`` that starts and ends in the zero state.

    A generator's most significant bit taps the newest input, as in MATLAB's ``poly2trellis``.

    >>> ConvolutionalCode.from_octal("5,7").encode(np.array([[1, 0, 1]]))
    array([[1, 1, 0, 1, 0, 0, 0, 1, 1, 1]], dtype=uint8)
    """

    generators: tuple[int, ...]

    def __post_init__(self) -> None:
        if not 2 <= len(self.generators) <= MAX_GENERATORS or min(self.generators) < 1:
            raise SetupError(
                f'a code needs 2 to {MAX_GENERATORS} generators above zero, such as "133,171"'
            )
        if not 1 <= self.memory <= MAX_MEMORY:
            raise SetupError(
                f"these generators give a memory of {self.memory} bits; use 1 to {MAX_MEMORY}"
            )

    @classmethod
    def from_octal(cls, text: str) -> "ConvolutionalCode":
        """Return the code for generators written like ``"133,171"``."""
        try:
            generators = tuple(int(part, 8) for part in text.split(","))
        except ValueError:
            raise SetupError(
                f'{text!r} is not a list of octal generators; write "5,7" or "133,171", '
                'or else "ldpc" or "none"'
            ) from None
        return cls(generators)

    @property
    def memory(self) -> int:
        return max(self.generators).bit_length() - 1

    def information_bits(self, room: int) -> int:
        """Return the most information bits whose codeword, tail included, fits in `room` bits."""
        return room // len(self.generators) - self.memory

    def coded_bits(self, information_bits: int) -> int:
        return (information_bits + self.memory) * len(self.generators)

    def encode(self, bits: Array) -> Array:
        """Return codewords ``[frame, coded bit]`` for `bits` ``[frame, bit]``."""
        frames, count = bits.shape
        coded = np.zeros((len(self.generators), frames, count + self.memory), np.uint8)
        source = bits.astype(np.uint8)
        for output, taps in zip(coded, self.generators, strict=True):
            for age in range(self.memory + 1):
                if taps >> (self.memory - age) & 1:
                    output[:, age : age + count] ^= source
        return np.stack(list(coded), axis=-1).reshape(frames, -1)

    @cached_property
    def output_words(self) -> Array:
        """The outputs, first one most significant, for each content of the shift register."""
        register = np.arange(2 << self.memory)
        words = np.zeros_like(register)
        for taps in self.generators:
            words = 2 * words + (np.bitwise_count(register & taps) & 1)
        return words

    def decode(self, llr: Array, exact: bool = True) -> tuple[Array, Array]:
        """Run the BCJR algorithm: log-MAP, or max-log unless `exact`.

        Args:
            llr: ``[frame, coded bit]``.

        Returns:
            Posterior LLRs of the information bits, ``[frame, bit]``, and extrinsic LLRs of the
            coded bits, ``[frame, coded bit]``.
        """
        outputs = len(self.generators)
        if llr.ndim != 2 or llr.shape[1] % outputs or not llr.size:
            raise SetupError(f"LLRs must be [frame, a multiple of {outputs}], not {llr.shape}")
        whole = partial(bcjr, words=self.output_words, outputs=outputs, exact=exact)
        information, extrinsic = in_windows(whole, llr, outputs, self.memory)
        return information[:, : -self.memory], extrinsic
