"""What every space-time scheme does."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from dsp.arrays import Array
from dsp.modulation import Constellation

if TYPE_CHECKING:
    from dsp.spacetime.linear import LinearScheme


class Scheme(ABC):
    """Turns bits into the antennas' signals, a block of `uses` channel uses at a time.

    Attributes:
        symbols: Constellation symbols' worth of bits in a block.
        tail: Blocks at the end of a frame whose bits must be zero.
    """

    name: str
    tx: int
    uses: int
    symbols: int
    tail = 0

    @property
    @abstractmethod
    def linear(self) -> "LinearScheme":
        """One block as a detector sees it, apart from the blocks around it."""

    def alphabet(self, constellation: Constellation) -> Constellation:
        """Return the points that this scheme sends for `constellation`, or refuse it."""
        return constellation

    def points(self, bits: Array, constellation: Constellation) -> Array:
        """Return the symbols ``[frame, symbol]`` that `linear` carries."""
        return constellation.map(bits)

    def send(self, bits: Array, constellation: Constellation) -> Array:
        """Return ``[frame, data use, tx]`` for a whole frame's `bits`."""
        return self.linear.encode(self.points(bits, constellation))

    def believe(self, llr: Array, constellation: Constellation) -> tuple[Array, Array]:
        """Return the mean and the variance of `send`'s output, for independent bits."""
        mean, variance = constellation.soft_symbols(llr)
        return self.linear.encode(mean), self.linear.spread(variance)

    def peak(self, constellation: Constellation) -> float:
        """Return a bound on the magnitude that one antenna sends."""
        weights = abs(self.linear.dispersion).reshape(self.linear.symbols, 2, -1).max(axis=1)
        return float(weights.sum(axis=0).max() * abs(constellation.points).max())
