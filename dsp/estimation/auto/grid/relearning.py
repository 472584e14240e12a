"""The delay profile and the Doppler spectrum again, now from every decided place."""

import numpy as np

from dsp.arrays import Array, power
from dsp.estimation.statistics.basis import modes
from dsp.estimation.statistics.lines import fit_lines
from dsp.estimation.statistics.spectra import (
    TILE,
    Spectra,
    delay_lines,
    doppler_lines,
    over_time,
)
from dsp.framing import Grid

_STRONG = 0.1  # of the strongest mode: weaker ones add more noise than they show


def _series(box: Array, covariance: Array) -> Array:
    """Return ``[place, realisation]``: the last axis of `box` reduced to its strong modes."""
    powers, vectors = modes(covariance)
    kept = powers >= _STRONG * powers[0]
    strong = vectors[:, kept] / np.sqrt(powers[kept])
    series = np.moveaxis(box @ strong.conj().astype(np.complex64), -2, 0)
    return series.reshape(len(series), -1)


def relearn(
    spectra: Spectra, grid: Grid, channel: Array, residual: Array, sent: Array, seen: Array
) -> Spectra:
    """Return better `spectra`, from a `channel` estimate corrected by its own `residual`."""
    symbols, columns = map(min, grid.shape, TILE)
    first = (grid.shape[1] - columns) // 2
    tile = (slice(symbols), slice(first, first + columns))
    times, places = (seen[tile].max(axis=axis) for axis in (1, 0))
    if min(times.sum(), places.sum()) < 4:
        return spectra
    (delays, profile), (shifts, shares) = delay_lines(grid), doppler_lines(grid)
    profiles, dopplers = [], []
    missed = np.ascontiguousarray(np.moveaxis(residual[:, *tile], 3, 1))
    for t, over_frequency in enumerate(spectra.over_frequency(columns)):
        own = sent[:, *tile, t] * seen[tile]
        energy = np.float32(power(own).sum() / (len(own) * seen[tile].sum()) + 1e-12)
        path = np.ascontiguousarray(np.moveaxis(channel[:, *tile, :, t], 3, 1))
        box = path + missed * (own.conj() / energy)[:, None]
        dopplers.append(fit_lines(_series(box, over_frequency), times, shifts, shares))
        across = _series(box.swapaxes(2, 3), spectra.over_time[t, :symbols])
        powers = fit_lines(across, places, -delays, profile)
        profiles.append(powers * (power(path).mean() + 1e-12) / powers.sum())
    return Spectra(delays, np.array(profiles), over_time(shifts, np.array(dopplers)))
