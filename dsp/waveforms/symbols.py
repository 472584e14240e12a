"""OFDM symbols that lie anywhere in a capture, to and from their subcarriers.

In both directions `starts` ``[symbol]`` are the fractional first samples behind the prefixes,
`cfo` ``[symbol]`` is in cycles per sample and has phase 0 there, and `carriers` are contiguous.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from dsp.arrays import Array, turn
from dsp.frames import turned


def _windows(iq: Array, firsts: Array, size: int) -> Array:
    """Return ``[symbol, sample, rx]``, with zeros outside `iq`."""
    iq = iq if iq.shape[1] >= size else np.pad(iq, ((0, 0), (0, size)))
    nearest = np.clip(firsts, 0, iq.shape[1] - size)
    windows = sliding_window_view(iq, size, axis=1)[:, nearest]
    if len(outside := np.flatnonzero(nearest != firsts)):
        index = firsts[outside, None] + np.arange(size)
        there = (index >= 0) & (index < iq.shape[1])
        windows[:, outside] = iq.take(index, axis=1, mode="clip") * there
    return windows.transpose(1, 2, 0)


def _delayed(bins: Array, delays: Array, cfo: Array, carriers: Array, size: int) -> Array:
    """Return the `bins` for a window that opens so many samples later."""
    phases = turn(delays * (carriers[0] / size + cfo)).astype(np.complex64)
    return turned(bins, delays / size) * phases[:, None, None]


def to_subcarriers(
    iq: Array, starts: Array, cfo: Array, carriers: Array, size: int, early: int
) -> Array:
    """Return ``[symbol, carrier, rx]``, through windows that take in `early` samples of prefix."""
    firsts = np.rint(starts).astype(int) - early
    steady = turned(_windows(iq, firsts, size), -cfo)
    bins = fft.fft(steady, axis=1, norm="forward", overwrite_x=True).take(carriers, axis=1)
    return _delayed(bins, starts - firsts, cfo, carriers, size)


def subtract_symbols(
    iq: Array, bins: Array, starts: Array, cfo: Array, carriers: Array, size: int, prefix: int
) -> None:
    """Take out of `iq` the symbols, prefixes and all, of which `to_subcarriers` gives `bins`."""
    firsts = np.rint(starts).astype(int) - prefix
    spectrum = np.zeros((len(bins), size, len(iq)), np.complex64)
    spectrum[:, carriers] = _delayed(bins, firsts - starts, cfo, carriers, size)
    cycle = fft.ifft(spectrum, axis=1, norm="forward", overwrite_x=True)
    samples = turned(np.concatenate([cycle, cycle[:, :prefix]], axis=1), cfo)
    inside = (firsts >= 0) & (firsts + size + prefix <= iq.shape[1])
    if inside.any():
        windows = sliding_window_view(iq, size + prefix, axis=1, writeable=True)
        windows[:, firsts[inside]] -= samples[inside].transpose(2, 0, 1)
