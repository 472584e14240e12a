"""What measured channel matrices ``[time, rx, tx]`` say about a link."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp.arrays import Array, from_db, power, to_db


def normalised(gains: Array) -> Array:
    """Return `gains` scaled to a mean power of 1 for each path."""
    return gains / np.sqrt(power(gains).mean())


def singular_values(gains: Array) -> Array:
    """Return ``[time, stream]``, largest first."""
    return np.linalg.svd(gains, compute_uv=False)


def condition_db(gains: Array) -> Array:
    """Return the largest squared singular value over the smallest.

    >>> condition_db(np.diag([10.0, 1.0])[None])
    array([20.])
    """
    values = singular_values(gains) ** 2
    return to_db(values[..., 0]) - to_db(values[..., -1])


def capacity(gains: Array, snr_db: float) -> Array:
    """Return bit/s/Hz for each matrix, with the power shared equally, at a mean SNR of `snr_db`."""
    share = from_db(snr_db) / gains.shape[-1]
    return np.log2(1 + share * singular_values(normalised(gains)) ** 2).sum(axis=-1)


def path_correlation(gains: Array) -> Array:
    """Return ``[path, path]``: the magnitude of the correlation of the paths' varying parts."""
    paths = gains.reshape(len(gains), -1)
    paths = paths - paths.mean(axis=0)
    paths = paths / (np.linalg.norm(paths, axis=0) + 1e-30)
    return np.abs(paths.conj().T @ paths)


def k_factor(gains: Array) -> Array:
    """Return each path's Rician K from the moments of its power, which no phase drift disturbs."""
    levels = power(gains)
    steady = np.sqrt(
        np.clip(1 - levels.var(axis=0) / (levels.mean(axis=0) ** 2 + 1e-60), 0, 1 - 1e-9)
    )
    return steady / (1 - steady)


def doppler_spectrum(gains: Array, seconds: Array) -> tuple[Array, Array]:
    """Return frequencies in hertz, ascending, and the paths' mean spectral density at them."""
    grid = np.linspace(seconds[0], seconds[-1], len(seconds))
    paths = [np.interp(grid, seconds, path) for path in normalised(gains).reshape(len(gains), -1).T]
    length = min(max(len(grid) // 4, 2), 2048)
    frequency, density = power_density(np.array(paths), 1 / (grid[1] - grid[0]), length)
    return frequency, density.mean(axis=0)


def power_density(series: Array, rate: float, length: int) -> tuple[Array, Array]:
    """Return ascending frequencies, and Welch's estimate ``[row, frequency]`` at them.

    The Hann windows of this `length` overlap by half. It stands in for `scipy.signal.welch`, whose
    import would add a second to each report.
    """
    window = np.hanning(length + 1)[:-1] if length > 1 else np.ones(1)
    segments = sliding_window_view(series, length, axis=1)[:, :: length - length // 2]
    density = power(np.fft.fft(segments * window)).mean(axis=1) / (rate * window @ window)
    return np.fft.fftshift(np.fft.fftfreq(length, 1 / rate)), np.fft.fftshift(density, axes=1)
