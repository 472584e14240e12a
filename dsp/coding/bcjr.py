"""The forward-backward recursion over a shift register's trellis, across frames at once.

A branch is named by the register's content ``r``, newest bit first: it leaves the state
``r mod states`` and enters ``r // 2``.
"""

import numpy as np

from dsp.arrays import Array
from dsp.kernels import IMPOSSIBLE, clip_llr, kernel, log_add

_MAX_FRAMES_AT_ONCE = 64
_MAX_METRICS = 2**24  # forward metrics held at once


def bcjr(llr: Array, words: Array, outputs: int, exact: bool) -> tuple[Array, Array]:
    """Return the inputs' posterior LLRs ``[frame, step]`` and the outputs' extrinsic ones."""
    frames, steps = len(llr), llr.shape[1] // outputs
    information = np.empty((frames, steps), np.float32)
    extrinsic = np.empty(llr.shape, np.float32)
    width = int(np.clip(2 * _MAX_METRICS // (steps * len(words)), 1, _MAX_FRAMES_AT_ONCE))
    for first in range(0, frames, width):
        part = slice(first, first + width)
        lanes = np.ascontiguousarray(llr[part].T, np.float32).reshape(steps, outputs, -1)
        inputs, coded = _decode(lanes, words, exact)
        information[part] = inputs.T
        extrinsic[part] = coded.reshape(steps * outputs, -1).T
    return information, extrinsic


@kernel
def _branch_metrics(llr: Array, metrics: Array) -> None:
    outputs, width = llr.shape
    metrics[:] = 0
    for word in range(len(metrics)):
        for output in range(outputs):
            if word >> (outputs - 1 - output) & 1:
                for lane in range(width):
                    metrics[word, lane] -= llr[output, lane]


@kernel
def _merge(total: Array, more: Array, exact: bool) -> None:
    if exact:
        for lane in range(len(total)):
            total[lane] = log_add(total[lane], more[lane])
    else:
        for lane in range(len(total)):
            total[lane] = max(total[lane], more[lane])


@kernel
def _recentre(metrics: Array, best: Array) -> None:
    """Keep the metrics near zero, where float32 is precise."""
    best[:] = IMPOSSIBLE
    for state in range(len(metrics)):
        for lane in range(len(best)):
            best[lane] = max(best[lane], metrics[state, lane])
    for state in range(len(metrics)):
        for lane in range(len(best)):
            metrics[state, lane] -= best[lane]


@kernel
def _decode(llr: Array, words: Array, exact: bool) -> tuple[Array, Array]:
    steps, outputs, width = llr.shape
    states = len(words) // 2
    branch = np.empty((1 << outputs, width), np.float32)
    path = np.empty(width, np.float32)
    forward = np.empty((steps, states, width), np.float32)
    forward[0] = IMPOSSIBLE
    forward[0, 0] = 0
    for step in range(steps - 1):
        _branch_metrics(llr[step], branch)
        for state in range(states):
            source, even, odd = 2 * state % states, words[2 * state], words[2 * state + 1]
            for lane in range(width):
                forward[step + 1, state, lane] = forward[step, source, lane] + branch[even, lane]
                path[lane] = forward[step, source + 1, lane] + branch[odd, lane]
            _merge(forward[step + 1, state], path, exact)
        _recentre(forward[step + 1], path)

    inputs = np.empty((steps, width), np.float32)
    coded = np.empty_like(llr)
    backward = np.full((states, width), IMPOSSIBLE, np.float32)
    backward[0] = 0
    earlier = np.empty_like(backward)
    by_label = np.empty((2 << outputs, width), np.float32)  # the input bit, then the outputs
    by_value = np.empty((2, width), np.float32)
    for step in range(steps - 1, -1, -1):
        _branch_metrics(llr[step], branch)
        by_label[:] = IMPOSSIBLE
        for register in range(2 * states):
            bit, state = divmod(register, states)
            word, target = words[register], register // 2
            for lane in range(width):
                path[lane] = branch[word, lane] + backward[target, lane]
            if bit:
                _merge(earlier[state], path, exact)
            else:
                for lane in range(width):
                    earlier[state, lane] = path[lane]
            for lane in range(width):
                path[lane] += forward[step, state, lane]
            _merge(by_label[(bit << outputs) + word], path, exact)
        _recentre(earlier, path)
        backward, earlier = earlier, backward
        for position in range(outputs + 1):
            by_value[:] = IMPOSSIBLE
            for label in range(len(by_label)):
                _merge(by_value[label >> (outputs - position) & 1], by_label[label], exact)
            for lane in range(width):
                posterior = by_value[0, lane] - by_value[1, lane]
                if position == 0:
                    inputs[step, lane] = clip_llr(posterior)
                else:
                    coded[step, position - 1, lane] = clip_llr(
                        posterior - llr[step, position - 1, lane]
                    )
    return inputs, coded
