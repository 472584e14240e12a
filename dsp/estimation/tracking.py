"""Decision-directed tracking: predict, detect, and learn from the decision, block by block."""

from typing import Protocol

import numpy as np

from dsp.arrays import Array, power
from dsp.estimation.demodulator import Demodulator, gather_blocks
from dsp.estimation.observation import Estimate, Observation


class Tracker(Protocol):
    """A causal channel filter over a group of frames."""

    def predict(self, uses: int) -> tuple[Array, Array]:
        """Return the next uses' mean ``[frame, use, rx, tx]`` and variance ``[frame, 1]``."""
        ...

    def update(self, heard: Array, sent: Array, noise: Array) -> Array:
        """Take in the next uses, and return the estimate just after each."""
        ...


def doubt(channel: Array, variance: Array) -> Array:
    """Return ``[frame, use]``: the power per antenna that uncertain symbols leave unexplained."""
    return np.einsum("furt,fut->fu", power(channel), variance) / channel.shape[2]


def track(
    observation: Observation,
    demodulator: Demodulator,
    tracker: Tracker,
    noise_variance: float,
    blocks_at_once: int = 1,
) -> Estimate:
    """Run `tracker` through the frames on soft decisions, and return its predictions."""
    samples, layout = observation.samples, observation.layout
    frames, uses, rx = samples.shape
    mean = np.empty((frames, uses, rx, layout.tx), np.complex64)
    variance = np.empty((frames, uses), np.float32)
    sent = np.tile(layout.known, (frames, 1, 1))
    noise = np.full((frames, uses), noise_variance)

    def learn(span: slice) -> Array:
        return tracker.update(samples[:, span], sent[:, span], noise[:, span])

    done = 0
    for first in range(0, layout.blocks + blocks_at_once, blocks_at_once):
        data = layout.data_uses[first : first + blocks_at_once]
        low = int(data[0, 0]) if len(data) else uses
        if low > done:
            mean[:, done:low] = learn(slice(done, low))
            variance[:, done:low] = tracker.predict(0)[1]
        if len(data):
            done = int(data[-1, -1]) + 1
            span = slice(low, done)
            mean[:, span], variance[:, span] = tracker.predict(done - low)
            predicted = Estimate(mean[:, span], variance[:, span], noise_variance)
            llr = demodulator.detector.detect(
                gather_blocks(samples[:, span], predicted, data - low)
            )
            where = data.ravel()
            sent[:, where], spread = demodulator.soft_data(llr.reshape(frames, -1))
            noise[:, where] += doubt(mean[:, where], spread)
            learn(span)
    return Estimate(mean, variance, noise_variance)
