"""Where frames start, and where the FFT's window should lie."""

import numpy as np
from scipy import fft

from dsp.arrays import Array, median, power, turn
from dsp.synchronisation.knowledge import Clock
from dsp.synchronisation.ofdm.search import peaks, searched_symbols
from dsp.synchronisation.probe import MAX_CLOCK_ERROR
from dsp.waveforms import Ofdm

_STEPS = 4  # of a delay profile, in the shortest delay that the band resolves


class Arrivals:
    """The delays, in samples from the assumed starts, at which the frames' training arrives."""

    def __init__(self, samples: Array, waveform: Ofdm) -> None:
        grid, symbols = waveform.grid, searched_symbols(waveform)[0]
        uses = grid.use_at[symbols]
        known = waveform.format.layout.known[uses] * (uses >= 0)[..., None]
        heard = np.ascontiguousarray(np.moveaxis(samples.take(uses, axis=1), 3, 1)) * (uses >= 0)
        level = power(heard).sum(axis=(1, 2))
        ceiling = 4 * median(level)[:, None] + np.float32(1e-30)  # against tones
        paths = np.einsum("frsk,tsk->frtk", heard, np.moveaxis(known.conj(), 2, 0).copy())
        self._paths = paths.reshape(len(paths), -1, grid.shape[1])
        self._paths *= (ceiling / np.maximum(level, ceiling))[:, None]
        self._frequencies = (grid.carriers[0] + np.arange(grid.shape[1])) / grid.fft
        self._resolution, self._prefix = grid.fft / grid.shape[1], grid.prefix
        self._fft = grid.fft

    def _profiles(self, paths: Array) -> tuple[Array, Array]:
        length = fft.next_fast_len(_STEPS * paths.shape[-1])
        profiles = fft.fftshift(power(fft.ifft(paths, length)), axes=2)
        return (np.arange(length) - length // 2) * self._fft / length, profiles

    def strongest(self) -> Array:
        """Return each frame's strongest delay."""
        delays, profiles = self._profiles(self._paths)
        profiles = profiles.sum(axis=1) * (np.abs(delays) <= max(self._prefix, 4))
        return np.interp(peaks(profiles**0.5), np.arange(len(delays)), delays)

    def profile(self, shifts: Array) -> tuple[Array, Array]:
        """Return delays from the starts moved by `shifts`, and the share of the power at each."""
        taper = np.hanning(len(self._frequencies) + 2)[1:-1]
        ramps = taper * turn(np.outer(shifts, self._frequencies))
        aligned = self._paths * ramps.astype(np.complex64)[:, None]
        delays, profiles = self._profiles(aligned)
        by_path = profiles.mean(axis=0)
        # An antenna that is much noisier than the others decides how much the floor ripples.
        mean, floors = by_path.sum(axis=0), median(by_path).astype(float) + 1e-30
        ripple = np.sqrt(np.sum(floors**2) / len(profiles)) / floors.sum()
        noise = np.sort(mean)[int(0.3 * len(mean))] * (1 + 6 * ripple)
        shares = np.maximum(mean - min(noise, mean.max() / 2), 0)
        return delays, shares / (shares.sum() or 1)

    def wander(self, shifts: Array) -> float:
        """Return by how much fading may move the strongest delay."""
        delays, shares = self.profile(shifts)
        variance = shares @ (delays - shares @ delays) ** 2 - self._resolution**2 / 3  # the taper's
        return min(0.5 + 3 * float(np.sqrt(max(variance, 0))), max(self._prefix / 2, 0.5))

    def window(self, shifts: Array) -> tuple[int, float]:
        """Return the best `early` for `Ofdm.demodulate`, and the share that leaks even so."""
        delays, shares = self.profile(shifts)
        inside = delays + np.arange(self._prefix + 1)[:, None]
        outside = np.maximum(-inside, inside - self._prefix)
        # Rounded off, so that a short channel goes to the middle of the prefix.
        early = int(np.argmin(np.logaddexp(0, outside) @ shares))
        overhang = np.where(outside[early] > 2 * self._resolution, outside[early], 0) / self._fft
        return early, float(shares @ (2 * overhang - overhang**2))


def in_step(clock: Clock, starts: Array, period: int, wander: float) -> Array:
    """Teach the `clock` the `starts` of frames a `period` apart; return them without jitter.

    The frames of a group then share one delay profile, whichever path is the strongest.
    """
    gaps = np.diff(starts)
    steps = np.rint(gaps / period)
    broken = np.abs(gaps - steps * period) > 2 * wander + MAX_CLOCK_ERROR * gaps
    slots, even = period * np.r_[0, np.cumsum(steps)], starts.copy()
    for run in np.split(np.arange(len(starts)), np.flatnonzero(broken) + 1):
        if len(run) < 3:
            continue
        time = slots[run] - slots[run].mean()
        drift = starts[run] - starts[run].mean() - time
        slope = drift @ time / (time @ time)
        # Fading is slow, so the errors of neighbouring frames are alike.
        scatter = np.sum((drift - slope * time) ** 2) * len(run) / (len(run) - 2) ** 2
        clock.add(float(slope), float((4 * scatter + 1e-4) / (time @ time)))
        jitter = drift - clock.stretch * time
        even[run] -= np.where(np.abs(jitter) <= wander, jitter, 0)
    return even
