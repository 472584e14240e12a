"""IQ in chunks to groups of symbol-rate frames."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from dsp.arrays import Array, frames_per_group
from dsp.equalisation.echoes import TAIL
from dsp.estimation import Observation
from dsp.framing import Payload
from dsp.synchronisation.clock import ClockTracker
from dsp.synchronisation.finder import FoundFrame, FrameFinder
from dsp.synchronisation.interface import FrameGroup
from dsp.synchronisation.levels import PreambleLevels, level_clean, level_rough
from dsp.synchronisation.refinement import hear
from dsp.waveforms import SingleCarrier

_SLACK = 16  # symbols by which the strongest path may move


class FrontEnd:
    """Finds the frames in one contiguous capture, and removes timing, carrier, clock and DC.

    Args:
        rx: Channels in the capture.
        max_cfo: The largest carrier offset to search, in cycles per sample. It is cut to what
            leaves the signal inside the sampled band.
        false_alarms: The chance, for each sample of noise, of finding a frame there.
        payload: What was sent. It serves only to tell a preamble from data that imitates it.
    """

    def __init__(
        self,
        waveform: SingleCarrier,
        rx: int,
        max_cfo: float,
        false_alarms: float = 1e-9,
        payload: Payload | None = None,
    ) -> None:
        self._waveform, self._pulse = waveform, waveform.pulse
        sps = self._pulse.samples_per_symbol
        widest = max((sps - 1 - self._pulse.rolloff) / 2, 0.25)
        bits = payload.fixed if payload else None
        self._finder = FrameFinder(waveform, rx, min(max_cfo * sps, widest), false_alarms, bits)
        self._identity = object()
        self._clock = ClockTracker(waveform, self._finder.regular)

    @property
    def clock_ppm(self) -> float | None:
        """How much faster the transmitter's clock runs, once that is known within 5 ppm."""
        return -1e6 * self._clock.stretch if self._clock.deviation < 5e-6 else None

    @property
    def notices(self) -> list[str]:
        """What the reader should know of how the frames were found."""
        aligner = self._finder.aligner
        if aligner is None or aligner.tie is None:
            return []
        return [
            f"two alignments of the frames, {aligner.tie:,} symbols apart, fit alike, because the "
            "data holds the preamble too. The earlier one was taken, and may be wrong: give the "
            "right link.payload_bits, add any known symbols to frame.preamble, or capture the "
            "start or the end of the transmission"
        ]

    def groups(self, chunks: Iterable[Array]) -> Iterator[FrameGroup]:
        """Yield the complete frames in `chunks` of IQ ``[rx, sample]``, however they are cut."""
        size = frames_per_group(self._waveform.format.layout.uses)
        waiting: list[FoundFrame] = []
        for frame in self._found(chunks):
            waiting.append(frame)
            if len(waiting) == size:
                yield self._prepare(waiting)
                waiting = []
        if waiting:
            yield self._prepare(waiting)

    def _found(self, chunks: Iterable[Array]) -> Iterator[FoundFrame]:
        for chunk in chunks:
            yield from self._finder.push(chunk)
        yield from self._finder.finish()

    def _prepare(self, frames: list[FoundFrame]) -> FrameGroup:
        form, preamble = self._waveform.format, self._finder.preamble
        sps, uses = self._pulse.samples_per_symbol, form.layout.uses
        pieces, local, unit = _side_by_side(frames)
        iq = pieces.reshape(len(pieces), -1)
        starts = np.array([frame.start for frame in frames])
        cfo = np.array([frame.cfo for frame in frames])

        heard = hear(iq, self._pulse, local, cfo, preamble.uses)
        levels = PreambleLevels.of(preamble, form, heard, cfo)
        rough = levels.rough
        # Echoes and interference would pass for DC in a preamble.
        dc = np.tile(iq.mean(axis=1), (len(frames), 1)) if rough else levels.dc(self._pulse, cfo)
        pieces -= dc.T[..., None].astype(np.complex64)
        snr, rescue = levels.snr.sum(axis=1), self._finder.rescue
        if rough and rescue:
            shift = self._clock.onto_grid(starts, rescue.delays(heard), snr)
        else:
            shift = self._clock.update(iq, local, starts, cfo, snr)
        spacing = sps * (1 + self._clock.stretch)
        after = self._pulse.match(iq, local + shift, uses + TAIL, cfo / sps, spacing)

        done = (level_rough if rough else level_clean)(after, cfo, levels, self._waveform)
        samples, air = done.samples, done.air
        return FrameGroup(
            Observation(
                np.ascontiguousarray(samples[:, :uses]), form.layout, tail=samples[:, uses:].copy()
            ),
            done.scale / unit,
            starts + shift,
            cfo / sps + done.residual_cfo / spacing,
            cfo / sps + done.removed_cfo / spacing,
            done.signal * unit**2,
            done.noise * unit**2,
            dc * unit,
            self._identity,
            air and replace(air, interference=air.interference * unit**2),
            done.header,
            rough * _SLACK * sps,
        )


def _side_by_side(frames: list[FoundFrame]) -> tuple[Array, Array, float]:
    """Return IQ ``[rx, frame, sample]``, the starts in its rows laid end to end, and its unit."""
    pieces = np.stack([frame.iq for frame in frames], axis=1)
    parts = pieces.view(np.float32)
    unit = float(max(parts.max(), -parts.min(), 1e-38))  # so that float32 can square any level
    parts *= np.float32(1 / unit)
    within = np.array([frame.start - frame.origin for frame in frames])
    return pieces, within + pieces.shape[2] * np.arange(len(frames)), unit
