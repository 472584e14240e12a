"""Linear detectors: zero-forcing, MMSE, the combiner, and soft interference cancellation."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsp.arrays import Array
from dsp.detection.interface import Blocks
from dsp.detection.tiles import (
    Problem,
    load_priors,
    normal_equations,
    point_priors,
    pose,
    room_for_columns,
    room_for_llrs,
    store_llrs,
    variances,
)
from dsp.kernels import exp_negative, fill, kernel, step, tile_start, tiles
from dsp.modulation import Constellation
from dsp.simd import Lanes, Tile, if_positive, scatter_pair, scratch, splat
from dsp.spacetime import LinearScheme

_FILTERS = {"mmse": 0, "zf": 1, "matched": 2}
_MMSE, _ZF, _MATCHED = _FILTERS.values()
_LOADING = np.float32(1e-6)  # of the diagonal: what float32 needs to invert a singular channel
_TINY = np.float32(1e-15)
_LEAST_VARIANCE = np.float32(1e-6)
_NOTHING = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class LinearDetector:
    """Filters the samples, then treats each symbol as if alone in Gaussian noise.

    The outputs are unbiased: ``z = s + e``. For ``mmse``, ``e`` includes what is left of the
    other symbols. ``matched`` ignores them, which is optimal for an orthogonal code on a channel
    that holds still over a block.

    Attributes:
        exact: Sum over the points of a symbol; otherwise take the best (max-log).
        aware: Count the channel estimate's error, times the expected power sent, as noise.
        cancel: Parallel interference cancellation: first subtract the other symbols' means under
            the priors. ``mmse`` then suppresses their remaining variance. ``matched`` takes it
            for zero (the simplified form), and is ``mmse`` while there are no priors.
    """

    scheme: LinearScheme
    constellation: Constellation
    filter: Literal["mmse", "zf", "matched"] = "mmse"
    exact: bool = False
    aware: bool = False
    cancel: bool = False

    def detect(self, blocks: Blocks, priors: Array | None = None) -> Array:
        """Return extrinsic LLRs ``[block, bit]``."""
        problem = pose(self.scheme, self.constellation, blocks, priors)
        llr = room_for_llrs(problem)
        kind = _MMSE if self.cancel and priors is None else _FILTERS[self.filter]
        cancel = self.cancel and priors is not None
        _detect(problem, kind, self.exact, self.aware, cancel, llr, _NOTHING)
        return llr[: len(blocks)]

    def equalise(self, blocks: Blocks) -> Array:
        """Return the filter's outputs ``[block, symbol]``."""
        problem = pose(self.scheme, self.constellation, blocks, None)
        parts = np.empty((len(problem.received), 2 * self.scheme.symbols), np.float32)
        _detect(problem, _FILTERS[self.filter], False, self.aware, False, _NOTHING, parts)
        return parts[: len(blocks)].view(np.complex64)

    def detect_and_equalise(self, blocks: Blocks) -> tuple[Array, Array]:
        """Return the results of `detect` and `equalise`, at about the cost of one."""
        problem = pose(self.scheme, self.constellation, blocks, None)
        llr = room_for_llrs(problem)
        parts = np.empty((len(llr), 2 * self.scheme.symbols), np.float32)
        kind = _MMSE if self.cancel else _FILTERS[self.filter]
        _detect(problem, kind, self.exact, self.aware, False, llr, parts)
        return llr[: len(blocks)], parts[: len(blocks)].view(np.complex64)


@step
def _invert(matrix: Tile, floor: Tile, pivots: Tile, paired: bool) -> None:
    """Replace the lower triangle of a symmetric positive `matrix` with minus its inverse.

    This is Gauss-Jordan's sweep. If `paired`, only the even columns
    are kept: they hold a Hermitian matrix, each entry as a real part above an imaginary one.
    """
    size, stride = len(matrix), 1 + paired
    for pivot in range(0, size, stride):
        reciprocal = 1 / max(matrix[pivot, pivot], floor[pivot >> 1])
        for row in range(0, size, stride):
            before = row < pivot
            pivots[row] = matrix[pivot, row] if before else matrix[row, pivot]
            if paired:
                pivots[row + 1] = -matrix[pivot + 1, row] if before else matrix[row + 1, pivot]
        for row in range(0, size, stride):
            if row == pivot:
                continue
            real = pivots[row] * reciprocal
            imag = pivots[row + 1] * reciprocal if paired else splat(0)
            for column in range(0, row + 1, stride):
                if paired:
                    other_real, other_imag = pivots[column], pivots[column + 1]
                    matrix[row, column] -= real * other_real + imag * other_imag
                    matrix[row + 1, column] -= imag * other_real - real * other_imag
                else:
                    matrix[row, column] -= real * pivots[column]
            high, low = max(row, pivot), min(row, pivot)
            matrix[high, low] = real
            if paired:
                matrix[high + 1, low] = imag if row > pivot else -imag
        matrix[pivot, pivot] = -reciprocal


@step
def _equalise(
    products: Tile, paired: bool, precision: Tile, inverse: Tile, room: Tile, out: Tile
) -> None:
    """With ``M = (A + diag(precision))^-1``, give ``M b / diag(M A)`` and its error variance.

    `out` ``[2, dimension]`` gets the two.
    """
    size, stride = len(inverse), 1 + paired
    for symbol in range(size // 2):
        loading = _LOADING * products[2 * symbol, 2 * symbol]
        precision[symbol] = max(precision[symbol], loading)
    for row in range(size):
        for column in range(0, row + 1, stride):
            inverse[row, column] = products[row, column]
    for row in range(0, size, stride):
        inverse[row, row] += precision[row >> 1]
    _invert(inverse, precision, room, paired)
    target = products[size]
    for row in range(0, size, stride):
        own = -inverse[row, row]
        real, gain = own * target[row], own * products[row, row]
        imag = own * target[row + 1] if paired else splat(0)
        for column in range(0, size, stride):
            if column == row:
                continue
            high, low = max(row, column), min(row, column)
            m_real = inverse[high, low]
            real -= m_real * target[column]
            gain -= m_real * products[high, low]
            if paired:
                m_imag = inverse[high + 1, low]
                gain -= m_imag * products[high + 1, low]
                m_imag = m_imag if row > column else -m_imag
                real += m_imag * target[column + 1]
                imag -= m_real * target[column + 1] + m_imag * target[column]
        # Two forms of diag(M A): each is the precise one at one end of the SNR range.
        complement = 1 - own * precision[row >> 1]
        unbias = 1 / if_positive(complement - 0.1, complement, max(gain, _TINY))
        out[0, row], out[1, row] = real * unbias, max(own, _TINY) * unbias
        if paired:
            out[0, row + 1], out[1, row + 1] = imag * unbias, out[1, row]


@step
def _prior_moments(
    priors: Tile, points: Array, metrics: Tile, mean: Tile, precision: Tile
) -> Lanes:
    """Fill each dimension's `mean` and each symbol's `precision`; return their mean energy."""
    energy = splat(0)
    for symbol in range(len(priors)):
        point_priors(priors[symbol], metrics)
        total = real = imag = second = splat(0)
        for index in range(len(points)):
            point, chance = points[index], exp_negative(metrics[index])
            total += chance
            real += chance * point.real
            imag += chance * point.imag
            second += chance * (point.real * point.real + point.imag * point.imag)
        share = 1 / total
        real, imag, second = real * share, imag * share, second * share
        mean[2 * symbol], mean[2 * symbol + 1] = real, imag
        precision[symbol] = 2 / max(second - real * real - imag * imag, _LEAST_VARIANCE)
        energy += second
    return energy / len(priors)


@kernel
def _detect(
    problem: Problem, kind: int, exact: bool, aware: bool, cancel: bool, llr: Array, parts: Array
) -> None:
    size, points, count = problem.sizes[0], problem.points, len(problem.received)
    symbols = size // 2
    bits = problem.priors.shape[1] // symbols
    columns, products = scratch(room_for_columns(problem)), scratch((size + 1, size + 1))
    inverse, room, out = scratch((size, size)), scratch(size), scratch((2, size))
    priors, metrics = scratch((symbols, bits)), scratch(len(points))
    mean, precision = scratch(size), scratch(symbols)
    for tile in range(tiles(count)):
        first = tile_start(tile, count)
        if tile == 0 or len(problem.priors):
            load_priors(problem, first, priors)
        energy = splat(1)
        if cancel:
            energy = _prior_moments(priors, points, metrics, mean, precision)
        else:
            fill(precision, 2.0 if kind == _MMSE else _TINY)
        noise, error = variances(problem, first)
        weight = 2 / (noise + error * energy if aware else noise)
        normal_equations(problem, first, weight, columns, products)
        for row in range(size if cancel else 0):
            left = products[size, row]
            for column in range(size):
                left -= products[row, column] * mean[column]
            products[size, row] = left
        if kind == _MATCHED:
            for row in range(size):
                out[1, row] = 1 / max(products[row, row], _TINY)
                out[0, row] = products[size, row] * out[1, row]
        else:
            _equalise(products, problem.paired, precision, inverse, room, out)
        for symbol in range(symbols):
            real, imag = out[0, 2 * symbol], out[0, 2 * symbol + 1]
            if cancel:
                real, imag = real + mean[2 * symbol], imag + mean[2 * symbol + 1]
            if len(parts):
                scatter_pair(parts, first * size + 2 * symbol, size, real, imag)
            if not len(llr):
                continue
            weight = 1 / (out[1, 2 * symbol] + out[1, 2 * symbol + 1])
            real, imag = real * (weight + weight), imag * (weight + weight)
            if len(problem.priors):
                point_priors(priors[symbol], metrics)
            for index in range(len(points)):
                point = points[index]
                metric = real * point.real + imag * point.imag
                metric -= weight * (point.real * point.real + point.imag * point.imag)
                metrics[index] = metric + metrics[index] if len(problem.priors) else metric
            store_llrs(metrics, priors[symbol], exact, llr, (first * symbols + symbol) * bits)
