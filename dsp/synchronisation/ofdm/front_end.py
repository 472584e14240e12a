"""OFDM in chunks of IQ to groups of frames."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from dsp.arrays import Array, power
from dsp.estimation import Observation
from dsp.framing import Payload
from dsp.synchronisation.interface import FrameGroup
from dsp.synchronisation.knowledge import Clock
from dsp.synchronisation.ofdm.air import hear
from dsp.synchronisation.ofdm.finder import Cutting, OfdmFinder
from dsp.synchronisation.ofdm.offsets import Turning, prefix_cfo
from dsp.synchronisation.ofdm.sounding import Sounder, amplified, is_even
from dsp.synchronisation.ofdm.timing import Arrivals, in_step
from dsp.synchronisation.slabs import Slab, SlabFrontEnd, frames_per_slab
from dsp.waveforms import Ofdm

_SHORTEST_PREFIX = 2  # that shows the carrier offset
_ROTATIONS = (0.45, 0.12)  # cycles per symbol that are left to find, without that and with it
_DC_MEMORY = 0.75  # from group to group
_LEAK_NOTICE = (0.1, 1e-3)  # of the noise, which holds the leak too, and of the signal


@dataclass(frozen=True, eq=False)
class _Frames:
    """The live channels ``[rx, frame, sample]`` at level 1, and where each frame was sighted.

    At equal levels float32 can square them, and no channel drowns the others.

    Attributes:
        dc, level: ``[rx]``, of all channels. A dead one's level is 0.
    """

    pieces: Array
    dc: Array
    level: Array
    starts: Array
    cfo: Array


class OfdmFrontEnd(SlabFrontEnd[_Frames]):
    """Finds the frames in one contiguous capture; removes timing, carrier, clock, phase and DC.

    It takes the arguments of `FrontEnd`, and needs no `payload`.
    """

    def __init__(
        self,
        waveform: Ofdm,
        rx: int,
        max_cfo: float,
        false_alarms: float = 1e-9,
        payload: Payload | None = None,
    ) -> None:
        super().__init__()
        self._waveform = waveform
        self._finder = OfdmFinder(waveform, rx, max_cfo, false_alarms)
        self._dc_sum, self._dc_count = np.zeros(rx, complex), 0.0

    @property
    def notices(self) -> list[str]:
        if "leak" not in self.known.latest:
            return []
        return [
            "echoes outlast the prefix, and what they leak counts as noise: "
            "raise ofdm.prefix and ofdm.fft, or lower radio.sample_rate"
        ]

    def _cut(self, chunks: Iterable[Array]) -> Iterator[_Frames]:
        whole = (cutting for cutting in self._finder.cuttings(chunks) if cutting.whole)
        size = frames_per_slab(self._waveform.format.layout.uses)
        while cuttings := list(islice(whole, size)):
            yield self._levelled(cuttings)

    def _dc(self, mean: Array, level: Array, count: int) -> Array:
        """Return the mean of the recent frames, as far as the signal cannot have caused it."""
        self._dc_sum = _DC_MEMORY * self._dc_sum + count * mean
        self._dc_count = _DC_MEMORY * self._dc_count + count
        mean = self._dc_sum / self._dc_count
        return mean * np.maximum(1 - 2 * level**2 / (self._dc_count * power(mean) + 1e-300), 0)

    def _levelled(self, cuttings: list[Cutting]) -> _Frames:
        pieces, margin = np.stack([each.iq for each in cuttings], axis=1), self._finder.margin
        parts = pieces.view(np.float32)
        peak = np.maximum(parts.max(axis=(1, 2)), -parts.min(axis=(1, 2))).clip(1e-35)
        parts *= 1 / peak[:, None, None]
        inner = pieces[..., margin:-margin]
        mean = (inner @ np.ones(inner.shape[2], np.complex64)).mean(axis=1) / inner.shape[2]
        pieces -= mean[:, None, None]
        deviation = np.sqrt(np.vecdot(inner, inner).real.mean(axis=1, dtype=float) / inner.shape[2])
        level, mean = deviation * peak, mean.astype(complex) * peak
        live = (level > 1e-9 * level.max()) & (deviation > 1e-6 * np.abs(mean) / peak)
        dc = self._dc(mean, level, inner[0].size)
        pieces = pieces if live.all() else pieces[live]
        pieces += ((mean - dc) / peak).astype(np.complex64)[live, None, None]
        parts = pieces.view(np.float32)
        parts *= (1 / deviation[live]).astype(np.float32)[:, None, None]
        starts, cfo = np.array([(each.sighting.start, each.sighting.cfo) for each in cuttings]).T
        return _Frames(pieces, dc, level * live, starts, cfo)

    def _quiet(self, pieces: Array) -> Array:
        """Return ``[rx]``, the power beside the frames, on the scale of a use."""
        margin, grid = self._finder.margin, self._waveform.grid
        before = pieces[..., margin - grid.fft // 2 - grid.prefix // 2 : margin - grid.prefix // 2]
        return np.var(before, axis=2).mean(axis=1) * len(grid.carriers) / grid.fft

    def _synchronised(self, frames: _Frames, clock: Clock) -> tuple[Array, Array, Array, float]:
        """Return the frames ``[frame, use, rx]``, their starts and offsets, and the leak."""
        waveform, margin, grid = self._waveform, self._finder.margin, self._waveform.grid
        pieces, sighted, cfo = frames.pieces, frames.starts, frames.cfo
        iq = pieces.reshape(len(pieces), -1)
        origins = margin + pieces.shape[2] * np.arange(len(sighted))
        if has_prefix := grid.prefix >= _SHORTEST_PREFIX:
            cfo = prefix_cfo(pieces[..., margin:], grid, cfo)
        assumed = clock.stretch
        rough = waveform.demodulate(iq, origins, cfo, assumed)
        turning, arrivals = Turning(rough, waveform.format.layout), Arrivals(rough, waveform)
        further, variance = turning.stretch(turning.rotation(0.0, _ROTATIONS[has_prefix]))
        clock.add(assumed + further, variance)
        shifts = arrivals.strongest()
        if waveform.format.header:  # so the frames are ours, and a period apart
            starts = in_step(clock, sighted + shifts, waveform.period, arrivals.wander(shifts))
            shifts = starts - sighted
        stretch = clock.stretch
        cfo = cfo + turning.rotation(stretch - assumed, _ROTATIONS[has_prefix]) / grid.symbol_period
        early, leak = arrivals.window(shifts)
        samples = waveform.demodulate(iq, origins + shifts, cfo, stretch, early)
        return samples, sighted + shifts, cfo, leak

    def _prepare(self, slab: Slab[_Frames]) -> FrameGroup:
        form, frames = self._waveform.format, len(slab.frames.starts)
        pieces, dc, level = slab.frames.pieces, slab.frames.dc, slab.frames.level
        samples, starts, cfo, leak = self._synchronised(slab.frames, slab.known.clock)
        sounding = Sounder(form, slab.index, slab.known.latest).sound(samples, level)
        live = level > 0
        heard = hear(sounding, form, self._quiet(pieces) * (sounding.scale * level[live]) ** 2)
        gains = np.sqrt(heard.balance / heard.signal.mean())
        whole = amplified(sounding.samples, gains)
        if not live.all():
            samples, whole = whole, np.zeros((frames, form.layout.uses, len(live)), np.complex64)
            whole[..., live] = samples
        scale = np.zeros(len(live))
        scale[live] = gains * sounding.scale
        unit = float(np.exp(-np.log(sounding.scale**2 * heard.balance).mean()))
        disturbance = np.sum(heard.noise + heard.report.interference) / heard.signal.sum()
        if leak > max(_LEAK_NOTICE[0] * disturbance, _LEAK_NOTICE[1]):
            slab.known.latest["leak"] = leak
        spectra = sounding.spectra.scaled(float(np.mean(gains**2)))
        return FrameGroup(
            Observation(whole, form.layout, spectra=spectra if is_even(heard.balance) else None),
            np.tile(scale, (frames, 1)),
            starts,
            cfo,
            cfo,
            heard.signal * unit,
            heard.noise * unit,
            np.tile(dc, (frames, 1)),
            None,
            replace(heard.report, interference=heard.report.interference * unit),
            heard.header,
        )
