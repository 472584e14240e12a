"""Frames as IQ samples."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Array, frames_per_group
from dsp.framing.frame import FrameFormat
from dsp.framing.payload import Payload
from dsp.modulation import Pulse


@dataclass(frozen=True, eq=False)
class Waveform:
    """Pulse-shaped frames, each followed by `gap` silent uses.

    Frame ``n`` has its `start` at the sample ``pulse.delay + n * period``. No sample's magnitude
    exceeds 1, whatever the payload.
    """

    format: FrameFormat
    pulse: Pulse
    gap: int = 8

    @property
    def period(self) -> int:
        """Samples from one frame to the next."""
        return (self.format.layout.uses + self.gap) * self.pulse.samples_per_symbol

    @cached_property
    def amplitude(self) -> float:
        """The RMS value of a frame, summed in power over the antennas."""
        form, sps = self.format, self.pulse.samples_per_symbol
        data_peak = form.scheme.peak(form.constellation) * form.body.data_gain
        data_peak += np.abs(form.body.known[form.body.data_uses]).max()
        peak = max(data_peak, np.abs(form.layout.known).max(), form.tx**-0.5)
        overshoot = max(np.abs(self.pulse.taps[phase::sps]).sum() for phase in range(sps))
        return float(1 / (peak * overshoot))

    def length(self, frames: int) -> int:
        """Return the number of samples that `chunks` gives."""
        return frames * self.period + 2 * self.pulse.delay

    def chunks(self, payload: Payload, frames: int) -> Iterator[Array]:
        """Yield IQ ``[tx, sample]`` for the frames numbered 0 to ``frames - 1``."""
        overlap = 2 * self.pulse.delay
        tail = np.zeros((self.format.tx, overlap), np.complex64)
        group = frames_per_group(self.format.layout.uses)
        for first in range(0, frames, group):
            numbers = np.arange(first, min(first + group, frames))
            symbols = self.format.frames(payload.of(numbers), numbers) * np.float32(self.amplitude)
            spaced = np.pad(symbols, ((0, 0), (0, self.gap), (0, 0)))
            iq = self.pulse.shape(spaced.reshape(-1, self.format.tx))
            iq[:, :overlap] += tail
            tail = iq[:, -overlap:]
            yield iq[:, :-overlap]
        yield tail

    def cycle(self, payload: Payload, frames: int) -> Array:
        """Return IQ ``[tx, frames * period]`` that repeats without a seam."""
        iq = np.concatenate(list(self.chunks(payload, frames)), axis=1)
        length = frames * self.period
        iq[:, : iq.shape[1] - length] += iq[:, length:]
        return iq[:, :length]
