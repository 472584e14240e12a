"""The carrier offset and the sample clock, from the prefixes and from the training."""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from dsp.arrays import Array, median, power, turn
from dsp.estimation.statistics.spectra import waves
from dsp.frames import mean_power
from dsp.framing import Grid, Layout
from dsp.synchronisation.ofdm.search import parabola_peak, peaks
from dsp.synchronisation.probe import MAX_CLOCK_ERROR

_LAGS = 64  # symbols over which a channel is taken to stand still
_LONGEST_FFT = 8192  # samples that `prefix_period` allows for
_FEW_FRAMES = 4


def prefix_cfo(frames: Array, grid: Grid, coarse: Array) -> Array:
    """Return the offset nearest to `coarse` that the prefixes in ``[rx, frame, sample]`` show."""
    length = grid.shape[0] * grid.symbol_period
    products = frames[..., :length].conj()
    products *= frames[..., grid.fft : grid.fft + length]
    folded = products.reshape(*frames.shape[:2], -1, grid.symbol_period).sum(axis=2).sum(axis=0)
    # A tone repeats everywhere, and the signal only in its prefixes.
    repeated = folded[:, : grid.prefix].mean(axis=1) - folded[:, grid.prefix :].mean(axis=1)
    return coarse + np.angle(repeated * turn(-coarse * grid.fft)) / (2 * np.pi * grid.fft)


@lru_cache(maxsize=8)
def _pairs(layout: Layout) -> tuple[Array, Array, csr_array, Array]:
    """Return later and earlier training uses, their weights by cell, and the cells.

    A cell is ``lag * columns + column``. The weights are those of the projection on each
    subcarrier's training, so the weighted products add up to what a still channel explains.
    """
    grid = layout.grid
    assert grid is not None
    training = np.where(np.isin(grid.use_at, layout.training_uses), grid.use_at, -1)
    found = []
    for first in range(0, len(training), _LAGS):
        for column in training[first : first + _LAGS].T:
            uses = column[column >= 0]
            known = layout.known[uses].astype(np.complex128)
            projection = known @ np.linalg.pinv(known, rtol=1e-3)
            late, early = np.nonzero(np.tril(np.abs(projection) > 1e-6, -1))
            found.append((uses[late], uses[early], projection[early, late]))
    late, early, weights = map(np.concatenate, zip(*found, strict=True))
    lags = grid.symbol[late] - grid.symbol[early]
    cells, rows = np.unique(lags * grid.shape[1] + grid.column[late], return_inverse=True)
    shape = (len(cells), len(rows))
    by_cell = csr_array((weights.astype(np.complex64), (rows, np.arange(len(rows)))), shape)
    return late, early, by_cell, cells


def _phasors(cycles: Array) -> Array:
    """Return `turn` in single precision, which is many times faster."""
    angles, phasors = (2 * np.pi * cycles).astype(np.float32), np.empty(cycles.shape, np.complex64)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors


class Turning:
    """How each subcarrier's training turns over time, in frames ``[frame, use, rx]``."""

    def __init__(self, samples: Array, layout: Layout) -> None:
        grid = layout.grid
        assert grid is not None
        late, early, weights, cells = _pairs(layout)
        self._lags, self._columns = np.divmod(cells, grid.shape[1])
        products = samples.take(late, axis=1) * samples.take(early, axis=1).conj()
        by_pair = products.reshape(-1, samples.shape[2]) @ np.ones(samples.shape[2], np.complex64)
        # A tone's subcarriers must not outvote the others.
        level = grid.boxed(mean_power(samples)).mean(axis=1)
        usual = median(level[:, grid.carriers - grid.carriers[0]])[:, None]
        votes = (level < 8 * usual) / (np.maximum(level, 2 * usual) + np.float32(1e-30))
        self._by_cell = (weights @ by_pair.reshape(len(samples), -1).T) * votes.T[self._columns]
        bins = grid.carriers[0] + self._columns
        self._slopes = bins * self._lags * grid.symbol_period / grid.fft

    def rotation(self, stretch: float, widest: float) -> Array:
        """Return each frame's common turn, in cycles per symbol, up to `widest`."""
        trials = np.linspace(-widest, widest, 2 * int(widest * 16 * _LAGS) + 1)
        firsts = np.flatnonzero(np.diff(self._lags, prepend=-1))
        by_lag = np.add.reduceat(self._by_cell * _phasors(stretch * self._slopes)[:, None], firsts)
        every_lag = np.zeros((_LAGS, by_lag.shape[1]), complex)
        every_lag[self._lags[firsts]] = by_lag
        fits = (waves(-trials, _LAGS) @ every_lag).real.T - 1e-6 * trials**2
        return np.interp(peaks(fits), np.arange(len(trials)), trials)

    def stretch(self, rotation: Array) -> tuple[float, float]:
        """Return by how much the symbols lie further apart, and the variance of that."""
        steady = self._by_cell * _phasors(-np.outer(np.arange(_LAGS), rotation))[self._lags]
        count = 8 + int(40 * MAX_CLOCK_ERROR * np.abs(self._slopes).max(initial=0))
        trials = 1.25 * MAX_CLOCK_ERROR * np.linspace(-1, 1, 2 * count + 1)
        pooled = steady @ np.ones(len(rotation), np.complex64)
        fits = (_phasors(np.outer(trials, self._slopes)) @ pooled).real.astype(float)
        best = int(fits.argmax())
        found = trials[best] + parabola_peak(fits, best) * (trials[1] - trials[0])
        steady *= _phasors(found * self._slopes)[:, None]
        curvature = 2 * np.pi * np.sum(self._slopes**2 @ steady.real)
        if curvature <= 0 or best in (0, len(trials) - 1):
            return 0.0, np.inf
        # Fading turns subcarriers too. The scatter between frames shows by how much.
        carriers, frames = self._columns.max() + 1, len(rotation)
        cells = self._columns[:, None] + carriers * np.arange(frames)
        pulls = np.bincount(cells.ravel(), (steady.imag * self._slopes[:, None]).ravel())
        pulls = pulls.reshape(frames, carriers) / curvature
        variance = max(np.sum(pulls**2), np.sum(pulls.sum(axis=1) ** 2))
        return float(found), float(variance * (1 if frames >= _FEW_FRAMES else 9)) + 1e-16


def prefix_period(iq: Array, grid: Grid) -> float:
    """Return the samples in a symbol as the prefixes in `iq` show them, at whatever rate."""
    iq = iq - iq.mean(axis=1, keepdims=True)
    iq = iq / (np.abs(iq).max() or 1)
    lags = np.abs(fft.ifft(power(fft.fft(iq, 2 * iq.shape[1])).sum(axis=0)))
    shortest, longest = max(grid.fft // 4, 4), min(_LONGEST_FFT, 16 * grid.fft, iq.shape[1] // 2)
    if longest <= shortest or not grid.prefix:
        return grid.symbol_period
    lag = shortest + int(lags[shortest : longest + 1].argmax())
    lines = np.abs(fft.fft(np.sum(iq[:, lag:] * iq[:, :-lag].conj(), axis=0), 2**20))
    low, high = (int(2**20 * grid.fft / grid.symbol_period / (lag + miss)) for miss in (1, -1))
    peak = low + int(lines[low : high + 1].argmax())
    return 2**20 / (peak + float(np.clip(parabola_peak(lines, peak), -0.5, 0.5)))
