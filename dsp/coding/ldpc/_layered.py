"""Layered belief propagation, with the lanes across the ``Z`` checks of a row.

So one block fills the lanes by itself, and stops by itself. Beliefs are likelihood ratios
``P(0) / P(1)``: the exact rule for a check then needs no exponential and no logarithm. With
``t = (q - 1) / (q + 1)`` for each incoming ratio ``q``, a bit is told ``(1 + T) / (1 - T)``, where
``T`` is the product of the other bits' ``t``.

A column lies in memory as the last row to touch it saw it, and twice in succession, so that the
next row reads its own rotation from adjacent addresses.
"""

from typing import NamedTuple

import numpy as np

from dsp._vector.arithmetic import clip_llr, exp_negative, fill, log_positive
from dsp._vector.compiling import kernel, step
from dsp._vector.lanes import LANES, Lanes, Tile, as_tile, if_positive, lane_sum, scratch, splat
from dsp._vector.memory import gather, scatter
from dsp.arrays import Array
from dsp.coding.interface import UNDECIDED
from dsp.coding.ldpc.graph import LiftedGraph

_ALMOST_ONE = 1 - 2.0**-22  # bounds a check's message to an LLR of 15.9
_CHANNEL_LIMIT = 15.0  # below that, so that one check can overturn any input
_RATIO_LIMIT = float(np.exp(50))  # leaves float32 the range for two more messages
_FILLER = np.float32(1e6)
_CODEWORD_BONUS = 20.0
_STALLED = 1e-5  # relative change in the messages' strength from one iteration to the next


class Schedule(NamedTuple):
    """A block's graph, as addresses in the decoder's memory.

    Attributes:
        first_edges: ``[row + 1]``, where each row's edges begin.
        homes: ``[edge]``, the address of the edge's column.
        reads: ``[edge]``, the address of the first check's bit when the row's turn comes.
        resting: ``[edge]``, the same between two iterations.
        blank: ``[column, address]``, the LLRs before anything is received.
        sent, information: The address of each bit.
        live: ``[chunk, lane]``, 1 where a lane holds a check, and 0 beyond ``Z``.
    """

    lifting: int
    first_edges: Array
    homes: Array
    reads: Array
    resting: Array
    blank: Array
    sent: Array
    information: Array
    live: Array


def plan(graph: LiftedGraph, rows: int, bits: int, places: Array) -> Schedule:
    """Return the schedule of `rows` rows, for `bits` bits of which `places` are sent."""
    size, first = graph.lifting, graph.systematic_columns
    chunks = -(-size // LANES)
    stride = 2 * chunks * LANES
    layers = [
        [
            (column, shift)
            for column, shift in row.items()
            if not bits <= column * size < first * size
        ]
        for row in graph.rows[:rows]
    ]  # without the columns that hold only filler
    edges = [edge for layer in layers for edge in layer]
    at_rest = np.zeros(first + rows, np.int64)
    for column, shift in edges:
        at_rest[column] = shift
    rotation, reads = at_rest.copy(), []
    for column, shift in edges:
        reads.append(column * stride + (shift - rotation[column]) % size)
        rotation[column] = shift

    def address(column: Array, bit: Array) -> Array:
        return (column * stride + (bit - at_rest[column]) % size).astype(np.uint32)

    columns, shifts = np.array(edges).T
    blank = np.zeros((first + rows, stride), np.float32)
    blank.ravel()[address(*np.divmod(np.arange(bits, first * size), size))] = _FILLER
    return Schedule(
        size,
        np.cumsum([0, *map(len, layers)]),
        (columns * stride).astype(np.uint32),
        np.array(reads, np.uint32),
        address(columns, shifts),
        blank,
        address(*np.divmod(places, size)),
        address(*np.divmod(np.arange(bits), size)),
        (np.arange(chunks * LANES) < size).astype(np.float32).reshape(chunks, LANES),
    )


def decode_blocks(schedule: Schedule, llr: Array, iterations: int) -> tuple[Array, Array]:
    """Return the information bits' posterior LLRs and the sent bits' extrinsic ones."""
    llr = np.require(llr, np.float32, ["C", "W"])
    information = np.empty((len(llr), len(schedule.information)), np.float32)
    extrinsic = np.empty_like(llr)
    workspace = (
        np.empty(schedule.blank.size, np.float32),
        np.ones(schedule.blank.size, np.float32),
        np.empty((len(schedule.homes) * len(schedule.live), LANES), np.float32),
    )
    _decode(schedule, llr, iterations, workspace, information, extrinsic)
    return information, extrinsic


@step
def _store_twice(ratios: Array, address: int, size: int, value: Lanes) -> None:
    """Callers go from the last chunk to the first, whose copy then covers the idle lanes."""
    scatter(ratios, address, 1, value)
    scatter(ratios, address + size, 1, value)


@step
def _update_row(schedule: Schedule, row: int, ratios: Array, undo: Tile, work: Tile) -> Lanes:
    """Exchange messages with one row's checks, and return the sum of ``T**2`` over its edges.

    `undo` holds the reciprocal of each edge's last message.
    """
    live = as_tile(schedule.live)
    low, chunks = schedule.first_edges[row], len(live)
    degree = schedule.first_edges[row + 1] - low
    strength = splat(0)
    for chunk in range(chunks):
        product, edges, messages = splat(1), work[chunk], low * chunks + chunk * degree
        for edge in range(degree):
            address = schedule.reads[np.uint64(low + edge)] + chunk * LANES
            q = gather(ratios, address, 1) * undo[messages + edge]
            t = (q - 1) / (q + 1)
            edges[edge, 0], edges[edge, 1], edges[edge, 2] = q, t, product
            product *= t
    for chunk in range(chunks - 1, -1, -1):
        product, edges, messages = splat(1), work[chunk], low * chunks + chunk * degree
        squares = splat(0)
        for edge in range(degree - 1, -1, -1):
            q, others = edges[edge, 0], edges[edge, 2] * product
            others = min(max(others, -_ALMOST_ONE), _ALMOST_ONE)
            product *= edges[edge, 1]
            squares += others * others
            posterior = q * ((1 + others) / (1 - others))
            posterior = min(max(posterior, 1 / _RATIO_LIMIT), _RATIO_LIMIT)
            # What was in fact applied: undoing more than that would flip saturated bits.
            undo[messages + edge] = q / posterior
            address = schedule.homes[np.uint64(low + edge)] + chunk * LANES
            _store_twice(ratios, address, schedule.lifting, posterior)
        strength += squares * live[chunk]
    return strength


@step
def _is_codeword(schedule: Schedule, ratios: Array) -> bool:
    """Whether every check holds. One with an undecided bit does not."""
    live = as_tile(schedule.live)
    for row in range(len(schedule.first_edges) - 1):
        failed = splat(0)
        for chunk in range(len(live)):
            parity = splat(1)
            for edge in range(schedule.first_edges[row], schedule.first_edges[row + 1]):
                ratio = gather(ratios, schedule.resting[np.uint64(edge)] + chunk * LANES, 1)
                parity *= if_positive(abs(ratio - 1) - UNDECIDED, if_positive(ratio - 1, 1, -1), 0)
            failed += if_positive(parity, 0, live[chunk])
        if lane_sum(failed) > 0:
            return False
    return True


@step
def _limited(llr: Lanes) -> Lanes:
    return if_positive(llr - _FILLER / 2, 50, min(max(llr, -_CHANNEL_LIMIT), _CHANNEL_LIMIT))


@kernel
def _decode(
    schedule: Schedule,
    llr: Array,
    iterations: int,
    workspace: tuple[Array, Array, Array],
    information: Array,
    extrinsic: Array,
) -> None:
    channel, ratios, undo = workspace[0], workspace[1], as_tile(workspace[2])
    (columns, stride), chunks = schedule.blank.shape, len(schedule.live)
    rows, sent = len(schedule.first_edges) - 1, schedule.sent
    work = scratch((chunks, np.diff(schedule.first_edges).max(), 3))
    for block in range(len(llr)):
        for column in range(columns):
            for chunk in range(chunks):
                address = column * stride + chunk * LANES
                scatter(channel, address, 1, gather(schedule.blank, address, 1))
        for bit in range(len(sent)):
            channel[sent[bit]] += llr[block, bit]
        for column in range(columns):
            for chunk in range(chunks - 1, -1, -1):
                address = column * stride + chunk * LANES
                value = _limited(gather(channel, address, 1))
                odds = exp_negative(-abs(value))
                _store_twice(ratios, address, schedule.lifting, if_positive(value, 1 / odds, odds))
        fill(undo, 1)

        bonus, before = 0.0, 0.0
        for _ in range(iterations):
            strength = splat(0)
            for row in range(rows):
                strength += _update_row(schedule, row, ratios, undo, work)
            if _is_codeword(schedule, ratios):
                bonus = _CODEWORD_BONUS  # further iterations would only raise the LLRs
                break
            now = lane_sum(strength)
            if abs(now - before) <= _STALLED * max(now, _STALLED):
                break
            before = now

        # From here `ratios` holds posterior LLRs, and `channel` its own input plus the checks'.
        for column in range(columns):
            for chunk in range(chunks):
                address = column * stride + chunk * LANES
                value = log_positive(gather(ratios, address, 1))
                value += if_positive(value, bonus, -bonus)
                received = gather(channel, address, 1)
                scatter(ratios, address, 1, value)
                scatter(channel, address, 1, value - _limited(received) + received)
        for bit in range(len(schedule.information)):
            information[block, bit] = ratios[schedule.information[bit]]
        for bit in range(len(sent)):
            extrinsic[block, bit] = clip_llr(channel[sent[bit]] - llr[block, bit])
