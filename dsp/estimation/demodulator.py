"""The detector applied to frames, and its LLRs turned back into a transmitted signal."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Array
from dsp.detection import Blocks, Detector
from dsp.estimation.observation import Estimate, Observation
from dsp.frames import at_uses, through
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


def gather_blocks(
    observation: Observation, estimate: Estimate, uses: Array | None = None
) -> Blocks:
    """Return every frame's blocks at `uses` ``[block, use in block]``, by default all of them.

    Overlay pilots are subtracted, so that a detector sees the data alone.
    """
    samples, layout = observation.samples, observation.layout
    uses = layout.data_uses if uses is None else uses
    frames, length, rx = samples.shape
    heard = at_uses(samples, uses.ravel())
    if estimate.interference is not None:
        heard = heard - at_uses(estimate.interference, uses.ravel())
    channel = at_uses(estimate.everywhere(frames, length), uses.ravel())
    noise: Array | float = estimate.noise_variance
    variance = estimate.variance
    if np.ndim(variance):
        variance = np.broadcast_to(variance, (frames, length))[:, uses[:, 0]].ravel()
    if share := layout.overlay_share:
        heard = heard - through(channel, layout.known[uses.ravel()])
        channel = channel * np.float32(layout.data_gain)
        noise, variance = noise + share * variance, (1 - share) * variance
    shape = (-1, uses.shape[1], rx)
    return Blocks(heard.reshape(shape), channel.reshape(*shape, channel.shape[-1]), noise, variance)


@dataclass(frozen=True)
class Demodulator:
    """A detector, and the frame format that it works on.

    Attributes:
        block_detector: Decides single blocks for a tracker, where `detector` needs whole frames.
    """

    format: FrameFormat
    detector: Detector
    block_detector: Detector | None = None

    def detect(
        self, observation: Observation, estimate: Estimate, priors: Array | None = None
    ) -> Array:
        """Return extrinsic LLRs ``[frame, bit]``. An aware detector gets the posterior."""
        aware = getattr(self.detector, "aware", False)
        blocks = gather_blocks(observation, estimate.posterior() if aware else estimate)
        by_block = None if priors is None else priors.reshape(len(blocks), -1)
        return self.detector.detect(blocks, by_block).reshape(len(observation.samples), -1)

    def decide(self, blocks: Blocks, soft: bool) -> tuple[Array, Array | None]:
        """Return what each block held, ``[block, use, tx]``, judged alone.

        With `soft`, that is a mean, and its variance comes second.
        """
        linear, constellation = self.format.scheme.linear, self.format.constellation
        llr = (self.block_detector or self.detector).detect(blocks)
        if soft:
            return linear.believe(llr, constellation)
        return linear.send(llr < 0, constellation), None

    def hard_signal(self, llr: Array, layout: Layout) -> Array:
        """Return the likeliest whole frames ``[frame, use, tx]``."""
        return layout.fill(self.format.scheme.send(llr < 0, self.format.constellation))

    def soft_signal(self, llr: Array, layout: Layout) -> SoftSignal:
        """Return the belief about whole frames."""
        mean, variance = self.format.scheme.believe(llr, self.format.constellation)
        spread = np.zeros((len(llr), layout.uses, layout.tx), np.float32)
        spread[:, layout.data_uses.ravel()] = variance * np.float32(1 - layout.overlay_share)
        return SoftSignal(layout.fill(mean), spread, llr)
