"""The kernels' arithmetic on `Lanes`, and the tiling of their rows."""

from math import prod
from typing import Any

import numpy as np

from dsp._vector.compiling import step
from dsp._vector.lanes import LANES, Lanes, Tile, bits_of, on_bits
from dsp.arrays import Array

LLR_LIMIT = np.float32(100.0)
"""Every LLR is clipped to this magnitude."""
IMPOSSIBLE = np.float32(-1e30)
"""A log-probability of zero that is safe to add to."""

_ROUNDER = 12582912.0 + 127  # adding 1.5 * 2**23 leaves the nearest integer in the low bits


def padded(values: Array, dtype: Any = np.float32) -> Array:
    """Return C-ordered, writable `values`, with zeros added if it has fewer than `LANES` rows."""
    if 0 < len(values) < LANES:
        values = np.concatenate([values, np.zeros((LANES - len(values), *values.shape[1:]), dtype)])
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.writeable else values.copy()


def tile_array(*shape: int, dtype: Any = np.float32) -> Array:
    """Return an uninitialised ``[*shape, LANES]`` for `as_tile`, aligned with the cache's lines."""
    size, line = prod(shape) * LANES * np.dtype(dtype).itemsize, 64
    memory = np.empty(size + line, np.uint8)
    first = -memory.ctypes.data % line
    return memory[first : first + size].view(dtype).reshape(*shape, LANES)


@step
def tile_start(tile: int, rows: int) -> int:
    """Return a tile's first row. The last tile overlaps the one before rather than run over."""
    return min(tile * LANES, rows - LANES)


@step
def tiles(rows: int) -> int:
    return -(-rows // LANES)


@step
def fill(row: Tile, value: float) -> None:
    for index in range(len(row)):
        row[index] = value


_low_bits_as_exponent = on_bits(lambda ir, number, a, *_: ir.shl(a, number(23)))
_exponent_above = on_bits(lambda ir, number, a, b, _: ir.and_(ir.sub(a, b), number(-(2**23))))
_less_bits = on_bits(lambda ir, number, a, b, _: ir.sub(a, b))


@step
def exp_negative(x: Lanes) -> Lanes:
    """Return ``exp(x)`` for ``x <= 0``, within 1e-6 of itself, and never less than ``exp(-50)``.

    The floor keeps sums and products clear of slow denormal numbers.
    """
    scaled = max(x, -50.0) * 1.4426950408889634
    rounded = scaled + _ROUNDER
    r = (scaled - (rounded - _ROUNDER)) * 0.6931471805599453
    series = 1 + r * (1 + r * (0.5 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * _low_bits_as_exponent(rounded, 0, 0)


@step
def log_positive(x: Lanes) -> Lanes:
    """Return ``log(x)`` for a normal ``x > 0``, to float32 accuracy."""
    exponent = _exponent_above(x, 0.7071067811865476, 0)
    mantissa = _less_bits(x, exponent, 0)  # from 1 / sqrt(2) to sqrt(2)
    s = (mantissa - 1) / (mantissa + 1)
    t = s * s
    series = s * (2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7))))
    return series + bits_of(exponent, 0, 0) * (0.6931471805599453 / 2**23)


@step
def circle(cycles: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and the sine of ``2 pi cycles``, within 1e-6 for small `cycles`."""
    x = (cycles - ((cycles + _ROUNDER) - _ROUNDER)) * np.pi  # half the angle
    t = x * x
    sine = x * (
        1 + t * (-1 / 6 + t * (1 / 120 + t * (-1 / 5040 + t * (1 / 362880 - t * (1 / 39916800)))))
    )
    cosine = 1 + t * (-0.5 + t * (1 / 24 + t * (-1 / 720 + t * (1 / 40320 - t * (1 / 3628800)))))
    return 1 - 2 * sine * sine, 2 * sine * cosine


_LOG1P = tuple(
    np.polynomial.Chebyshev.interpolate(lambda e: np.log1p(e) / e, 6, [0, 1])
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


@step
def max_star(a: Lanes, b: Lanes, exact: bool) -> Lanes:
    """Return ``log(exp(a) + exp(b))`` within 3e-6, or unless `exact` just the larger."""
    larger = max(a, b)
    if not exact:
        return larger
    e = exp_negative(min(a, b) - larger)
    high = _LOG1P[3] + e * (_LOG1P[4] + e * (_LOG1P[5] + e * _LOG1P[6]))
    return larger + e * (_LOG1P[0] + e * (_LOG1P[1] + e * (_LOG1P[2] + e * high)))


@step
def clip_llr(llr: Lanes) -> Lanes:
    return min(max(llr, -LLR_LIMIT), LLR_LIMIT)


@step
def recentre(metrics: Tile) -> None:
    """Make the largest of a row of log-probabilities zero, where float32 is precise."""
    best = metrics[0]
    for index in range(1, len(metrics)):
        best = max(best, metrics[index])
    for index in range(len(metrics)):
        metrics[index] -= best
