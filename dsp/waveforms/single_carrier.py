"""The single-carrier waveform."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Array, frames_per_group
from dsp.framing.frame import FrameFormat
from dsp.framing.payload import Payload
from dsp.modulation import Pulse
from dsp.waveforms.interface import Places, Waveform


@dataclass(frozen=True, eq=False)
class SingleCarrier(Waveform):
    """Pulse-shaped frames, one use after another, each followed by `gap` silent uses."""

    format: FrameFormat
    pulse: Pulse
    gap: int = 8

    @cached_property
    def period(self) -> int:
        return (self.format.layout.uses + self.gap) * self.pulse.samples_per_symbol

    @property
    def symbol_period(self) -> int:
        return self.pulse.samples_per_symbol

    @property
    def bandwidth(self) -> float:
        return 1.0

    @property
    def first_start(self) -> int:
        return self.pulse.delay

    @property
    def lead(self) -> int:
        return self.gap // 2 * self.symbol_period

    @cached_property
    def places(self) -> Places:
        uses = self.format.layout.uses
        return Places(np.arange(uses) * self.symbol_period, np.zeros(uses))

    @cached_property
    def amplitude(self) -> float:
        form, sps = self.format, self.pulse.samples_per_symbol
        data_peak = form.scheme.peak(form.constellation) * form.body.data_gain
        data_peak += np.abs(form.body.known[form.body.data_uses]).max()
        peak = max(data_peak, np.abs(form.layout.known).max(), form.tx**-0.5)
        overshoot = max(np.abs(self.pulse.taps[phase::sps]).sum() for phase in range(sps))
        return float(1 / (peak * overshoot))

    def length(self, frames: int) -> int:
        return frames * self.period + 2 * self.pulse.delay

    def chunks(self, payload: Payload, frames: int) -> Iterator[Array]:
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

    def demodulate(self, iq: Array, starts: Array, cfo: Array, stretch: float = 0.0) -> Array:
        spacing = self.symbol_period * (1 + stretch)
        return self.pulse.match(iq, starts, self.format.layout.uses, cfo, spacing)
