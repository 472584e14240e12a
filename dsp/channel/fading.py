"""Fading processes: unit-power paths over time, in uses."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import count, pairwise

import numpy as np
from scipy import fft

from dsp._vector.compiling import kernel
from dsp._vector.lanes import LANES, splat
from dsp._vector.memory import gather, gather_pair, scatter_pair
from dsp.arrays import Array, power, turn
from dsp.channel.correlation import TimeCorrelation
from dsp.errors import SetupError
from dsp.seeding import complex_normal
from dsp.tape import Tape

Size = tuple[int, int]
"""Receive antennas, transmit antennas."""
_PIECE = 4096  # uses in each piece of a stream


class Fading(ABC):
    """A process that gives either independent frames or one endless realisation."""

    stepwise = False
    """Whether the channel jumps between uses rather than gliding."""
    random = True
    """Whether another generator gives an independent stream."""

    @property
    def correlation(self) -> TimeCorrelation | None:
        """The true correlation within one fade, if the process has one."""
        return TimeCorrelation()

    def fade_starts(self, uses: int) -> range:
        """Return the uses, besides 0, at which one of `frames` is drawn anew."""
        return range(0)

    @abstractmethod
    def frames(self, rng: np.random.Generator, frames: int, uses: int, size: Size) -> Array:
        """Return independent realisations, complex64 ``[frame, use, rx, tx]``."""

    @abstractmethod
    def stream(self, rng: np.random.Generator, size: Size) -> Iterator[Array]:
        """Yield one realisation for ever, in pieces ``[use, rx, tx]``."""


def line_of_sight(size: Size) -> Array:
    """Return the fixed channel ``[rx, tx]``: a corner of a DFT matrix, so of full rank."""
    rx, tx = size
    return turn(-np.outer(np.arange(rx), np.arange(tx)) / max(size)).astype(np.complex64)


class Fixed(Fading):
    """No fading: the AWGN channel, through `line_of_sight`."""

    random = False

    def frames(self, rng: np.random.Generator, frames: int, uses: int, size: Size) -> Array:
        return np.tile(line_of_sight(size), (frames, uses, 1, 1))

    def stream(self, rng: np.random.Generator, size: Size) -> Iterator[Array]:
        while True:
            yield self.frames(rng, 1, _PIECE, size)[0]


@dataclass(frozen=True)
class BlockFading(Fading):
    """Independent Rayleigh fades of `fade_uses` uses each.

    In a stream, each frame's body has `lead` uses before it and `trail` after it, which share
    the fade next to them.
    """

    fade_uses: int
    body_uses: int
    lead: int = 0
    trail: int = 0
    stepwise = True

    def fade_starts(self, uses: int) -> range:
        return range(self.fade_uses, uses, self.fade_uses)

    def frames(self, rng: np.random.Generator, frames: int, uses: int, size: Size) -> Array:
        fades = complex_normal(rng, (frames, -(-uses // self.fade_uses), *size))
        if self.fade_uses == 1:
            return fades
        return fades.take(np.arange(uses) // self.fade_uses, axis=1)

    def stream(self, rng: np.random.Generator, size: Size) -> Iterator[Array]:
        while True:
            body = self.frames(rng, 1, self.body_uses, size)[0]
            yield np.pad(body, ((self.lead, self.trail), (0, 0), (0, 0)), mode="edge")


@dataclass(frozen=True)
class AutoRegressive(Fading):
    """``h' = alpha h + sqrt(1 - |alpha|^2) w``, with one step in every `hold` uses."""

    alpha: complex
    hold: int = 1
    stepwise = True

    def __post_init__(self) -> None:
        if abs(self.alpha) > 1 + 1e-9:
            raise SetupError(f"|alpha| is {abs(self.alpha):.6g}; it must be at most 1")

    @property
    def correlation(self) -> TimeCorrelation:
        return TimeCorrelation(
            decay=min(abs(self.alpha), 1) ** (1 / self.hold),
            rotation=float(np.angle(self.alpha)) / (2 * np.pi * self.hold),
        )

    def _advance(self, rng: np.random.Generator, state: Array, steps: int) -> Array:
        frames, *size = state.shape
        path = complex_normal(rng, (frames, steps, *size), max(1 - abs(self.alpha) ** 2, 0))
        _recurse(path.reshape(frames, steps, -1), state.reshape(frames, -1), complex(self.alpha))
        return path.repeat(self.hold, axis=1) if self.hold > 1 else path

    def frames(self, rng: np.random.Generator, frames: int, uses: int, size: Size) -> Array:
        state = complex_normal(rng, (frames, *size)).astype(np.complex128)
        return np.ascontiguousarray(self._advance(rng, state, -(-uses // self.hold))[:, :uses])

    def stream(self, rng: np.random.Generator, size: Size) -> Iterator[Array]:
        state = complex_normal(rng, (1, *size)).astype(np.complex128)
        while True:
            yield self._advance(rng, state, -(-_PIECE // self.hold))[0]


@kernel
def _recurse(drive: Array, state: Array, alpha: complex) -> None:
    """Turn `drive` ``[frame, step, path]`` into the AR(1) process, carrying `state` along."""
    for frame in range(drive.shape[0]):
        for path in range(drive.shape[2]):
            gain = state[frame, path]
            for step in range(drive.shape[1]):
                drive[frame, step, path] = gain = alpha * gain + drive[frame, step, path]
            state[frame, path] = gain


_OVERSAMPLING = 16  # knots for each cycle of the maximum Doppler shift
_FILTER_LENGTH = 8192
_MAX_SINUSOIDS = 128
_WAVE_USES = 512


@cache
def _doppler_filter() -> Array:
    """The spectrum, at twice its length, of a filter that shapes white noise to Jakes's."""
    lags = fft.fftfreq(_FILTER_LENGTH, 1 / _FILTER_LENGTH)
    taper = np.exp(-0.5 * (lags / (_FILTER_LENGTH / 10)) ** 2)  # keeps the spectrum positive
    spectrum = fft.fft(TimeCorrelation(1 / _OVERSAMPLING).envelope(lags) * taper).real
    taps = fft.fftshift(fft.ifft(np.sqrt(np.maximum(spectrum, 0))).real)
    return fft.fft(taps / np.linalg.norm(taps), 2 * _FILTER_LENGTH).astype(np.complex64)


@dataclass(frozen=True)
class Jakes(Fading):
    """Gaussian paths with the autocorrelation ``J0(2 pi doppler lag)``, all independent."""

    doppler: float

    @property
    def correlation(self) -> TimeCorrelation:
        return TimeCorrelation(self.doppler)

    def frames(self, rng: np.random.Generator, frames: int, uses: int, size: Size) -> Array:
        # Gaussian weights on evenly spaced arrival angles: this quadrature of J0 is exact to
        # 1e-6 at every lag in the frame, and the paths are exactly Rayleigh.
        half_phase = np.pi * self.doppler * uses
        pairs = int(np.ceil((half_phase + 3 * half_phase ** (1 / 3) + 1) / 2))
        if 2 * pairs > _MAX_SINUSOIDS:
            return np.array([self._one_long_frame(rng, uses, size) for _ in range(frames)])
        weights = complex_normal(rng, (frames, 2 * pairs, size[0] * size[1]), 1 / pairs)
        shifts, waves = _sinusoids(self.doppler, pairs, min(uses, _WAVE_USES))
        if uses <= _WAVE_USES:
            gains = waves @ weights.view(np.float32)
            return gains.view(np.complex64).reshape(frames, uses, *size)
        # Later stretches have the same sinusoids, with their weights turned.
        ahead = turn(-np.outer(shifts, np.arange(0, uses, _WAVE_USES))).astype(np.complex64)
        parts = weights.view(np.float32).reshape(frames, pairs, 2, 1, -1)
        turned = (parts[:, :, 0] + 1j * parts[:, :, 1]) * ahead[..., None]
        later = np.stack([turned.real, turned.imag], axis=2).reshape(frames, 2 * pairs, -1)
        rows = (waves @ later).view(f"V{8 * size[0] * size[1]}").swapaxes(1, 2).reshape(frames, -1)
        return np.ascontiguousarray(rows[:, :uses]).view(np.complex64).reshape(frames, uses, *size)

    def _one_long_frame(self, rng: np.random.Generator, uses: int, size: Size) -> Array:
        return next(self._pieces(rng, size, -(-uses // _PIECE) * _PIECE))[:uses]

    def stream(self, rng: np.random.Generator, size: Size) -> Iterator[Array]:
        return self._pieces(rng, size, _PIECE)

    def _pieces(self, rng: np.random.Generator, size: Size, uses: int) -> Iterator[Array]:
        # Filtered noise, because one realisation of a sum of sinusoids is not ergodic.
        paths, pace = size[0] * size[1], self.doppler * _OVERSAMPLING
        knots = Tape(paths)
        noise = complex_normal(rng, (paths, _FILTER_LENGTH))
        for first in count(0, uses):
            low, high = int(first * pace), int((first + uses - 1) * pace) + 4
            if (blocks := -((knots.end - high) // _FILTER_LENGTH)) > 0:
                draws = [noise, *(complex_normal(rng, noise.shape) for _ in range(blocks))]
                knots.append(_filtered(draws), keep_from=low)
                noise = draws[-1]
            gains = np.empty((uses, *size), np.complex64)
            held = knots.samples.view(np.float32)
            _cubic(held, first, pace, knots.first, gains.reshape(uses, -1).view(np.float32))
            yield gains


@lru_cache(maxsize=16)
def _sinusoids(doppler: float, pairs: int, uses: int) -> tuple[Array, Array]:
    """Return the shifts ``[pair]``, and the cosine and the sine of each, ``[use, 2 * pair]``."""
    shifts = doppler * np.cos(np.pi * (np.arange(pairs) + 0.5) / (2 * pairs))
    return shifts, turn(np.outer(np.arange(uses), shifts)).astype(np.complex64).view(np.float32)


def _filtered(draws: list[Array]) -> Array:
    """Return ``[path, knot]`` for all `draws` of noise but the first, by overlap-save."""
    spectra = fft.fft(np.stack([np.hstack(pair) for pair in pairwise(draws)], 1), overwrite_x=True)
    spectra *= _doppler_filter()
    return fft.ifft(spectra, overwrite_x=True)[..., _FILTER_LENGTH:].reshape(len(spectra), -1)


@kernel
def _cubic(knots: Array, first: int, pace: float, first_knot: int, gains: Array) -> None:
    """Fill ``[use, path]`` by Lagrange interpolation of ``[path, knot]`` at ``use * pace + 1``."""
    index, fraction = np.empty(_PIECE, np.int64), np.empty(_PIECE, np.float32)
    parts = gains.shape[1]
    for piece in range(0, len(gains), _PIECE):
        for use in range(_PIECE):
            position = (first + piece + use) * pace - first_knot
            whole = np.int32(position)
            index[use], fraction[use] = whole, position - whole
        for use in range(0, _PIECE, LANES):
            t = gather(fraction, use, 1)
            outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
            weights = outer * (2 - t), inner * (t - 1), inner * -t, outer * (t + 1)
            for path in range(len(knots)):
                real = imag = splat(0)
                for knot in range(4):
                    value = gather_pair(knots, path * knots.shape[1] + 2 * knot, (index, use, 2))
                    real, imag = real + weights[knot] * value[0], imag + weights[knot] * value[1]
                scatter_pair(gains, (piece + use) * parts + 2 * path, parts, real, imag)


class Trace(Fading):
    """A measured channel, interpolated linearly and scaled to a mean power of 1.

    It plays forwards and then backwards, so it never jumps. A stream starts at its beginning;
    each independent frame starts at a random time.

    Args:
        gains: ``[time, rx, tx]``.
        times: ``[time]`` in uses, ascending; they may be unevenly spaced.
    """

    random = False

    def __init__(self, gains: Array, times: Array) -> None:
        if gains.ndim != 3 or len(gains) < 2 or times.shape != gains.shape[:1]:
            raise SetupError("a trace needs gains [time, rx, tx] at two or more matching times")
        spans = np.diff(times)
        if not (np.isfinite(gains).all() and np.isfinite(times).all() and (spans > 0).all()):
            raise SetupError("a trace's values must be finite, and its times must increase")
        before, after = gains[:-1], gains[1:]
        span_power = (power(before) + power(after) + (before * after.conj()).real) / 3
        mean_power = np.average(span_power.mean(axis=(1, 2)), weights=spans)
        if mean_power == 0:
            raise SetupError("the trace holds only zeros")
        self._gains = (gains / np.sqrt(mean_power)).astype(np.complex64)
        self._times = times - times[0]

    @property
    def correlation(self) -> None:
        return None

    def _at(self, times: Array, size: Size) -> Array:
        if size != self._gains.shape[1:]:
            raise SetupError(f"the trace's [rx, tx] is {self._gains.shape[1:]}, not {size}")
        duration = self._times[-1]
        folded = duration - np.abs(times % (2 * duration) - duration)
        position = np.interp(folded, self._times, np.arange(len(self._times)))
        index = np.minimum(position.astype(int), len(self._times) - 2)
        share = (position - index).astype(np.float32)[..., None, None]
        return (1 - share) * self._gains[index] + share * self._gains[index + 1]

    def frames(self, rng: np.random.Generator, frames: int, uses: int, size: Size) -> Array:
        return self._at(rng.uniform(0, 2 * self._times[-1], (frames, 1)) + np.arange(uses), size)

    def stream(self, rng: np.random.Generator, size: Size) -> Iterator[Array]:
        for first in count(0, _PIECE):
            yield self._at(np.arange(first, first + _PIECE, dtype=float), size)
