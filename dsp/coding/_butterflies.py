"""The two recursions of `_bcjr`, on as many rows at once as one register holds.

The branches come in butterflies: the states ``2 p`` and ``2 p + 1`` both lead to ``p``, by the
input 0, and to ``p + states / 2``. Butterflies of one kind have the same four words, so their
``gamma`` stay in registers. `gamma` is ``[column, 4 * kind + branch]``, where a column is those
rows at a few adjacent steps.
"""

from functools import lru_cache

import numpy as np

from dsp._vector.compiling import step
from dsp._vector.lanes import Lanes, Tile
from dsp._vector.registers import register_of
from dsp._vector.semiring import never, plus, reciprocal, registers, times
from dsp.arrays import Array

Trellis = tuple[Array, Array, Array]
"""Each butterfly's ``p``, by kind; where each kind begins in that list; and each kind's four words:
from the even and the odd state by the input 0, and then by 1."""


@lru_cache(maxsize=16)
def trellis_of(words: bytes) -> Trellis:
    by_pair = np.frombuffer(words, np.int64).reshape(2, -1, 2).swapaxes(0, 1).reshape(-1, 4)
    pairs = np.argsort(by_pair[:, 0], kind="stable")  # the code is linear, so one word tells
    firsts = np.flatnonzero(np.diff(by_pair[pairs, 0], prepend=-1))
    bounds = np.append(firsts, len(pairs)).astype(np.uint64)
    return pairs, bounds, by_pair[pairs[firsts]].ravel()


@step
def _at_step(values: Tile, index: int) -> Tile:
    return register_of(values[index // registers(values)], index % registers(values))


@step
def _four(gamma: Tile, kind: int, scale: Lanes) -> tuple[Lanes, ...]:
    return (
        times(gamma[4 * kind], scale),
        times(gamma[4 * kind + 1], scale),
        times(gamma[4 * kind + 2], scale),
        times(gamma[4 * kind + 3], scale),
    )


@step
def _scale_of(metrics: Tile, states: int) -> Lanes:
    """Return what brings the largest of these probabilities near 1."""
    total = never(metrics)
    for state in range(states):
        total = plus(total, metrics[state], False)
    return reciprocal(total)


@step
def forward(gamma: Tile, count: int, trellis: Trellis, exact: bool, alpha: Tile) -> None:
    """From ``alpha[0]``, fill its next `count` rows. Each step rescales the one before."""
    pairs, bounds, _ = trellis
    half, scale = len(pairs), _scale_of(alpha[0], 2 * len(pairs))
    for index in range(count):
        now, later, total = alpha[index], alpha[index + 1], never(alpha)
        for kind in range(len(bounds) - 1):
            even_0, odd_0, even_1, odd_1 = _four(_at_step(gamma, index), kind, scale)
            for place in range(bounds[kind], bounds[kind + 1]):
                pair = pairs[place]
                even, odd = now[2 * pair], now[2 * pair + 1]
                low = plus(times(even, even_0), times(odd, odd_0), exact)
                high = plus(times(even, even_1), times(odd, odd_1), exact)
                later[pair], later[half + pair] = low, high
                total = plus(total, plus(low, high, False), False)
        scale = reciprocal(total)


@step
def backward(
    gamma: Tile, count: int, trellis: Trellis, exact: bool, alpha: Tile, beta: Tile, paths: Tile
) -> None:
    """Take `beta` ``[2, state]`` from its row ``count % 2`` back to row 0.

    `paths` gets the sums of ``alpha beta`` over like branches, laid out as `gamma` is.
    """
    pairs, bounds, _ = trellis
    half, scale = len(pairs), _scale_of(beta[count & 1], 2 * len(pairs))
    for index in range(count - 1, -1, -1):
        now, earlier, later, total = alpha[index], beta[index & 1], beta[~index & 1], never(alpha)
        for kind in range(len(bounds) - 1):
            even_0, odd_0, even_1, odd_1 = _four(_at_step(gamma, index), kind, scale)
            even_low = odd_low = even_high = odd_high = never(alpha)
            for place in range(bounds[kind], bounds[kind + 1]):
                pair = pairs[place]
                low, high = later[pair], later[half + pair]
                even = plus(times(low, even_0), times(high, even_1), exact)
                odd = plus(times(low, odd_0), times(high, odd_1), exact)
                earlier[2 * pair], earlier[2 * pair + 1] = even, odd
                total = plus(total, plus(even, odd, False), False)
                even, odd = now[2 * pair], now[2 * pair + 1]
                even_low = plus(even_low, times(even, low), exact)
                odd_low = plus(odd_low, times(odd, low), exact)
                even_high = plus(even_high, times(even, high), exact)
                odd_high = plus(odd_high, times(odd, high), exact)
            sums = _at_step(paths, index)
            sums[4 * kind], sums[4 * kind + 1] = even_low, odd_low
            sums[4 * kind + 2], sums[4 * kind + 3] = even_high, odd_high
        scale = reciprocal(total)
