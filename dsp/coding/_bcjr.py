"""The forward-backward recursion over a shift register's trellis, on many rows at once.

A branch is named by the register's content ``r``, newest bit first: it leaves the state
``r mod states`` and enters ``r // 2``. With ``gamma`` the likelihood of a branch's output word::

    alpha[t + 1, to] = sum alpha[t, from] gamma[t]
    beta[t, from] = sum gamma[t] beta[t + 1, to]
    P(branch at t) ~ alpha[t, from] gamma[t] beta[t + 1, to]

The recursions take a few rows at once (`_butterflies`). All else works on whole `Lanes`, each of
which is those rows at a few adjacent steps.
"""

from typing import Any

import numpy as np

from dsp._vector.arithmetic import clip_llr, fill, tile_array
from dsp._vector.compiling import kernel, step
from dsp._vector.lanes import (
    LANES,
    Lanes,
    Tile,
    as_tile,
    if_positive,
    narrowed,
    scratch_like,
)
from dsp._vector.memory import gather, scatter
from dsp._vector.registers import REGISTER_BYTES, in_registers, register_of
from dsp._vector.semiring import (
    WIDEST_LLR,
    bit_likelihoods,
    certain,
    log_ratio,
    never,
    plus,
    times,
)
from dsp.arrays import Array
from dsp.coding._butterflies import Trellis, backward, forward, trellis_of

_STRETCH_METRICS = 2**17  # forward metrics held at once: a longer row keeps checkpoints
# If each step's total stays above this, nothing that underflows can move a clipped LLR.
_LEAST_TOTAL = 1e-160


def bcjr(llr: Array, ends: Array, words: Array, outputs: int, exact: bool) -> tuple[Array, Array]:
    """Return the inputs' posterior LLRs ``[row, step]`` and the outputs' extrinsic ones.

    Args:
        llr: ``[row, step * outputs]``.
        ends: ``[row, 2]``, whether a row starts and whether it ends in the zero state.
    """
    if not exact or not max(llr.max(), -llr.min()) <= WIDEST_LLR:
        return _run(llr, ends, words, outputs, exact, np.float32)[:2]
    information, extrinsic, sound = _run(llr, ends, words, outputs, exact, np.float64)
    if not sound.all():
        again = _run(llr[~sound], ends[~sound], words, outputs, exact, np.float32)
        information[~sound], extrinsic[~sound] = again[:2]
    return information, extrinsic


def _run(
    llr: Array, ends: Array, words: Array, outputs: int, exact: bool, precision: Any
) -> tuple[Array, Array, Array]:
    """The last result is the mask of the rows whose probabilities stayed in range."""
    count, steps, states = len(llr), llr.shape[1] // outputs, len(words) // 2
    height = REGISTER_BYTES // np.dtype(precision).itemsize  # rows in a tile
    tiles, span = -(-count // height), LANES // height  # steps in a `Lanes` value
    trellis, filled = trellis_of(words.astype(np.int64).tobytes()), -(-steps // span)
    rows = np.zeros((tiles * height, filled * span, outputs), np.float32)
    rows[:count, :steps] = llr.reshape(count, steps, outputs)
    known = np.zeros((2, len(rows) + LANES), np.float32)
    known[:, :count] = ends.T
    branches, metrics = len(trellis[2]), -(-states // span)
    stretch = max(_STRETCH_METRICS // max(states, 2 * branches), int(steps**0.5))
    columns = min(filled, -(-stretch // span))
    workspace = (
        tile_array(columns, outputs, 2, dtype=precision),
        tile_array(2, columns, branches, dtype=precision),
        tile_array(columns * span + 1, metrics, dtype=precision),
        tile_array(-(-filled // columns), metrics, dtype=precision),
    )
    # Each lane's row and step, as a distance among the inputs, and among the outputs.
    places = (np.arange(span)[:, None] + rows.shape[1] * np.arange(height)).ravel()
    places = np.concatenate([places, places * outputs])
    inputs, coded = np.empty(rows.shape[:2], np.float32), np.empty_like(rows)
    sound = np.empty((tiles, span, height), np.float32)
    _decode(rows, known, steps, places, trellis, (0,) * exact, workspace, inputs, coded, sound)
    return (
        inputs[:count, :steps],
        coded.reshape(len(rows), -1)[:count, : llr.shape[1]],
        sound.all(axis=1).ravel()[:count],
    )


@step
def _branch_likelihoods(by_bit: Tile, words: Array, by_word: Tile, gamma: Tile) -> None:
    """Fill `gamma` ``[branch]`` from the likelihoods ``[output, value]``."""
    last = len(by_bit) - 1
    by_word[0], by_word[1] = by_bit[last, 0], by_bit[last, 1]
    for bit in range(1, len(by_bit)):
        for word in range(1 << bit):
            by_word[(1 << bit) + word] = times(by_word[word], by_bit[last - bit, 1])
            by_word[word] = times(by_word[word], by_bit[last - bit, 0])
    for branch in range(len(words)):
        gamma[branch] = by_word[words[branch]]


@step
def _posteriors(
    paths: Tile, gamma: Tile, words: Array, exact: bool, by_word: Tile
) -> tuple[Lanes, Lanes]:
    """Return those of the inputs 0 and 1, and fill `by_word` with the output words'."""
    zero = one = never(gamma)
    fill(by_word, zero)
    for index in range(len(words) // 2):
        low = 2 * index - (index & 1)
        by_zero, by_one = times(paths[low], gamma[low]), times(paths[low + 2], gamma[low + 2])
        zero, one = plus(zero, by_zero, exact), plus(one, by_one, exact)
        by_word[words[low]] = plus(by_word[words[low]], by_zero, exact)
        by_word[words[low + 2]] = plus(by_word[words[low + 2]], by_one, exact)
    return zero, one


@step
def _extrinsic(by_word: Tile, by_bit: Tile, output: int, exact: bool) -> Lanes:
    """Read off `output`, which must be the leading one in `by_word`, and then sum it out."""
    half = 1 << (len(by_bit) - 1 - output)
    zero, one = by_word[0], by_word[half]
    for word in range(1, half):
        zero, one = plus(zero, by_word[word], exact), plus(one, by_word[half + word], exact)
    for word in range(half if half > 1 else 0):
        by_word[word] = plus(by_word[word], by_word[half + word], exact)
    return log_ratio(times(zero, by_bit[output, 1]), times(one, by_bit[output, 0]))


@step
def _begin(metrics: Tile, in_zero_state: Lanes) -> None:
    fill(metrics, if_positive(in_zero_state, never(metrics), certain(metrics)))
    metrics[0] = certain(metrics)


@step
def _copy(source: Tile, target: Tile) -> None:
    for state in range(len(source)):
        target[state] = source[state]


@kernel
def _decode(
    rows: Array,
    ends: Array,
    steps: int,
    places: Array,
    trellis: Trellis,
    sums: tuple[int, ...],
    workspace: tuple[Array, Array, Array, Array],
    inputs: Array,
    coded: Array,
    sound: Array,
) -> None:
    exact = len(sums) > 0  # as part of the type, it is settled when compiling
    by_bit, gamma, paths = as_tile(workspace[0]), as_tile(workspace[1])[0], as_tile(workspace[1])[1]
    alpha, checkpoints = in_registers(as_tile(workspace[2])), in_registers(as_tile(workspace[3]))
    (tiles, span, height), outputs, stretch = sound.shape, rows.shape[2], len(alpha) - 1
    by_word, beta = scratch_like(1 << outputs, gamma), scratch_like((2, len(alpha[0])), alpha)
    known, words, parts = scratch_like(2, gamma), trellis[2], len(checkpoints)
    for tile in range(tiles):
        for end in range(2):
            known[end] = gather(ends, end * ends.shape[1] + tile * height, 1)
        _begin(checkpoints[0], register_of(known, 0)[0])
        _begin(beta[steps & 1], register_of(known, 0)[1])
        least = certain(gamma)
        # Forwards to leave checkpoints, then backwards, recomputing one stretch at a time.
        for turn in range(2 * parts - 1):
            part = turn if turn < parts else 2 * parts - 2 - turn
            first = tile * height * rows.shape[1] + part * stretch
            count = min(stretch, steps - part * stretch)
            columns = -(-count // span)
            for at in range(columns):
                for output in range(outputs):
                    llr = gather(rows, (first + at * span) * outputs + output, (places, LANES, 1))
                    by_bit[at, output, 0], by_bit[at, output, 1] = bit_likelihoods(gamma, llr)
                _branch_likelihoods(by_bit[at], words, by_word, gamma[at])
            _copy(checkpoints[part], alpha[0])
            forward(gamma, count, trellis, exact, alpha)
            if turn < parts - 1:
                _copy(alpha[count], checkpoints[part + 1])
                continue
            fill(paths[columns - 1], certain(paths))  # for steps that only fill the last column
            backward(gamma, count, trellis, exact, alpha, beta, paths)
            for at in range(columns):
                zero, one = _posteriors(paths[at], gamma[at], words, exact, by_word)
                least, place = min(least, max(zero, one)), first + at * span
                scatter(inputs, place, (places, 0, 1), clip_llr(log_ratio(zero, one)))
                for output in range(outputs):
                    llr = clip_llr(_extrinsic(by_word, by_bit[at], output, exact))
                    scatter(coded, place * outputs + output, (places, LANES, 1), llr)
        scatter(sound, tile * LANES, 1, narrowed(if_positive(least - _LEAST_TOTAL, 1, 0)))
