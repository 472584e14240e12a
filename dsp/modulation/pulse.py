"""Pulse shaping and matched filtering."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp._vector.compiling import kernel
from dsp._vector.lanes import LANES, lane_sum, splat
from dsp._vector.memory import gather
from dsp.arrays import Array
from dsp.errors import SetupError

_SINC_REACH = 8  # samples on each side of a rectangle that its fractional delays take
_PHASES = 512  # fractional delays in the matched filter's table
_ROTATION_RUN = 64  # samples turned by one table before the exact phase is taken again


def root_raised_cosine(time: Array, rolloff: float) -> Array:
    """Return the unit-energy pulse at `time`, in symbols."""
    # The formula has removable poles at 0 and at 1 / (4 rolloff): step just off them.
    t = np.abs(time).astype(np.float64)
    t = np.where((t < 1e-7) | (np.abs(4 * rolloff * t - 1) < 1e-7), t + 1e-6, t)
    lobes = np.sin(np.pi * t * (1 - rolloff)) + 4 * rolloff * t * np.cos(np.pi * t * (1 + rolloff))
    return lobes / (np.pi * t * (1 - (4 * rolloff * t) ** 2))


@dataclass(frozen=True)
class Pulse:
    """A root-raised-cosine pulse, cut to `span` symbols in all.

    Shaping keeps the mean power, and `match` undoes it with unit gain. White noise of variance
    ``v`` for each sample leaves `match` with ``v / samples_per_symbol``.
    """

    samples_per_symbol: int = 4
    rolloff: float = 0.35
    span: int = 10

    def __post_init__(self) -> None:
        if self.samples_per_symbol < 2 or self.span < 2 or not 0 < self.rolloff <= 1:
            raise SetupError(
                "a pulse needs at least 2 samples per symbol, a span of at least 2 symbols, "
                "and a rolloff above 0 and at most 1"
            )

    @property
    def delay(self) -> int:
        """Samples from the first of the `taps` to the middle one."""
        return self.span * self.samples_per_symbol // 2

    @property
    def centre(self) -> float:
        """Where in its `taps` the pulse is symmetric."""
        return self.delay

    @cached_property
    def taps(self) -> Array:
        """float32 ``[2 * delay + 1]``."""
        return self._sampled(np.arange(-self.delay, self.delay + 1)).astype(np.float32)

    def _sampled(self, offsets: Array) -> Array:
        sps = self.samples_per_symbol
        whole = root_raised_cosine(np.arange(-self.delay, self.delay + 1) / sps, self.rolloff)
        gain = np.sqrt(sps / np.sum(whole**2))
        inside = np.abs(offsets) <= self.delay + 0.5
        return gain * inside * root_raised_cosine(offsets / sps, self.rolloff)

    @cached_property
    def _matched_table(self) -> Array:
        width = -(-(2 * self.delay + 2) // LANES) * LANES  # whole vector registers
        offsets = np.arange(width) - self.delay - np.arange(_PHASES + 1)[:, None] / _PHASES
        return (self._sampled(offsets) / self.samples_per_symbol).astype(np.float32)

    def shape(self, symbols: Array) -> Array:
        """Return IQ ``[antenna, use * samples_per_symbol + 2 * delay]`` for ``[use, antenna]``.

        Symbol ``k`` is centred on the sample ``centre + k * samples_per_symbol``.
        """
        uses, antennas = symbols.shape
        iq = np.zeros((antennas, uses * self.samples_per_symbol + 2 * self.delay), np.complex64)
        rows = np.ascontiguousarray(symbols.T, np.complex64)
        _shape(rows, self.taps, self.samples_per_symbol, iq)
        return iq

    def match(
        self, iq: Array, starts: Array, count: int, cfo: Array, spacing: Array | float
    ) -> Array:
        """Remove a carrier offset, filter, and sample at any instants.

        Args:
            iq: ``[channel, sample]``; taken as zero outside.
            starts: ``[frame]``, the fractional sample index of each frame's first output.
            count: Outputs for each frame.
            cfo: ``[frame]``, in cycles per sample. The phase is 0 at the frame's start.
            spacing: Samples between outputs, for all frames or ``[frame]``.

        Returns:
            complex64 ``[frame, count, channel]``.
        """
        out = np.empty((len(starts), count, len(iq)), np.complex64)
        _match(
            np.ascontiguousarray(iq, np.complex64),
            np.array(starts, np.float64),
            np.array(cfo, np.float64),
            np.full(len(starts), spacing, np.float64),
            self._matched_table,
            self.delay,
            out,
        )
        return out


@dataclass(frozen=True)
class RectangularPulse(Pulse):
    """Holds each symbol for its samples; `span` plays no part, and `rolloff` only in models.

    An even number of samples has its centre half a sample before `delay`.

    >>> RectangularPulse(2).shape(np.array([[1], [-1]]))[0, 7:13].real.tolist()
    [0.0, 1.0, 1.0, -1.0, -1.0, 0.0]
    """

    rolloff: float = 1.0

    @property
    def delay(self) -> int:
        return self.samples_per_symbol // 2 + _SINC_REACH

    @property
    def centre(self) -> float:
        return _SINC_REACH + (self.samples_per_symbol - 1) / 2

    @cached_property
    def taps(self) -> Array:
        taps = np.zeros(2 * self.delay + 1, np.float32)
        taps[_SINC_REACH : _SINC_REACH + self.samples_per_symbol] = 1
        return taps

    def _sampled(self, offsets: Array) -> Array:
        """Between its samples, a rectangle is what a band-limited converter makes of it."""
        sps, total = self.samples_per_symbol, np.zeros(offsets.shape)
        for place in np.arange(sps) - (sps - 1) / 2:
            window = np.cos(np.pi / 2 * np.clip((offsets - place) / _SINC_REACH, -1, 1))
            total += np.sinc(offsets - place) * window
        return total


@kernel
def _shape(symbols: Array, taps: Array, sps: int, iq: Array) -> None:
    for antenna in range(len(symbols)):
        for use in range(symbols.shape[1]):
            symbol = symbols[antenna, use]
            target = iq[antenna, use * sps :]
            for tap in range(len(taps)):
                target[tap] += symbol * taps[tap]


@kernel
def _match(
    iq: Array, starts: Array, cfo: Array, spacing: Array, table: Array, delay: int, out: Array
) -> None:
    frames, count, channels = out.shape
    width = table.shape[1]
    rotation = np.empty(_ROTATION_RUN, np.complex64)
    for frame in range(frames):
        origin = int(np.floor(starts[frame])) - delay
        fraction = starts[frame] - np.floor(starts[frame])
        length = int(fraction + (count - 1) * spacing[frame]) + width + 1
        real, imag = np.zeros(length, np.float32), np.zeros(length, np.float32)
        radians = -2 * np.pi * cfo[frame]
        step, phasor = np.exp(1j * radians), 1 + 0j
        for offset in range(_ROTATION_RUN):
            rotation[offset] = phasor
            phasor *= step
        low, high = max(0, -origin), min(length, iq.shape[1] - origin)
        for channel in range(channels):
            coarse = np.exp(1j * radians * (origin + low - starts[frame]))
            for run in range(low, high, _ROTATION_RUN):
                source = iq[channel, origin + run :]
                real_run, imag_run, base = real[run:], imag[run:], np.complex64(coarse)
                for offset in range(min(_ROTATION_RUN, high - run)):
                    turned = source[offset] * (rotation[offset] * base)
                    real_run[offset], imag_run[offset] = turned.real, turned.imag
                coarse *= phasor
            for index in range(count):
                position = fraction + index * spacing[frame]
                whole = np.uint64(position)
                phase = np.uint64((position - whole) * _PHASES + 0.5)
                sum_real = sum_imag = splat(0)
                for tap in range(0, width, LANES):
                    taps = gather(table, np.int64(phase) * width + tap, 1)
                    sum_real += taps * gather(real, np.int64(whole) + tap, 1)
                    sum_imag += taps * gather(imag, np.int64(whole) + tap, 1)
                out[frame, index, channel] = complex(lane_sum(sum_real), lane_sum(sum_imag))
