"""The detector applied to frames, and its LLRs turned back into a transmitted signal."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Array
from dsp.detection import Blocks, Detector
from dsp.estimation.observation import Estimate, Observation
from dsp.framing import FrameFormat, Layout


@dataclass(frozen=True, eq=False)
class SoftSignal:
    """A belief about what was sent, training included.

    Attributes:
        mean: ``[frame, use, tx]``; zero in the header.
        variance: ``[frame, use, tx]``; zero in the training and the header.
        llr: ``[frame, bit]``, the posterior LLRs that the belief comes from.
    """

    mean: Array
    variance: Array
    llr: Array


def gather_blocks(samples: Array, estimate: Estimate, uses: Array) -> Blocks:
    """Return the blocks at `uses` ``[block, use in block]`` of every frame, frame by frame."""
    frames, length, rx = samples.shape
    shape = (-1, uses.shape[1], rx)
    channel = estimate.everywhere(frames, length).take(uses.ravel(), axis=1)
    variance = estimate.variance
    if np.ndim(variance):
        variance = np.broadcast_to(variance, (frames, length)).take(uses[:, 0], axis=1).ravel()
    return Blocks(
        samples.take(uses.ravel(), axis=1).reshape(shape),
        channel.reshape(*shape, channel.shape[-1]),
        estimate.noise_variance,
        variance,
    )


@dataclass(frozen=True)
class Demodulator:
    """A detector, and the frame format that it works on."""

    format: FrameFormat
    detector: Detector

    def detect(
        self, observation: Observation, estimate: Estimate, priors: Array | None = None
    ) -> Array:
        """Return extrinsic LLRs ``[frame, bit]``."""
        blocks = gather_blocks(observation.samples, estimate, observation.layout.data_uses)
        by_block = None if priors is None else priors.reshape(len(blocks), -1)
        return self.detector.detect(blocks, by_block).reshape(len(observation.samples), -1)

    def hard_data(self, llr: Array) -> Array:
        """Return the likeliest ``[frame, data use, tx]`` for `llr` ``[frame, bit]``."""
        return self.format.scheme.encode(self.format.constellation.map(llr < 0))

    def soft_data(self, llr: Array) -> tuple[Array, Array]:
        """Return the mean and the variance, each ``[frame, data use, tx]``."""
        mean, variance = self.format.constellation.soft_symbols(llr)
        return self.format.scheme.encode(mean), self.format.scheme.spread(variance)

    def soft_signal(self, llr: Array, layout: Layout) -> SoftSignal:
        """Return the belief about whole frames."""
        mean, variance = self.soft_data(llr)
        spread = np.zeros((len(llr), layout.uses, layout.tx), np.float32)
        spread[:, layout.data_uses.ravel()] = variance
        return SoftSignal(layout.fill(mean), spread, llr)
