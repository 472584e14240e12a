"""The forward-backward recursion over a shift register's trellis, on many rows at once.

A branch is named by the register's content ``r``, newest bit first: it leaves the state
``r mod states`` and enters ``r // 2``. With ``gamma`` the likelihood of a branch's output word::

    alpha[t + 1, to] = sum alpha[t, from] gamma[t]
    beta[t, from] = sum gamma[t] beta[t + 1, to]
    P(branch at t) ~ alpha[t, from] gamma[t] beta[t + 1, to]
"""

from typing import Any

import numpy as np

from dsp._vector.arithmetic import clip_llr, fill, padded, tile_array, tile_start, tiles
from dsp._vector.compiling import kernel, step
from dsp._vector.lanes import Lanes, Tile, as_tile, if_positive, narrowed, scratch_like
from dsp._vector.memory import gather, scatter
from dsp._vector.semiring import (
    WIDEST_LLR,
    bit_likelihoods,
    certain,
    log_ratio,
    never,
    normalise,
    plus,
    times,
)
from dsp.arrays import Array

Trellis = tuple[Array, Array, Array]
"""Each branch's word; the branches by kind, which is twice the word plus the input; and where
each kind begins in that list."""
_STRETCH_METRICS = 2**16  # forward metrics held at once: a longer row keeps checkpoints
_NORMALISE_EVERY = 4  # steps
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
    rows, steps, states = padded(llr), llr.shape[1] // outputs, len(words) // 2
    stretch = min(steps, max(_STRETCH_METRICS // states, int(steps**0.5)))
    information = np.empty((len(rows), steps), np.float32)
    extrinsic, sound = np.empty_like(rows), np.empty(len(rows), np.float32)
    workspace = (
        tile_array(steps, outputs, 2, dtype=precision),
        tile_array(stretch + 1, states, dtype=precision),
        tile_array(-(-steps // stretch), states, dtype=precision),
    )
    _decode(
        rows,
        padded(ends),
        _trellis(words, outputs),
        (0,) * exact,
        workspace,
        information,
        extrinsic,
        sound,
    )
    return information[: len(llr)], extrinsic[: len(llr)], sound[: len(llr)] > 0


def _trellis(words: Array, outputs: int) -> Trellis:
    kinds = 2 * words + (np.arange(len(words)) >= len(words) // 2)
    registers = np.argsort(kinds, kind="stable")
    return words, registers, np.searchsorted(kinds[registers], np.arange((2 << outputs) + 1))


@step
def _word_likelihoods(by_bit: Tile, gamma: Tile) -> None:
    """Fill `gamma` ``[word]`` from the likelihoods ``[output, value]``."""
    last = len(by_bit) - 1
    gamma[0], gamma[1] = by_bit[last, 0], by_bit[last, 1]
    for bit in range(1, len(by_bit)):
        for word in range(1 << bit):
            gamma[(1 << bit) + word] = times(gamma[word], by_bit[last - bit, 1])
            gamma[word] = times(gamma[word], by_bit[last - bit, 0])


@step
def _forward(
    by_bit: Tile, first: int, count: int, words: Array, exact: bool, gamma: Tile, alpha: Tile
) -> None:
    """From ``alpha[0]`` at the step `first`, fill the next `count` rows of `alpha`."""
    half = len(words) // 4
    for index in range(count):
        _word_likelihoods(by_bit[first + index], gamma)
        now, later = alpha[index], alpha[index + 1]
        for pair in range(half):
            even, odd = now[2 * pair], now[2 * pair + 1]
            for state in (pair, pair + half):
                register = np.uint64(2 * state)
                by_even = times(even, gamma[words[register]])
                by_odd = times(odd, gamma[words[register + np.uint64(1)]])
                later[state] = plus(by_even, by_odd, exact)
        if index % _NORMALISE_EVERY == 0:
            normalise(later)


@step
def _backward(beta: Tile, words: Array, exact: bool, gamma: Tile, earlier: Tile) -> None:
    """Fill `earlier` from the next step's `beta`."""
    states = len(beta)
    for pair in range(states // 2):
        after_zero, after_one = beta[pair], beta[states // 2 + pair]
        for state in (2 * pair, 2 * pair + 1):
            by_zero = times(after_zero, gamma[words[np.uint64(state)]])
            by_one = times(after_one, gamma[words[np.uint64(states + state)]])
            earlier[state] = plus(by_zero, by_one, exact)


@step
def _posteriors(
    alpha: Tile, beta: Tile, gamma: Tile, trellis: Trellis, exact: bool, by_word: Tile
) -> tuple[Lanes, Lanes]:
    """Return those of the inputs 0 and 1, and fill `by_word` with the output words'."""
    _, registers, bounds = trellis
    zero = one = never(alpha)
    for word in range(len(gamma)):
        with_zero = times(_paths(alpha, beta, registers, bounds, 2 * word, exact), gamma[word])
        with_one = times(_paths(alpha, beta, registers, bounds, 2 * word + 1, exact), gamma[word])
        zero, one = plus(zero, with_zero, exact), plus(one, with_one, exact)
        by_word[word] = plus(with_zero, with_one, exact)
    return zero, one


@step
def _paths(
    alpha: Tile, beta: Tile, registers: Array, bounds: Array, kind: int, exact: bool
) -> Lanes:
    """Sum over the branches of one kind, without their own likelihood."""
    # Two running sums, so that each step need not wait for the last.
    total = other = never(alpha)
    for index in range(bounds[kind], bounds[kind + 1]):
        register = registers[np.uint64(index)]
        branch = times(alpha[register & (len(alpha) - 1)], beta[register >> 1])
        total, other = other, plus(total, branch, exact)
    return plus(total, other, exact)


@step
def _store_extrinsic(by_word: Tile, by_bit: Tile, exact: bool, coded: Array, place: int) -> None:
    # Each round reads off the leading output, and then sums it out.
    for output in range(len(by_bit)):
        half = 1 << (len(by_bit) - 1 - output)
        zero, one = by_word[0], by_word[half]
        for word in range(1, half):
            zero, one = plus(zero, by_word[word], exact), plus(one, by_word[half + word], exact)
        for word in range(half if half > 1 else 0):
            by_word[word] = plus(by_word[word], by_word[half + word], exact)
        extrinsic = log_ratio(times(zero, by_bit[output, 1]), times(one, by_bit[output, 0]))
        scatter(coded, place + output, coded.shape[1], clip_llr(extrinsic))


@step
def _begin(metrics: Tile, in_zero_state: Lanes) -> None:
    fill(metrics, if_positive(in_zero_state, never(metrics), certain(metrics)))
    metrics[0] = certain(metrics)


@kernel
def _decode(
    rows: Array,
    ends: Array,
    trellis: Trellis,
    sums: tuple[int, ...],
    workspace: tuple[Array, Array, Array],
    inputs: Array,
    coded: Array,
    sound: Array,
) -> None:
    exact = len(sums) > 0  # as part of the type, it is settled when compiling
    by_bit, alpha, checkpoints = as_tile(workspace[0]), as_tile(workspace[1]), as_tile(workspace[2])
    steps, outputs, stretch, states = len(by_bit), len(by_bit[0]), len(alpha) - 1, len(alpha[0])
    words, width = trellis[0], steps * outputs
    gamma, by_word = scratch_like(1 << outputs, alpha), scratch_like(1 << outputs, alpha)
    beta = scratch_like((2, states), alpha)
    for tile in range(tiles(len(rows))):
        first = tile_start(tile, len(rows))
        for index in range(steps):
            for output in range(outputs):
                llr = gather(rows, first * width + index * outputs + output, width)
                by_bit[index, output, 0], by_bit[index, output, 1] = bit_likelihoods(alpha, llr)
        _begin(checkpoints[0], gather(ends, 2 * first, 2))
        _begin(beta[steps & 1], gather(ends, 2 * first + 1, 2))
        least, parts = certain(alpha), len(checkpoints)
        # Forwards to leave checkpoints, then backwards, recomputing one stretch at a time.
        for turn in range(2 * parts - 1):
            part = turn if turn < parts else 2 * parts - 2 - turn
            low, count = part * stretch, min(stretch, steps - part * stretch)
            for state in range(states):
                alpha[0, state] = checkpoints[part, state]
            _forward(by_bit, low, count, words, exact, gamma, alpha)
            if turn < parts - 1:
                for state in range(states):
                    checkpoints[part + 1, state] = alpha[count, state]
                continue
            for index in range(low + count - 1, low - 1, -1):
                earlier, later = beta[index & 1], beta[~index & 1]
                _word_likelihoods(by_bit[index], gamma)
                _backward(later, words, exact, gamma, earlier)
                if index % _NORMALISE_EVERY == 0:
                    normalise(earlier)
                zero, one = _posteriors(alpha[index - low], later, gamma, trellis, exact, by_word)
                least = min(least, max(zero, one))
                scatter(inputs, first * steps + index, steps, clip_llr(log_ratio(zero, one)))
                place = first * width + index * outputs
                _store_extrinsic(by_word, by_bit[index], exact, coded, place)
        scatter(sound, first, 1, narrowed(if_positive(least - _LEAST_TOTAL, 1, 0)))
