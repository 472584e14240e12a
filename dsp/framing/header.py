"""The header: a 16-bit frame number with a CRC-16, convolutionally coded, in QPSK.

It is one stream, sent through a different beam at each use, so the code collects transmit
diversity whatever the body's scheme.
"""

from binascii import crc_hqx
from functools import cache

import numpy as np

from dsp.arrays import Array
from dsp.coding import ConvolutionalCode
from dsp.frames import apply_channel
from dsp.framing.training import unitary_runs
from dsp.modulation import Constellation
from dsp.seeding import Stream

FRAME_NUMBERS = 2**16
"""Frame numbers, and so payloads, repeat after this many frames."""
_CODE = ConvolutionalCode((0o133, 0o171))
QPSK = Constellation.named("qpsk")
HEADER_USES = _CODE.coded_bits(32) // QPSK.bits


def _message(number: int) -> bytes:
    packed = number.to_bytes(2, "big")
    return packed + crc_hqx(packed, 0xFFFF).to_bytes(2, "big")


@cache
def beams(tx: int) -> Array:
    """Return ``[use, tx]``: what each antenna sends of each symbol."""
    return unitary_runs(Stream.HEADER, HEADER_USES, tx)


def header_bits(numbers: Array) -> Array:
    """Return the coded bits ``[frame, bit]`` for frame `numbers`."""
    messages = b"".join(_message(int(number) % FRAME_NUMBERS) for number in numbers)
    return _CODE.encode(np.unpackbits(np.frombuffer(messages, np.uint8)).reshape(-1, 32))


def header_symbols(numbers: Array, tx: int) -> Array:
    """Return ``[frame, use, tx]``."""
    return QPSK.map(header_bits(numbers))[..., None] * beams(tx)


def header_soft_bits(received: Array, channel: Array) -> Array:
    """Return ``[frame, bit]``, LLRs up to a factor, from the header's samples and channel."""
    beamed = apply_channel(channel, beams(channel.shape[-1]))
    combined = (beamed.conj() * received) @ np.ones(received.shape[-1], np.complex64)
    soft = np.ascontiguousarray(combined, np.complex64).view(np.float32)
    return soft / np.maximum(np.abs(soft).mean(axis=1, keepdims=True), np.float32(1e-30))


def decode_header(soft_bits: Array) -> Array:
    """Return the frame numbers, with -1 where the CRC fails."""
    information, _ = _CODE.decode(soft_bits, exact=False)
    numbers = []
    for message in map(bytes, np.packbits(information < 0, axis=1)):
        number = int.from_bytes(message[:2], "big")
        numbers.append(number if message == _message(number) else -1)
    return np.array(numbers)
