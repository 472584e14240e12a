"""Decoding a few long frames as many overlapping windows, which fill the vector lanes.

A trellis forgets where it started. Neighbouring windows both cover the cut between them, so
their agreement there shows that the overlap was long enough. A frame that fails tries a longer one.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsp._vector.registers import REGISTER_BYTES
from dsp.arrays import Array

Decoder = Callable[[Array, Array], tuple[Array, Array]]
"""From LLRs ``[row, step * outputs]`` and the rows' known ends to input and output LLRs."""
_ROWS = REGISTER_BYTES // 4  # that fill a register in either precision
_SHORTEST = 2048  # steps in a frame that is worth cutting
_LONGEST_HOP = 1792  # steps; a window's forward metrics then stay in the cache
_OVERLAP = 24  # steps on each side, for each bit of the code's memory
_AGREEMENT = 1e-3


def in_windows(
    decode: Decoder, llr: Array, outputs: int, memory: int, overlap: int = 0
) -> tuple[Array, Array]:
    """Return what `decode` gives for the terminated frames `llr`."""
    frames, steps = len(llr), llr.shape[1] // outputs
    overlap = overlap or _OVERLAP * memory
    rows = _ROWS * -(-frames * steps // (_ROWS * _LONGEST_HOP))
    count = min(rows // frames, steps // overlap - 2)
    if frames >= _ROWS or steps < _SHORTEST or count < 2:
        return decode(llr, np.ones((frames, 2), bool))
    hop = (steps - 2 * overlap) // count
    length = steps - (count - 1) * hop
    windows = sliding_window_view(llr, length * outputs, axis=1)[:, :: hop * outputs]
    ends = np.tile(np.arange(count)[:, None] == [0, count - 1], (frames, 1))
    inputs, coded = (
        part.reshape(frames, count, length, -1)
        for part in decode(windows.reshape(frames * count, -1), ends)
    )
    cut = overlap + np.arange(-memory, memory + 1)
    apart = np.abs(coded[:, :-1, hop + cut] - coded[:, 1:, cut]).max(axis=(1, 2, 3))
    apart += np.abs(inputs[:, :-1, hop + cut] - inputs[:, 1:, cut]).max(axis=(1, 2, 3))
    inputs, coded = _joined(inputs, overlap, hop), _joined(coded, overlap, hop)
    if (again := apart > _AGREEMENT).any():
        inputs[again], coded[again] = in_windows(decode, llr[again], outputs, memory, 4 * overlap)
    return inputs, coded


def _joined(windows: Array, overlap: int, hop: int) -> Array:
    """Return ``[frame, step * value]`` from the middles of ``[frame, window, step, value]``."""
    end = overlap + hop
    parts = windows[:, 0, :overlap], windows[:, :, overlap:end], windows[:, -1, end:]
    return np.hstack([part.reshape(len(windows), -1) for part in parts])
