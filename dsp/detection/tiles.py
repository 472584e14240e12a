"""Steps that the detectors share, each on one tile of `LANES` blocks.

Any linear scheme gives a real model ``y = G s + n`` for the stacked real and imaginary parts
``s`` of its symbols. With ``A = 2 G'G / N0`` and ``b = 2 G'y / N0``, the log-likelihood is
``b's - s'As / 2 - |y|^2 / N0``, and that is all that a detector needs.
"""

from typing import NamedTuple

import numpy as np

from dsp.arrays import Array
from dsp.detection.interface import Blocks
from dsp.kernels import IMPOSSIBLE, LANES, clip_llr, exp_negative, kernel, log_positive
from dsp.modulation import Constellation
from dsp.spacetime import LinearScheme

_LEAST_NOISE = np.float32(1e-12)  # keeps every float32 metric finite


class Problem(NamedTuple):
    """`Blocks` and priors in the one memory layout that the kernels are compiled for."""

    received: Array  # [block, use * rx * 2]
    channel: Array  # [block, use * rx * tx * 2]
    noise_variance: Array
    error_variance: Array
    priors: Array  # [block, bit], or no rows
    dispersion: Array
    points: Array
    labels: Array


def _floats(values: Array) -> Array:
    packed = np.require(values, np.complex64, ["C", "W"])
    return packed.reshape(len(values), -1).view(np.float32)


def pose(
    scheme: LinearScheme, constellation: Constellation, blocks: Blocks, priors: Array | None
) -> Problem:
    """Check the shapes, which the kernels trust, and pack the arrays."""
    count, rx = len(blocks), blocks.received.shape[-1]
    bits = scheme.symbols * constellation.bits
    shapes = (blocks.received.shape, blocks.channel.shape)
    if shapes != ((count, scheme.uses, rx), (count, scheme.uses, rx, scheme.tx)):
        raise ValueError(
            f"{scheme.name} needs samples [block, {scheme.uses}, rx] and a channel "
            f"[block, {scheme.uses}, rx, {scheme.tx}], not {shapes[0]} and {shapes[1]}"
        )
    if priors is not None and priors.shape != (count, bits):
        raise ValueError(f"priors must be shaped {(count, bits)}, not {priors.shape}")
    return Problem(
        _floats(blocks.received),
        _floats(blocks.channel),
        np.full(count, np.maximum(blocks.noise_variance, _LEAST_NOISE), np.float32),
        np.full(count, blocks.error_variance, np.float32),
        np.require(np.empty((0, bits)) if priors is None else priors, np.float32, ["C", "W"]),
        scheme.dispersion,
        constellation.points,
        constellation.labels,
    )


@kernel
def load(rows: Array, first: int, tile: Array) -> None:
    """Transpose `rows` ``[block, value]`` from `first` into `tile` ``[value, lane]``."""
    source = rows[first : first + LANES]
    for lane in range(len(source)):
        for value in range(rows.shape[1]):
            tile[value, lane] = source[lane, value]


@kernel
def store(tile: Array, first: int, rows: Array) -> None:
    """The reverse of `load`."""
    target = rows[first : first + LANES]
    for lane in range(len(target)):
        for value in range(rows.shape[1]):
            target[lane, value] = tile[value, lane]


@kernel
def normal_equations(
    channel: Array, dispersion: Array, weight: Array, columns: Array, products: Array
) -> None:
    """Fill `products` with ``weight [G y]'[G y]``: ``A``, with ``b`` as its last row and column.

    Args:
        channel: ``[use * rx * tx * 2, lane]``.
        columns: ``[dimension + 1, use * rx * 2, lane]``: room for ``G``, then ``y``, given.
    """
    dimensions, uses, tx = dispersion.shape
    rows = columns.shape[1]
    rx = rows // (2 * uses)
    columns[:dimensions] = 0
    for dimension in range(dimensions):
        for use in range(uses):
            for antenna in range(tx):
                entry = dispersion[dimension, use, antenna]
                if entry == 0:
                    continue
                for receiver in range(use * rx, (use + 1) * rx):
                    path = 2 * (receiver * tx + antenna)
                    for lane in range(LANES):
                        real, imag = channel[path, lane], channel[path + 1, lane]
                        columns[dimension, 2 * receiver, lane] += (
                            real * entry.real - imag * entry.imag
                        )
                        columns[dimension, 2 * receiver + 1, lane] += (
                            real * entry.imag + imag * entry.real
                        )
    total = np.empty(LANES, np.float32)
    for left in range(dimensions + 1):
        for right in range(left + 1):
            total[:] = 0
            for row in range(0, rows, 2):
                for lane in range(LANES):
                    total[lane] += (
                        columns[left, row, lane] * columns[right, row, lane]
                        + columns[left, row + 1, lane] * columns[right, row + 1, lane]
                    )
            for lane in range(LANES):
                products[left, right, lane] = total[lane] * weight[lane]
            for lane in range(LANES):
                products[right, left, lane] = total[lane] * weight[lane]


@kernel
def point_priors(priors: Array, labels: Array, metrics: Array) -> None:
    """Fill `metrics` ``[point, lane]`` with log-priors, from one symbol's ``[bit, lane]``."""
    metrics[:] = 0
    for point in range(len(labels)):
        for bit in range(labels.shape[1]):
            sign = np.float32(1 - 2 * np.int64(labels[point, bit]))
            for lane in range(LANES):
                metrics[point, lane] += min(sign * priors[bit, lane], np.float32(0))


@kernel
def bit_llrs(metrics: Array, labels: Array, priors: Array, exact: bool, llr: Array) -> None:
    """Turn one symbol's log-posteriors ``[point, lane]`` into extrinsic `llr` ``[bit, lane]``."""
    best = np.empty((2, LANES), np.float32)
    total = np.empty((2, LANES), np.float32)
    for bit in range(labels.shape[1]):
        best[:] = IMPOSSIBLE
        for point in range(len(labels)):
            value = labels[point, bit]
            for lane in range(LANES):
                best[value, lane] = max(best[value, lane], metrics[point, lane])
        if exact:
            total[:] = 0
            for point in range(len(labels)):
                value = labels[point, bit]
                for lane in range(LANES):
                    total[value, lane] += exp_negative(metrics[point, lane] - best[value, lane])
            for lane in range(LANES):
                best[0, lane] += log_positive(total[0, lane] / total[1, lane])
        for lane in range(LANES):
            llr[bit, lane] = clip_llr(best[0, lane] - best[1, lane] - priors[bit, lane])
