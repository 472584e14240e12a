"""Band-limited interpolation."""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
from scipy.special import i0

from dsp._vector.compiling import kernel
from dsp.arrays import Array
from dsp.tape import Tape

REACH = 16
"""Samples that the interpolator reads on each side."""
_PHASES = 2048


def _sinc_table(reach: int, stretch: float, shape: float) -> Array:
    """Return ``[phase, tap]``: a sinc `stretch` samples wide, under a Kaiser window."""
    phases = int(np.ceil(_PHASES / stretch))
    offsets = np.arange(1 - reach, reach + 1) - np.arange(phases + 1)[:, None] / phases
    kaiser = i0(shape * np.sqrt(np.maximum(1 - (offsets / reach) ** 2, 0))) / i0(shape)
    return (np.sinc(offsets / stretch) / stretch * kaiser).astype(np.float32)


@cache
def _table() -> Array:
    return _sinc_table(REACH, 1, 8)


def interpolate(iq: Array, starts: Array | float, step: float, count: int) -> Array:
    """Return ``[channel, count]``: each channel of `iq` at ``start + n * step``.

    `iq` counts as zero outside. The error is below -60 dB up to 0.4 of the sample rate.
    """
    return _filtered(iq, starts, step, count, _table())


def _filtered(iq: Array, starts: Array | float, step: float, count: int, table: Array) -> Array:
    out = np.empty((len(iq), count), np.complex64)
    real, imag = (
        np.ascontiguousarray(iq.real, np.float32),
        np.ascontiguousarray(iq.imag, np.float32),
    )
    _interpolate(real, imag, np.full(len(iq), starts, np.float64), float(step), table, out)
    return out


@kernel
def _interpolate(
    real: Array, imag: Array, starts: Array, step: float, table: Array, out: Array
) -> None:
    phases, taps = table.shape[0] - 1, table.shape[1]
    for channel in range(len(out)):
        for index in range(out.shape[1]):
            position = starts[channel] + index * step
            whole = int(np.floor(position))
            phase = np.uint64((position - whole) * phases + 0.5)
            first = whole + 1 - taps // 2
            skipped = max(0, -first)
            source, tap = np.uint64(first + skipped), np.uint64(skipped)
            sum_real = sum_imag = np.float32(0)
            for k in range(np.uint64(max(0, min(taps, real.shape[1] - first) - skipped))):
                sum_real += table[phase, tap + k] * real[channel, source + k]
                sum_imag += table[phase, tap + k] * imag[channel, source + k]
            out[channel, index] = complex(sum_real, sum_imag)


def resampled(chunks: Iterable[Array], step: float) -> Iterator[Array]:
    """Yield a stream whose sample ``n`` is the given one's at ``n * step``, free of aliases.

    The band is kept flat up to 0.4 of the lower of the two rates.
    """
    # One filter both cuts the band and interpolates, so only the samples that are kept cost time.
    table = _sinc_table(REACH * int(np.ceil(0.75 * step)), step, 7) if step > 1 else _table()
    reach, tape, done = table.shape[1] // 2 + 1, None, 0

    def up_to(tape: Tape, end: int) -> Array:
        return _filtered(tape.samples, done * step - tape.first, step, end - done, table)

    for chunk in chunks:
        tape = tape or Tape(len(chunk))
        tape.append(chunk, keep_from=int(done * step) - reach)
        if (end := int((tape.end - reach) / step)) > done:
            yield up_to(tape, end)
            done = end
    if tape and (end := int((tape.end - 1) / step) + 1) > done:
        yield up_to(tape, end)
