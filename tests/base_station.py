"""An LTE downlink, written from TS 36.211 and 36.212. It shares no code with the receiver."""

from dataclasses import dataclass
from functools import cache

import numpy as np

RATE = 1.92e6
FRAME = 19200
BANDWIDTHS = (6, 15, 25, 50, 75, 100)
COLUMNS = (
    *(1, 17, 9, 25, 5, 21, 13, 29, 3, 19, 11, 27, 7, 23, 15, 31),
    *(0, 16, 8, 24, 4, 20, 12, 28, 2, 18, 10, 26, 6, 22, 14, 30),
)
CRC_MASKS = {1: [0] * 16, 2: [1] * 16, 4: [0, 1] * 8}


@cache
def pseudo_random(c_init, length):
    x1, x2, out = 1, c_init, []
    for _ in range(1600 + length):
        out.append((x1 ^ x2) & 1)
        x1 = x1 >> 1 | ((x1 >> 3 ^ x1) & 1) << 30
        x2 = x2 >> 1 | ((x2 >> 3 ^ x2 >> 2 ^ x2 >> 1 ^ x2) & 1) << 30
    return np.array(out[1600:])


def qpsk(bits):
    return ((1 - 2 * bits[0::2]) + 1j * (1 - 2 * bits[1::2])) / np.sqrt(2)


def pss(n2):
    u, n = (25, 29, 34)[n2], np.arange(62)
    return np.exp(-1j * np.pi * u * np.where(n < 31, n * (n + 1), (n + 1) * (n + 2)) / 63)


def m_sequence(*taps):
    x = [0, 0, 0, 0, 1]
    for i in range(26):
        x.append(sum(x[i + tap] for tap in taps) % 2)
    return 1 - 2 * np.array(x)


def sss(n1, n2, subframe):
    q = (n1 + (n1 // 30) * (n1 // 30 + 1) // 2) // 30
    m = n1 + q * (q + 1) // 2
    m0 = m % 31
    m1 = (m0 + m // 31 + 1) % 31
    first, second = (m0, m1) if subframe == 0 else (m1, m0)
    s, c, z = m_sequence(2, 0), m_sequence(3, 0), m_sequence(4, 2, 1, 0)
    d = np.empty(62)
    d[0::2] = np.roll(s, -first) * np.roll(c, -n2)
    d[1::2] = np.roll(s, -second) * np.roll(c, -n2 - 3) * np.roll(z, -(first % 8))
    return d


def with_crc(bits, ports):
    rest = [*bits, *[0] * 16]
    for i in range(len(bits)):
        if rest[i]:
            for power in (16, 12, 5, 0):
                rest[i + 16 - power] ^= 1
    return [*bits, *(a ^ b for a, b in zip(rest[-16:], CRC_MASKS[ports], strict=True))]


def rate_matched(c):
    buffer = []
    for generator in ("1011011", "1111001", "1110101"):
        d = [sum(c[k - i] for i in range(7) if generator[i] == "1") % 2 for k in range(40)]
        y = [None] * 24 + d
        buffer += [y[32 * row + column] for column in COLUMNS for row in range(2)]
    return np.array([bit for bit in buffer if bit is not None] * 16)


def precoded(x, ports):
    """[port, element]"""
    if ports == 1:
        return x[None]
    y = np.zeros((ports, len(x)), complex)
    for i in range(0, len(x), 2):
        a, b = (0, 1) if ports == 2 else (0, 2) if i % 4 == 0 else (1, 3)
        y[a, i], y[b, i] = x[i], -x[i + 1].conjugate()
        y[a, i + 1], y[b, i + 1] = x[i + 1], x[i].conjugate()
    return y / np.sqrt(2)


@dataclass(frozen=True)
class BaseStation:
    """`load` is the share of the free elements that carry traffic; `boost` scales the PBCH."""

    identity: int = 301
    duplex: str = "FDD"
    ports: int = 2
    resource_blocks: int = 6
    sfn: int = 0
    spare: int = 0
    load: float = 0.3
    boost: float = 1.0
    extended: bool = False
    oversampling: int = 1

    def mib(self, frame):
        bandwidth, sfn = BANDWIDTHS.index(self.resource_blocks), (self.sfn + frame) % 1024
        return f"{bandwidth:03b}010{sfn // 4:08b}{self.spare:010b}"

    def mib_hex(self, frame):
        return f"{int(self.mib(frame), 2):06x}"

    def bits(self, frame):
        coded = rate_matched(with_crc([*map(int, self.mib(frame))], self.ports))
        return np.split(coded ^ pseudo_random(self.identity, 1920), 4)[(self.sfn + frame) % 4]

    @property
    def _symbols(self):
        return 6 if self.extended else 7

    @property
    def _blocks(self):
        """Those that fit the sample rate."""
        return min(self.resource_blocks, 6 * self.oversampling)

    def _pilots(self, grid):
        blocks, late = self._blocks, self._symbols - 3
        for slot in range(20):
            shifts = {(0, 0): 0, (0, late): 3, (1, 0): 3, (1, late): 0}
            shifts |= {(2, 1): 3 * (slot % 2), (3, 1): 3 + 3 * (slot % 2)}
            for (port, symbol), v in shifts.items():
                if port < self.ports:
                    c_init = 2**10 * (7 * (slot + 1) + symbol + 1) * (2 * self.identity + 1)
                    r = qpsk(pseudo_random(c_init + 2 * self.identity + (not self.extended), 440))
                    m = np.arange(2 * blocks)
                    k = 6 * m + (v + self.identity % 6) % 6
                    grid[:, slot, symbol, k] = 0
                    grid[port, slot, symbol, k] = r[m + 110 - blocks]

    def grid(self, frame):
        """[port, slot, symbol, subcarrier]"""
        rng, width = np.random.default_rng([self.identity, frame]), 12 * self._blocks
        shape = (self.ports, 20, self._symbols, width)
        grid = np.exp(0.5j * np.pi * (rng.integers(4, size=shape) + 0.5)) / np.sqrt(self.ports)
        grid *= rng.random(shape[1:]) < self.load
        centre = np.arange(72) + width // 2 - 36
        grid[:, 1, :4, centre] = 0
        if not self.extended:
            free = [(n, k) for n in range(4) for k in centre if n > 1 or k % 3 != self.identity % 3]
            symbols, carriers = np.array(free).T
            grid[:, 1, symbols, carriers] = self.boost * precoded(
                qpsk(self.bits(frame)), self.ports
            )
        self._pilots(grid)
        n1, n2 = divmod(self.identity, 3)
        for slot in (0, 10):
            if self.duplex == "TDD":
                places = (slot + 1, -1), (slot + 2, 2)
                grid[:, slot + 2, 3:] = grid[:, slot + 3 : slot + 10] = 0
            else:
                places = (slot, -2), (slot, -1)
            for place, d in zip(places, (sss(n1, n2, slot // 2), pss(n2)), strict=True):
                grid[:, *place, centre] = 0
                grid[0, *place, centre[5:67]] = d
        return grid

    def iq(self, frames):
        """[port, sample] at 1.92 MS/s times `oversampling`; a pilot's amplitude is 0.02."""
        size, half = 128 * self.oversampling, 6 * self._blocks
        prefixes = [32] * 6 if self.extended else [10] + [9] * 6
        order = np.concatenate(
            [
                n * size + np.arange(-p * self.oversampling, size) % size
                for n, p in enumerate(prefixes)
            ]
        )
        pieces = []
        for frame in range(frames):
            bins = np.zeros((self.ports, 20, self._symbols, size), np.complex64)
            bins[..., np.r_[-half:0, 1 : half + 1]] = 0.02 * self.grid(frame)
            slots = np.fft.ifft(bins, norm="forward").reshape(self.ports, 20, -1)
            pieces.append(slots[..., order].reshape(self.ports, -1))
        return np.hstack(pieces)


def heard(iq, rng, *, rx=1, snr_db=20.0, cfo_hz=0.0, delay=1000, gains=None):
    """Through one flat path for each pair of antennas. The SNR is on an element."""
    if gains is None:
        gains = np.exp(2j * np.pi * rng.random((rx, len(iq))))
    signal = np.pad(gains @ iq, ((0, 0), (delay, 0)))
    signal *= np.exp(2j * np.pi * cfo_hz / RATE * np.arange(signal.shape[1]))
    noise = rng.normal(size=(*signal.shape, 2)) @ [1, 1j]
    return (signal + noise * 0.02 * np.sqrt(64 * 10 ** (-snr_db / 10))).astype(np.complex64)
