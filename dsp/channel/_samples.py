"""The emulator's work on each sample, in vector code."""

from collections.abc import Callable

import numpy as np

from dsp._vector.arithmetic import circle
from dsp._vector.compiling import kernel
from dsp._vector.complex import PAIRS, floats, load, plus_product, store, zero
from dsp._vector.lanes import LANES, scratch, swapped
from dsp._vector.memory import gather, gather_pair, load_some, scatter_pair, store_some
from dsp.arrays import Array

_RAMP = np.arange(LANES, dtype=np.float32)


class RealMap:
    """A fast form of `function`, which makes each sample an affine function of its I and Q.

    >>> RealMap(lambda iq: iq.conj() + 1, channels=1)(np.array([[2 + 1j]]))
    array([[3.-1.j]], dtype=complex64)
    """

    def __init__(self, function: Callable[[Array], Array], channels: int) -> None:
        # Far from the origin, so that no offset costs the slopes their precision.
        offset, by_i, by_q = function(np.tile([0, 1024, 1024j], (channels, 1))).T
        by_i, by_q = (by_i - offset) / 1024, (by_q - offset) / 1024
        terms = [[by_i.real, by_q.imag], [by_q.real, by_i.imag], [offset.real, offset.imag]]
        self._terms = np.tile(np.transpose(terms, (2, 0, 1)), PAIRS).astype(np.float32, order="C")

    def __call__(self, iq: Array) -> Array:
        mapped = np.empty(iq.shape, np.complex64)
        _map(floats(iq), self._terms, mapped.view(np.float32))
        return mapped


@kernel
def _map(iq: Array, terms: Array, mapped: Array) -> None:
    width = iq.shape[1]
    for channel in range(len(iq)):
        own, other = gather(terms[channel], 0, 1), gather(terms[channel], LANES, 1)
        offset = gather(terms[channel], 2 * LANES, 1)
        for first in range(0, width, LANES):
            place, left = channel * width + first, width - first
            parts = load_some(iq, place, left)
            store_some(mapped, place, left, parts * own + swapped(parts, 0, 0) * other + offset)


def uses_of_samples(first: float, pace: float, count: int, stepwise: bool) -> tuple[Array, Array]:
    """Return the whole and the fractional part of ``max(first + pace * sample, 0)``.

    If `stepwise`, that is rounded to the nearest use.
    """
    whole, fraction = np.empty(count, np.int64), np.empty(count, np.float32)
    _split(float(first), float(pace), bool(stepwise), whole, fraction)
    return whole, fraction


@kernel
def _split(first: float, pace: float, stepwise: bool, whole: Array, fraction: Array) -> None:
    for sample in range(len(whole)):
        # A sample exactly between two uses goes to the later one, whatever the rounding.
        use = max(first + pace * np.int32(sample), 0.0) + (0.5 + 1e-9) * stepwise
        whole[sample] = index = np.int32(use)
        fraction[sample] = 0 if stepwise else use - index


def add_ray(gains: Array, uses: tuple[Array, Array], sent: Array, received: Array) -> None:
    """Add ``H x`` to `received`, with `gains` ``[rx * tx, use]`` interpolated at the `uses`."""
    assert received.shape[1] % LANES == 0
    _add_ray(floats(gains), *uses, floats(sent), received.view(np.float32))


@kernel
def _add_ray(gains: Array, whole: Array, fraction: Array, sent: Array, received: Array) -> None:
    tx, width = len(sent), sent.shape[1]
    symbols = scratch(2 * tx)
    for first in range(0, len(whole), LANES):
        share = gather(fraction, first, 1)
        for antenna in range(tx):
            store(symbols, antenna, gather_pair(sent, antenna * width + 2 * first, 2))
        for receiver in range(len(received)):
            total = gather_pair(received, receiver * width + 2 * first, 2)
            for antenna in range(tx):
                row = (receiver * tx + antenna) * gains.shape[1]
                real, imag = gather_pair(gains, row, (whole, first, 2))
                later = gather_pair(gains, row + 2, (whole, first, 2))
                gain = real + (later[0] - real) * share, imag + (later[1] - imag) * share
                total = plus_product(total, gain, load(symbols, antenna))
            scatter_pair(received, receiver * width + 2 * first, 2, total[0], total[1])


def mix(iq: Array, phase: float, cfo: float, jitter: Array, level: float) -> None:
    """Turn `iq`, in place, by ``phase + cfo * sample + level * Re(jitter)`` cycles."""
    assert iq.shape[1] % LANES == 0
    _mix(iq.view(np.float32), float(phase), float(cfo), floats(jitter), float(level))


@kernel
def _mix(iq: Array, phase: float, cfo: float, jitter: Array, level: float) -> None:
    width, ramp = iq.shape[1], gather(_RAMP, 0, 1) * cfo
    for first in range(0, width, 2 * LANES):
        cycles = phase + cfo * (first // 2)
        carrier = circle(ramp + (cycles - np.rint(cycles)) + gather(jitter, first, 2) * level)
        for channel in range(len(iq)):
            real, imag = plus_product(zero(), gather_pair(iq, channel * width + first, 2), carrier)
            scatter_pair(iq, channel * width + first, 2, real, imag)
