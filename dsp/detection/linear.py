"""Linear detectors: zero-forcing, MMSE, and the combiner for orthogonal codes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.arrays import Array
from dsp.detection.interface import Blocks
from dsp.detection.tiles import Problem, bit_llrs, load, normal_equations, point_priors, pose, store
from dsp.kernels import LANES, kernel
from dsp.modulation import Constellation
from dsp.spacetime import LinearScheme

_FILTERS = {"mmse": 0, "zf": 1, "matched": 2}
_MMSE, _ZF, _MATCHED = _FILTERS.values()
_LOADING = np.float32(1e-6)  # of the diagonal: what float32 needs to invert a singular channel
_TINY = np.float32(1e-15)


@dataclass(frozen=True)
class LinearDetector:
    """Filters the samples, then treats each symbol as if alone in Gaussian noise.

    The outputs are unbiased: ``z = s + e``. For ``mmse``, ``e`` includes what is left of the
    other symbols. ``matched`` ignores them, which is optimal for an orthogonal code on a channel
    that holds still over a block.

    Attributes:
        exact: Sum over the points of a symbol; otherwise take the best (max-log).
        aware: Count the channel estimate's error as noise.
    """

    scheme: LinearScheme
    constellation: Constellation
    filter: Literal["mmse", "zf", "matched"] = "mmse"
    exact: bool = False
    aware: bool = False

    def detect(self, blocks: Blocks, priors: Array | None = None) -> Array:
        """Return extrinsic LLRs ``[block, bit]``."""
        llr = np.empty((len(blocks), self.scheme.symbols * self.constellation.bits), np.float32)
        self._run(blocks, priors, llr, np.empty((0, 0), np.float32))
        return llr

    def equalise(self, blocks: Blocks) -> Array:
        """Return the filter's outputs ``[block, symbol]``."""
        parts = np.empty((len(blocks), 2 * self.scheme.symbols), np.float32)
        self._run(blocks, None, np.empty((0, 0), np.float32), parts)
        return parts.view(np.complex64)

    def _run(self, blocks: Blocks, priors: Array | None, llr: Array, parts: Array) -> None:
        problem = pose(self.scheme, self.constellation, blocks, priors)
        if self.aware:
            problem.noise_variance[:] += problem.error_variance
        _detect(problem, _FILTERS[self.filter], self.exact, llr, parts)


@kernel
def _invert(matrix: Array, floor: Array) -> None:
    """Invert symmetric positive ``[row, column, lane]`` in place, by Gauss-Jordan."""
    size = len(matrix)
    factor = np.empty(LANES, np.float32)
    pivot_row = np.empty((size, LANES), np.float32)
    for pivot in range(size):
        for lane in range(LANES):
            factor[lane] = np.float32(1) / max(matrix[pivot, pivot, lane], floor[pivot, lane])
            matrix[pivot, pivot, lane] = 1
        for column in range(size):
            for lane in range(LANES):
                pivot_row[column, lane] = matrix[pivot, column, lane] * factor[lane]
        for row in range(size):
            if row == pivot:
                for column in range(size):
                    for lane in range(LANES):
                        matrix[row, column, lane] = pivot_row[column, lane]
                continue
            for lane in range(LANES):
                factor[lane] = matrix[row, pivot, lane]
                matrix[row, pivot, lane] = 0
            for column in range(size):
                for lane in range(LANES):
                    matrix[row, column, lane] -= factor[lane] * pivot_row[column, lane]


@kernel
def _equalise(
    products: Array, precision: Array, inverse: Array, estimate: Array, variance: Array
) -> None:
    """With ``M = (A + diag(precision))^-1``, give ``M b / diag(M A)`` and its error variance."""
    size = len(inverse)
    for row in range(size):
        for column in range(size):
            for lane in range(LANES):
                inverse[row, column, lane] = products[row, column, lane]
        for lane in range(LANES):
            precision[row, lane] = max(precision[row, lane], _LOADING * products[row, row, lane])
            inverse[row, row, lane] += precision[row, lane]
    _invert(inverse, precision)
    gain = np.empty(LANES, np.float32)
    for row in range(size):
        estimate[row] = 0
        gain[:] = 0
        for column in range(size):
            for lane in range(LANES):
                estimate[row, lane] += inverse[row, column, lane] * products[size, column, lane]
                gain[lane] += inverse[row, column, lane] * products[row, column, lane]
        for lane in range(LANES):
            # Two forms of diag(M A): each is the precise one at one end of the SNR range.
            complement = np.float32(1) - inverse[row, row, lane] * precision[row, lane]
            bias = complement if complement > np.float32(0.1) else max(gain[lane], _TINY)
            estimate[row, lane] /= bias
            variance[row, lane] = max(inverse[row, row, lane], _TINY) / bias


@kernel
def _detect(problem: Problem, kind: int, exact: bool, llr: Array, parts: Array) -> None:
    size, points, labels = len(problem.dispersion), problem.points, problem.labels
    bits = labels.shape[1]
    channel = np.zeros((problem.channel.shape[1], LANES), np.float32)
    columns = np.zeros((size + 1, problem.received.shape[1], LANES), np.float32)
    products = np.empty((size + 1, size + 1, LANES), np.float32)
    inverse = np.empty((size, size, LANES), np.float32)
    precision = np.empty((size, LANES), np.float32)
    estimate, variance = np.empty_like(precision), np.empty_like(precision)
    priors = np.zeros((size // 2 * bits, LANES), np.float32)
    soft = np.empty_like(priors)
    metrics = np.empty((len(points), LANES), np.float32)
    weight = np.ones(LANES, np.float32)
    for first in range(0, len(problem.received), LANES):
        load(problem.channel, first, channel)
        load(problem.received, first, columns[size])
        load(problem.priors, first, priors)
        noise = problem.noise_variance[first : first + LANES]
        for lane in range(len(noise)):
            weight[lane] = np.float32(2) / noise[lane]
        normal_equations(channel, problem.dispersion, weight, columns, products)
        if kind == _MATCHED:
            for row in range(size):
                for lane in range(LANES):
                    variance[row, lane] = np.float32(1) / max(products[row, row, lane], _TINY)
                    estimate[row, lane] = products[size, row, lane] * variance[row, lane]
        else:
            precision[:] = 2 if kind == _MMSE else _TINY
            _equalise(products, precision, inverse, estimate, variance)
        store(estimate, first, parts)
        if len(llr) == 0:
            continue
        for symbol in range(size // 2):
            own = slice(symbol * bits, (symbol + 1) * bits)
            point_priors(priors[own], labels, metrics)
            for lane in range(LANES):
                spread = variance[2 * symbol, lane] + variance[2 * symbol + 1, lane]
                weight[lane] = np.float32(1) / spread
            for point in range(len(points)):
                real, imag = points[point].real, points[point].imag
                energy = real * real + imag * imag
                for lane in range(LANES):
                    match = (
                        estimate[2 * symbol, lane] * real + estimate[2 * symbol + 1, lane] * imag
                    )
                    metrics[point, lane] += (np.float32(2) * match - energy) * weight[lane]
            bit_llrs(metrics, labels, priors[own], exact, soft[own])
        store(soft, first, llr)
