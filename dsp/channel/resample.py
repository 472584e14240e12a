"""Band-limited interpolation."""

from functools import cache

import numpy as np
from scipy.special import i0

from dsp.arrays import Array
from dsp.kernels import kernel

REACH = 16
"""Samples that the interpolator reads on each side."""
_PHASES = 2048


@cache
def _table() -> Array:
    offsets = np.arange(1 - REACH, REACH + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    kaiser = i0(8 * np.sqrt(np.maximum(1 - (offsets / REACH) ** 2, 0))) / i0(8)
    return (np.sinc(offsets) * kaiser).astype(np.float32)


def interpolate(iq: Array, starts: Array | float, step: float, count: int) -> Array:
    """Return ``[channel, count]``: each channel of `iq` at ``start + n * step``.

    `iq` counts as zero outside. The error is below -60 dB up to 0.4 of the sample rate.
    """
    out = np.empty((len(iq), count), np.complex64)
    real, imag = (
        np.ascontiguousarray(iq.real, np.float32),
        np.ascontiguousarray(iq.imag, np.float32),
    )
    _interpolate(real, imag, np.full(len(iq), starts, np.float64), float(step), _table(), out)
    return out


@kernel
def _interpolate(
    real: Array, imag: Array, starts: Array, step: float, table: Array, out: Array
) -> None:
    for channel in range(len(out)):
        for index in range(out.shape[1]):
            position = starts[channel] + index * step
            whole = int(np.floor(position))
            phase = np.uint64((position - whole) * _PHASES + 0.5)
            first = whole + 1 - REACH
            skipped = max(0, -first)
            source, tap = np.uint64(first + skipped), np.uint64(skipped)
            sum_real = sum_imag = np.float32(0)
            for k in range(np.uint64(max(0, min(2 * REACH, real.shape[1] - first) - skipped))):
                sum_real += table[phase, tap + k] * real[channel, source + k]
                sum_imag += table[phase, tap + k] * imag[channel, source + k]
            out[channel, index] = complex(sum_real, sum_imag)
