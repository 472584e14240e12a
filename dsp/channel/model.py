"""A MIMO channel: a fading process, antenna correlation and a fixed part."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Array
from dsp.channel.correlation import TimeCorrelation
from dsp.channel.fading import Fading, line_of_sight


def _correlation_root(antennas: int, neighbours: float) -> Array:
    index = np.arange(antennas)
    values, vectors = np.linalg.eigh(neighbours ** np.abs(index[:, None] - index))
    return ((vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T).astype(np.complex64)


@dataclass(frozen=True)
class ChannelModel:
    """``H = sqrt(K / (K + 1)) H_los + sqrt(1 / (K + 1)) R_rx^(1/2) W R_tx^(1/2)``.

    ``W`` is the `fading` process, and ``R[i, j] = correlation ** |i - j|`` at each end.

    Attributes:
        k_factor: The Rician ``K`` as a power ratio, not in decibels.
    """

    fading: Fading
    tx: int
    rx: int
    k_factor: float = 0.0
    tx_correlation: float = 0.0
    rx_correlation: float = 0.0

    @property
    def correlation(self) -> TimeCorrelation | None:
        """The true correlation over time, if it has a closed form."""
        fading = self.fading.correlation
        if fading is None or (self.k_factor and fading.rotation):
            return None
        return replace(fading, fixed_share=self.k_factor / (self.k_factor + 1))

    def frames(self, rng: np.random.Generator, frames: int, uses: int) -> Array:
        """Return independent realisations ``[frame, use, rx, tx]``."""
        return self._mixed(self.fading.frames(rng, frames, uses, (self.rx, self.tx)))

    def stream(self, rng: np.random.Generator) -> Iterator[Array]:
        """Yield one realisation for ever, in pieces ``[use, rx, tx]``."""
        return map(self._mixed, self.fading.stream(rng, (self.rx, self.tx)))

    def _mixed(self, scattered: Array) -> Array:
        if self.tx_correlation or self.rx_correlation:
            root = np.kron(
                _correlation_root(self.rx, self.rx_correlation),
                _correlation_root(self.tx, self.tx_correlation),
            )
            scattered = (scattered.reshape(-1, len(root)) @ root).reshape(scattered.shape)
        if self.k_factor:
            fixed = line_of_sight((self.rx, self.tx)) * np.float32(np.sqrt(self.k_factor))
            scattered = (scattered + fixed) / np.float32(np.sqrt(self.k_factor + 1))
        return scattered
