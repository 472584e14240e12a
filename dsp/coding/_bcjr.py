"""The forward-backward recursion over a shift register's trellis, across frames at once.

A branch is named by the register's content ``r``, newest bit first: it leaves the state
``r mod states`` and enters ``r // 2``.
"""

import numpy as np

from dsp._vector.arithmetic import (
    IMPOSSIBLE,
    clip_llr,
    fill,
    max_star,
    padded,
    recentre,
    tile_start,
    tiles,
)
from dsp._vector.compiling import kernel, step
from dsp._vector.lanes import LANES, Tile, as_tile, scratch, splat
from dsp._vector.memory import gather, scatter
from dsp.arrays import Array
from dsp.errors import SetupError

_STRETCH_METRICS = 2**17  # forward metrics held at once: a longer frame keeps checkpoints
_RECENTRE_EVERY = 4  # steps


def bcjr(llr: Array, words: Array, outputs: int, exact: bool) -> tuple[Array, Array]:
    """Return the inputs' posterior LLRs ``[frame, step]`` and the outputs' extrinsic ones."""
    if llr.ndim != 2 or llr.shape[1] % outputs or not llr.size:
        raise SetupError(f"LLRs must be [frame, a multiple of {outputs}], not {llr.shape}")
    rows, steps, states = padded(llr), llr.shape[1] // outputs, len(words) // 2
    stretch = min(steps, max(_STRETCH_METRICS // states, int(steps**0.5)))
    information = np.empty((len(rows), steps), np.float32)
    extrinsic = np.empty_like(rows)
    workspace = (
        np.empty((steps, outputs, LANES), np.float32),
        np.empty((stretch + 1, states, LANES), np.float32),
        np.empty((-(-steps // stretch), states, LANES), np.float32),
    )
    _decode(rows, words, exact, workspace, information, extrinsic)
    return information[: len(llr)], extrinsic[: len(llr)]


@step
def _branch_metrics(llr: Tile, metrics: Tile) -> None:
    metrics[0] = 0
    for bit in range(len(llr)):
        cost = llr[len(llr) - 1 - bit]
        for word in range(1 << bit):
            metrics[(1 << bit) + word] = metrics[word] - cost


@step
def _forward(
    llr: Tile, first: int, count: int, words: Array, exact: bool, branch: Tile, alpha: Tile
) -> None:
    """From ``alpha[0]`` at the step `first`, fill the next `count` rows of `alpha`."""
    half = len(words) // 4
    for index in range(count):
        _branch_metrics(llr[first + index], branch)
        now, later = alpha[index], alpha[index + 1]
        for pair in range(half):
            even, odd = now[2 * pair], now[2 * pair + 1]
            for state in (pair, pair + half):
                register = np.uint64(2 * state)
                by_even = even + branch[words[register]]
                later[state] = max_star(
                    by_even, odd + branch[words[register + np.uint64(1)]], exact
                )
        if index % _RECENTRE_EVERY == 0:
            recentre(later)


@step
def _backward(
    alpha: Tile, beta: Tile, words: Array, exact: bool, branch: Tile, earlier: Tile, paths: Tile
) -> None:
    """Fill `earlier` from `beta`, and `paths` ``[input, word]`` without their branch's metric."""
    states = len(alpha)
    fill(paths[0], IMPOSSIBLE)
    fill(paths[1], IMPOSSIBLE)
    for state in range(states):
        zero, one = words[np.uint64(state)], words[np.uint64(states + state)]
        after_zero, after_one = beta[state >> 1], beta[(states + state) >> 1]
        earlier[state] = max_star(after_zero + branch[zero], after_one + branch[one], exact)
        paths[0, zero] = max_star(paths[0, zero], alpha[state] + after_zero, exact)
        paths[1, one] = max_star(paths[1, one], alpha[state] + after_one, exact)


@kernel
def _decode(
    rows: Array,
    words: Array,
    exact: bool,
    workspace: tuple[Array, Array, Array],
    inputs: Array,
    coded: Array,
) -> None:
    llr, alpha, checkpoints = as_tile(workspace[0]), as_tile(workspace[1]), as_tile(workspace[2])
    steps, outputs, stretch, states = len(llr), len(llr[0]), len(alpha) - 1, len(words) // 2
    width = steps * outputs
    branch, by_word = scratch(1 << outputs), scratch(1 << outputs)
    paths, beta = scratch((2, 1 << outputs)), scratch((2, states))
    for tile in range(tiles(len(rows))):
        first = tile_start(tile, len(rows))
        for index in range(steps):
            for output in range(outputs):
                llr[index, output] = gather(rows, first * width + index * outputs + output, width)
        for start in (checkpoints[0], beta[steps & 1]):
            fill(start, IMPOSSIBLE)
            start[0] = 0
        # Forwards to leave checkpoints, then backwards, recomputing one stretch at a time.
        parts = len(checkpoints)
        for turn in range(2 * parts - 1):
            part = turn if turn < parts else 2 * parts - 2 - turn
            low, count = part * stretch, min(stretch, steps - part * stretch)
            for state in range(states):
                alpha[0, state] = checkpoints[part, state]
            _forward(llr, low, count, words, exact, branch, alpha)
            if turn < parts - 1:
                for state in range(states):
                    checkpoints[part + 1, state] = alpha[count, state]
                continue
            for index in range(low + count - 1, low - 1, -1):
                earlier = beta[index & 1]
                _branch_metrics(llr[index], branch)
                _backward(
                    alpha[index - low], beta[~index & 1], words, exact, branch, earlier, paths
                )
                if index % _RECENTRE_EVERY == 0:
                    recentre(earlier)
                zero = one = splat(IMPOSSIBLE)
                for word in range(len(branch)):
                    with_zero, with_one = (
                        paths[0, word] + branch[word],
                        paths[1, word] + branch[word],
                    )
                    zero, one = max_star(zero, with_zero, exact), max_star(one, with_one, exact)
                    by_word[word] = max_star(with_zero, with_one, exact)
                scatter(inputs, first * steps + index, steps, clip_llr(zero - one))
                # Each round reads off the leading output, and then sums it out.
                for output in range(outputs):
                    half = 1 << (outputs - 1 - output)
                    zero, one = by_word[0], by_word[half]
                    for word in range(1, half):
                        zero = max_star(zero, by_word[word], exact)
                        one = max_star(one, by_word[half + word], exact)
                    for word in range(half if half > 1 else 0):
                        by_word[word] = max_star(by_word[word], by_word[half + word], exact)
                    extrinsic = clip_llr(zero - one - llr[index, output])
                    scatter(coded, first * width + index * outputs + output, width, extrinsic)
