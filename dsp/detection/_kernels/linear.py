"""Every linear filter, as one Gauss-Jordan sweep over the normal equations."""

import numpy as np

from dsp._vector.arithmetic import exp_negative, fill, tile_start, tiles
from dsp._vector.compiling import kernel, step
from dsp._vector.lanes import Lanes, Tile, if_positive, scratch, splat
from dsp._vector.memory import scatter_pair
from dsp.arrays import Array
from dsp.detection._kernels.tiles import (
    Problem,
    columns_shape,
    load_priors,
    normal_equations,
    point_priors,
    store_llrs,
    variances,
)

FILTERS = {"mmse": 0, "zf": 1, "matched": 2}
_MMSE, _ZF, _MATCHED = FILTERS.values()
_LOADING = np.float32(1e-6)  # of the diagonal: what float32 needs to invert a singular channel
_TINY = np.float32(1e-15)
_LEAST_VARIANCE = np.float32(1e-6)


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
    products: Tile, paired: bool, precision: Tile, inverse: Tile, workspace: Tile, out: Tile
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
    _invert(inverse, precision, workspace, paired)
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
def filter_blocks(
    problem: Problem, kind: int, exact: bool, aware: bool, cancel: bool, llr: Array, parts: Array
) -> None:
    size, points, count = problem.sizes[0], problem.points, len(problem.received)
    symbols = size // 2
    bits = problem.priors.shape[1] // symbols
    columns, products = scratch(columns_shape(problem)), scratch((size + 1, size + 1))
    inverse, workspace, out = scratch((size, size)), scratch(size), scratch((2, size))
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
            _equalise(products, problem.paired, precision, inverse, workspace, out)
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
