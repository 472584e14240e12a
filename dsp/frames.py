"""Operations on groups of frames ``[frame, use, ...]``, where NumPy is slow on the short axes."""

import numpy as np

from dsp._vector.arithmetic import padded, tile_start, tiles
from dsp._vector.compiling import kernel
from dsp._vector.lanes import splat
from dsp._vector.memory import gather_pair, scatter_pair
from dsp.arrays import Array


def _rows(values: Array, shape: tuple[int, ...], width: int) -> Array:
    whole = values if values.shape == shape else np.broadcast_to(values, shape)
    return padded(whole.reshape(-1, width), np.complex64).view(np.float32)


def apply_channel(channel: Array, sent: Array) -> Array:
    """Return ``H x``, ``[..., rx]``, for ``[..., rx, tx]`` and ``[..., tx]``.

    >>> apply_channel(np.array([[1, 1j]]), np.array([2, 1j]))
    array([1.+0.j], dtype=complex64)
    """
    rx, tx = channel.shape[-2:]
    batch = np.broadcast_shapes(channel.shape[:-2], sent.shape[:-1])
    gains = _rows(channel, (*batch, rx, tx), rx * tx)
    received = np.empty((len(gains), rx), np.complex64)
    _apply_channel(gains, _rows(sent, (*batch, tx), tx), received.view(np.float32))
    return received[: int(np.prod(batch))].reshape(*batch, rx)


@kernel
def _apply_channel(gains: Array, sent: Array, received: Array) -> None:
    paths, inputs, outputs = gains.shape[1], sent.shape[1], received.shape[1]
    for tile in range(tiles(len(gains))):
        first = tile_start(tile, len(gains))
        for receiver in range(outputs // 2):
            real = imag = splat(0)
            for part in range(0, inputs, 2):
                h_real, h_imag = gather_pair(gains, first * paths + receiver * inputs + part, paths)
                x_real, x_imag = gather_pair(sent, first * inputs + part, inputs)
                real += h_real * x_real - h_imag * x_imag
                imag += h_real * x_imag + h_imag * x_real
            scatter_pair(received, first * outputs + 2 * receiver, outputs, real, imag)


def at_uses(values: Array, uses: Array) -> Array:
    """Return ``values[:, uses]`` as complex64, for flat `uses`. It may share their memory."""
    if len(uses) == 1 or (len(uses) and (uses[1:] - uses[:-1] == 1).all()):
        return np.ascontiguousarray(values[:, uses[0] : uses[-1] + 1], np.complex64)
    source = np.require(values, np.complex64, ["C", "W"])
    picked = np.empty((len(source), len(uses), *source.shape[2:]), np.complex64)
    if picked.size:
        _move(_words(source), _runs(uses, source[0, 0].size), _words(picked), False)
    return picked


def put_uses(frames: Array, uses: Array, values: Array) -> None:
    """Do ``frames[:, uses] = values`` on C-ordered complex64 `frames`, for flat `uses`."""
    shape = (len(frames), len(uses), *frames.shape[2:])
    source = np.require(values.reshape(shape), np.complex64, ["C", "W"])
    _move(_words(frames), _runs(uses, frames[0, 0].size), _words(source), True)


def _words(values: Array) -> Array:
    return values.reshape(len(values), -1).view(np.uint64)


def _runs(uses: Array, width: int) -> Array:
    """Return ``[run, 2]``: the first word and the length of each run of adjacent uses."""
    firsts = np.flatnonzero(np.diff(uses, prepend=-2) != 1)
    return (np.column_stack([uses[firsts], np.diff(firsts, append=len(uses))]) * width).astype(
        np.uint64
    )


@kernel
def _move(spread: Array, runs: Array, packed: Array, outwards: bool) -> None:
    for frame in range(len(spread)):
        done = np.uint64(0)
        for run in range(len(runs)):
            first, length = runs[run, 0], runs[run, 1]
            for word in range(length):
                if outwards:
                    spread[frame, first + word] = packed[frame, done + word]
                else:
                    packed[frame, done + word] = spread[frame, first + word]
            done += length


def turned(frames: Array, cycles: Array, gains: Array | None = None) -> Array:
    """Return ``frames[f, n, r] * gains[f, r] * exp(2j pi cycles[f] n)``, as complex64."""
    source = np.require(frames, np.complex64, ["C", "W"])
    result = np.empty_like(source)
    gains = np.ones((len(source), source.shape[2])) if gains is None else gains
    _turn(source, np.array(cycles, np.float64), np.array(gains, np.float32, order="C"), result)
    return result


@kernel
def _turn(frames: Array, cycles: Array, gains: Array, result: Array) -> None:
    for frame in range(len(frames)):
        phasor, step = 1 + 0j, np.exp(2j * np.pi * cycles[frame])
        for use in range(frames.shape[1]):
            factor = np.complex64(phasor)
            for rx in range(frames.shape[2]):
                value, gain = frames[frame, use, rx] * factor, gains[frame, rx]
                result[frame, use, rx] = complex(value.real * gain, value.imag * gain)
            phasor *= step
