"""The forward-backward recursion over a space-time trellis."""

from dsp._vector.arithmetic import (
    IMPOSSIBLE,
    exp_negative,
    fill,
    max_star,
    recentre,
    tile_start,
    tiles,
)
from dsp._vector.compiling import kernel, step
from dsp._vector.lanes import Tile, as_tile, scratch
from dsp._vector.memory import gather, gather_pair, scatter
from dsp.arrays import Array
from dsp.detection._kernels.tiles import log_sum, point_priors, store_llrs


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
def sweep_frames(
    inputs: tuple[Array, Array, Array, Array],
    branches: Array,
    exact: bool,
    chances: bool,
    workspace: tuple[Array, Array],
    out: Array,
) -> None:
    """A branch, named by its register, leaves ``register mod states`` for ``register // order``."""
    received, channel, precision, priors = inputs
    metrics, forward = as_tile(workspace[0]), as_tile(workspace[1])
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
                forward[index + 1, target] = max_star(forward[index + 1, target], path, exact)
            recentre(forward[index + 1])
        for index in range(steps - 1, -1, -1):
            block, here = first * steps + index, metrics[index]
            later, earlier = backward[~index & 1], backward[index & 1]
            fill(earlier, IMPOSSIBLE)
            for register in range(registers):
                state, path = register % states, here[register] + later[register // order]
                earlier[state] = max_star(earlier[state], path, exact)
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
