"""Decoding a space-time trellis code over whole frames."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Array
from dsp.detection.interface import Blocks
from dsp.detection.tiles import log_sum, point_priors, store_llrs
from dsp.kernels import (
    IMPOSSIBLE,
    either,
    exp_negative,
    fill,
    kernel,
    padded,
    recentre,
    step,
    tile_start,
    tiles,
)
from dsp.simd import LANES, Tile, as_tile, gather, gather_pair, scatter, scratch
from dsp.spacetime import TrellisCode


@dataclass(frozen=True)
class TrellisDetector:
    """Takes the blocks of whole frames, `steps` of them for each.

    Attributes:
        exact: Sum over paths (BCJR). Otherwise this is the Viterbi recursion run in both
            directions: its decisions are the Viterbi path, and they come with reliabilities.
        aware: Count the channel estimate's error as noise.
    """

    code: TrellisCode
    steps: int
    exact: bool = False
    aware: bool = False

    def _run(self, blocks: Blocks, priors: Array | None, chances: bool) -> Array:
        code, frames = self.code, len(blocks) // self.steps
        rx, registers = blocks.received.shape[-1], len(code.branches)
        if blocks.channel.shape != (frames * self.steps, 1, rx, code.tx) or not frames:
            raise ValueError(
                f"{code.name} needs whole frames of {self.steps} blocks [1, rx, {code.tx}]"
            )

        def by_frame(values: Array, dtype: type) -> Array:
            return padded(values.reshape(frames, -1), dtype).view(np.float32)

        noise = np.maximum(blocks.noise_variance + self.aware * blocks.error_variance, 1e-12)
        inputs = (
            by_frame(blocks.received, np.complex64),
            by_frame(blocks.channel, np.complex64),
            by_frame(np.full(len(blocks), 1 / noise), np.float32),
            by_frame(np.zeros((len(blocks), code.bits)) if priors is None else priors, np.float32),
        )
        width = registers if chances else code.bits
        out = np.empty((len(inputs[0]), self.steps * width), np.float32)
        room = (
            np.empty((self.steps, registers, LANES), np.float32),
            np.empty((self.steps + 1, registers // code.order, LANES), np.float32),
        )
        _sweep(inputs, code.branches, self.exact, chances, room, out)
        return out[:frames].reshape(len(blocks), width)

    def detect(self, blocks: Blocks, priors: Array | None = None) -> Array:
        """Return extrinsic LLRs ``[block, bit]``."""
        return self._run(blocks, priors, chances=False)

    def branch_chances(self, blocks: Blocks) -> Array:
        """Return each branch's posterior probability, ``[block, register]``."""
        return self._run(blocks, None, chances=True)


@step
def _distances(
    received: Array, channel: Array, block: int, steps: int, branches: Array, out: Tile
) -> None:
    """Fill `out` ``[register]`` with ``-|y - H x|^2`` for one step of a tile of frames."""
    tx, rx = branches.shape[1], received.shape[1] // (2 * steps)
    fill(out, 0)
    for receiver in range(block * rx, (block + 1) * rx):
        heard_real, heard_imag = gather_pair(received, 2 * receiver, received.shape[1])
        for register in range(len(branches)):
            real, imag = heard_real, heard_imag
            for antenna in range(tx):
                h_real, h_imag = gather_pair(
                    channel, 2 * (receiver * tx + antenna), channel.shape[1]
                )
                x = branches[register, antenna]
                real -= h_real * x.real - h_imag * x.imag
                imag -= h_real * x.imag + h_imag * x.real
            out[register] -= real * real + imag * imag


@kernel
def _sweep(
    inputs: tuple[Array, Array, Array, Array],
    branches: Array,
    exact: bool,
    chances: bool,
    room: tuple[Array, Array],
    out: Array,
) -> None:
    """A branch, named by its register, leaves ``register mod states`` for ``register // order``."""
    received, channel, precision, priors = inputs
    metrics, forward = as_tile(room[0]), as_tile(room[1])
    steps, registers, states = len(metrics), len(branches), len(forward[0])
    order, bits = registers // states, priors.shape[1] // steps
    backward, prior, by_input = scratch((2, states)), scratch(bits), scratch(order)
    for tile in range(tiles(len(out))):
        first = tile_start(tile, len(out))
        for start in (forward[0], backward[steps & 1]):
            fill(start, IMPOSSIBLE)
            start[0] = 0
        for index in range(steps):
            block, here = first * steps + index, metrics[index]
            _distances(received, channel, block, steps, branches, here)
            recentre(here)
            for bit in range(bits):
                prior[bit] = gather(priors, block * bits + bit, steps * bits)
            point_priors(prior, by_input)
            weight = gather(precision, block, steps)
            fill(forward[index + 1], IMPOSSIBLE)
            for register in range(registers):
                here[register] = here[register] * weight + by_input[register // states]
                path, target = forward[index, register % states] + here[register], register // order
                forward[index + 1, target] = either(forward[index + 1, target], path, exact)
            recentre(forward[index + 1])
        for index in range(steps - 1, -1, -1):
            block, here = first * steps + index, metrics[index]
            later, earlier = backward[~index & 1], backward[index & 1]
            fill(earlier, IMPOSSIBLE)
            for register in range(registers):
                state, path = register % states, here[register] + later[register // order]
                earlier[state] = either(earlier[state], path, exact)
                here[register] = path + forward[index, state]
            recentre(earlier)
            if chances:
                total = log_sum(here, 0, registers, True)
                for register in range(registers):
                    chance = exp_negative(here[register] - total)
                    scatter(out, block * registers + register, steps * registers, chance)
                continue
            for symbol in range(order):
                by_input[symbol] = log_sum(here, symbol * states, states, exact)
            for bit in range(bits):
                prior[bit] = gather(priors, block * bits + bit, steps * bits)
            store_llrs(by_input, prior, exact, out, block * bits)
