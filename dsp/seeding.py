"""Reproducible randomness."""

from enum import IntEnum
from math import prod

import numpy as np

from dsp._vector.arithmetic import circle, log_positive
from dsp._vector.compiling import kernel, step
from dsp._vector.lanes import LANES, bits_of, square_root
from dsp._vector.memory import gather_pair, scatter_pair
from dsp.arrays import Array

_GAMMA = np.uint64(0x9E3779B97F4A7C15)


class Stream(IntEnum):
    """Independent uses of one seed. Recordings depend on these values: never renumber."""

    PAYLOAD = 0
    PREAMBLE = 1
    PILOTS = 2
    HEADER = 3
    INTERLEAVER = 4
    FADING = 5
    NOISE = 6
    FAULTS = 7
    INTERFERENCE = 8


def _mix(state: Array) -> Array:
    """The SplitMix64 output function."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def stable_words(seed: int, stream: Stream, rows: Array, count: int) -> Array:
    """Return uint64 ``[row, count]``, a function of the seed, the stream and each row's number.

    All that goes on the air comes from here, because NumPy's generators may change between
    versions and a recording must replay in every one.
    """
    key = _mix(_mix(np.array([seed], np.uint64) + _GAMMA) + np.uint64(stream))
    row_keys = _mix(key + np.asarray(rows).astype(np.uint64) * _GAMMA)
    return _mix(row_keys[:, None] + np.arange(1, count + 1, dtype=np.uint64) * _GAMMA)


def stable_bits(seed: int, stream: Stream, rows: Array, count: int) -> Array:
    """Return uint8 bits ``[row, count]``; see `stable_words`."""
    words = stable_words(seed, stream, rows, -(-count // 64)).astype("<u8")
    return np.unpackbits(words.view(np.uint8), axis=1, count=count)


def stable_phases(stream: Stream, row: int, count: int) -> Array:
    """Return `count` values from 1, j, -1 and -j that depend on no seed."""
    words = stable_words(0, stream, np.array([row]), count)[0]
    return np.array([1, 1j, -1, -1j])[words >> np.uint64(62)]


def generator(seed: int, *keys: int) -> np.random.Generator:
    """Return a generator that is independent of those for all other `keys`."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=keys)))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], variance: float = 1) -> Array:
    """Return circular complex Gaussian values as complex64.

    This is Box and Muller's method, several times faster here than NumPy's. Each value takes one
    word of a SplitMix64 sequence that `rng` seeds, which cuts the magnitude's tail at a
    probability of 2e-10.
    """
    count = prod(shape)
    words = np.empty(-(-count // LANES) * LANES, np.uint64)
    _split_mix(np.uint64(rng.bit_generator.random_raw()), words)
    _box_muller(words.view(np.float32), float(variance))
    return words.view(np.complex64)[:count].reshape(shape)


_mix_word = step(_mix)


@kernel
def _split_mix(state: np.uint64, words: Array) -> None:
    for index in range(len(words)):
        state += _GAMMA
        words[index] = _mix_word(state)


@kernel
def _box_muller(words: Array, variance: float) -> None:
    for first in range(0, len(words), 2 * LANES):
        low, high = gather_pair(words, first, 2)
        uniform = (abs(bits_of(low, 0, 0)) + 0.5) * 2.0**-31
        radius = square_root(max(log_positive(uniform) * -variance, 0), 0, 0)
        cosine, sine = circle(bits_of(high, 0, 0) * 2.0**-32)
        scatter_pair(words, first, 2, radius * cosine, radius * sine)
