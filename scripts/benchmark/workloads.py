"""The workloads that we share with the peers, run through our public functions."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from links import coded_link, flat_link
from workload import NOISE, Workload, median_seconds

from dsp.arrays import Array
from dsp.channel import Jakes
from dsp.coding import ConvolutionalCode, LdpcCode
from dsp.detection import Blocks, EnumeratingDetector, EpDetector, LinearDetector
from dsp.modulation import Constellation
from dsp.spacetime import named_scheme

_ONE_FRAME, _MANY = 400, 2**16  # vectors in a call


def _gaussian(rng: np.random.Generator, *shape: int) -> Array:
    return (rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)).astype(np.complex64)


def _detection(
    kind: str, size: int, modulation: str, fastest: int, count: int, exact: bool = False
) -> Workload:
    rng, points = np.random.default_rng(0), Constellation.named(modulation)
    scheme = named_scheme("mux", size).linear
    bits = rng.integers(0, 2, (count, size * points.bits), np.uint8)
    gains = _gaussian(rng, count, size, size)
    heard = np.einsum("vrt,vt->vr", gains, points.map(bits))
    heard += np.float32(np.sqrt(NOISE)) * _gaussian(rng, count, size)
    priors = (1 - 2.0 * bits + np.sqrt(2) * rng.normal(size=bits.shape)).astype(np.float32)
    # Our schemes share a power of 1 among the antennas.
    blocks = Blocks(heard[:, None], gains[:, None] * np.float32(np.sqrt(size)), NOISE)
    detector = (
        EnumeratingDetector(scheme, points, exact)
        if kind == "map"
        else LinearDetector(scheme, points, cancel=kind == "pic")
    )

    def work() -> Array:
        return detector.detect(blocks, priors if kind == "pic" else None)

    form = {
        "mmse": "MMSE to LLRs",
        "pic": "Soft PIC",
        "map": f"MAP, {'exact' if exact else 'max-log'}",
    }
    task = {"kind": kind, "size": size, "bits": points.bits, "noise": NOISE, "exact": exact}
    return Workload(
        f"{form[kind]}, {size}x{size} {modulation}",
        "vectors/s",
        f"{count:,}",
        count / median_seconds(work),
        work(),
        0.02,  # float32, on the worst-conditioned channels
        {**task, "sionna_batch": min(fastest, count)},
        (kind, size, points.bits, NOISE, count) if kind == "mmse" else (),
        {"heard": heard, "gains": gains, "priors": priors, "points": points.points},
    )


def _propagation(size: int, modulation: str, snr_db: float, count: int) -> Workload:
    """The output is the BER. Sionna's labels are Gray too, so it scores the same symbols."""
    rng, named = np.random.default_rng(0), Constellation.named(modulation)
    vectors = 2**15 // count * count  # enough for the error rate
    bits = rng.integers(0, 2, (vectors, size * named.bits), np.uint8)
    gains, noise = _gaussian(rng, vectors, size, size), size * 10 ** (-snr_db / 10)
    heard = np.einsum("vrt,vt->vr", gains, named.map(bits))
    heard += np.float32(np.sqrt(noise)) * _gaussian(rng, vectors, size)
    detector = EpDetector(named_scheme("mux", size).linear, named)
    blocks = Blocks.of_vectors(heard, gains, noise)
    task = {"kind": "ep", "size": size, "bits": named.bits, "noise": noise}
    timed = blocks.only(slice(count))
    return Workload(
        f"EP, {size}x{size} {modulation}, {snr_db:g} dB",
        "vectors/s",
        f"{count:,}",
        count / median_seconds(lambda: detector.detect(timed)),
        np.array([((detector.detect(blocks) < 0) != bits).mean()]),
        0.1,
        {**task, "sionna_batch": min(2**10, count)},
        files={"heard": heard, "gains": gains, "sent": named.map(bits)},
        error_rate=True,
    )


def _ldpc(bits: int, length: int, ebn0_db: float, blocks: int, count: int) -> Workload:
    """The output is the share of wrong blocks."""
    rng, code = np.random.default_rng(0), LdpcCode(bits, length)
    sent = rng.integers(0, 2, (blocks, bits), np.uint8)
    variance = length / (2 * bits) * 10 ** (-ebn0_db / 10)
    heard = rng.normal(1 - 2.0 * code.encode(sent), np.sqrt(variance))
    llr = (2 / variance * heard).astype(np.float32)
    timed = llr.reshape(-1, count, length)[:32]  # several calls, since blocks differ in their work
    return Workload(
        f"LDPC, {bits} bits in {length}, Eb/N0 {ebn0_db:g} dB",
        "bits/s",
        f"{count:,} x {bits:,}",
        timed.size / length * bits / median_seconds(lambda: [code.decode(each) for each in timed]),
        np.array([((code.decode(llr)[0] < 0) != sent).any(axis=1).mean()]),
        0.1,
        {"kind": "ldpc", "bits": bits, "length": length, "sionna_batch": min(2**15 // bits, count)},
        files={"llr": llr, "sent": sent},
        error_rate=True,
    )


def _decoding(octal: str, frames: int, length: int, exact: bool) -> Workload:
    rng, code = np.random.default_rng(0), ConvolutionalCode.from_octal(octal)
    sent = 1 - 2.0 * code.encode(rng.integers(0, 2, (frames, length), np.uint8))
    variance = 10**-0.2  # Eb/N0 = 2 dB
    llr = (2 / variance * rng.normal(sent, np.sqrt(variance))).astype(np.float32)
    return Workload(
        f"BCJR, {'exact' if exact else 'max-log'}, {2**code.memory} states",
        "bits/s",
        f"{frames} x {length:,}",
        frames * length / median_seconds(lambda: code.decode(llr, exact)),
        code.decode(llr, exact)[1][:, 0::2],
        1e-3,
        itpp=("bcjr", *code.generators, code.memory, length + code.memory, frames, int(exact)),
        files={"llr": llr},
    )


def _fading(doppler: float, size: tuple[int, int], streamed: bool) -> Workload:
    """The output is the correlation at a fifth of a Doppler cycle."""
    rng, fading, lag, uses = np.random.default_rng(0), Jakes(doppler), round(0.2 / doppler), 2**16
    stream = fading.stream(rng, size)

    def work() -> list[Array]:
        if not streamed:
            return list(fading.frames(rng, 1, uses, size))
        pieces = [next(stream)]
        return pieces + [next(stream) for _ in range(uses // len(pieces[0]) - 1)]

    gains = np.hstack([np.concatenate(work()).reshape(uses, -1) for _ in range(32)])
    correlation = np.vdot(gains[lag:], gains[:-lag]) / np.vdot(gains[lag:], gains[lag:])
    return Workload(
        f"Jakes fading at {doppler:g}, {'stream' if streamed else 'series'}",
        "coefficients/s",
        f"{size[0] * size[1]} x {uses:,}",
        uses * size[0] * size[1] / median_seconds(work),
        np.array([correlation.real]),
        0.02,
        itpp=("jakes", doppler, lag),
    )


def workloads(only: str | None = None) -> Iterator[Workload]:
    """Yield all, or `only` one of `GROUPS`."""
    for name, group in GROUPS.items():
        if only in (None, name):
            yield from group()


def _detectors() -> Iterator[Workload]:
    for count in (_ONE_FRAME, _MANY):
        yield _detection("mmse", 2, "qpsk", 2**16, count)
        yield _detection("mmse", 4, "16qam", 2**13, count)
        yield _detection("map", 2, "16qam", 256, count, exact=True)
        yield _detection("map", 2, "16qam", 256, count)
        yield _detection("pic", 4, "qpsk", 2**14, count)


def _ep() -> Iterator[Workload]:
    for count in (_ONE_FRAME, 2**15):
        yield _propagation(4, "16qam", 20, count)
        yield _propagation(8, "16qam", 20, count)
    yield _propagation(6, "qpsk", 12, 2**15)
    yield _propagation(2, "64qam", 28, 2**15)
    yield _propagation(8, "64qam", 28, 2**15)


def _ldpc_codes() -> Iterator[Workload]:
    for few in (True, False):
        yield _ldpc(500, 1000, 1.5, 1600, 1 if few else 1600)
        yield _ldpc(4000, 6000, 1.7, 240, 1 if few else 240)


def _trellises() -> Iterator[Workload]:
    for octal, exact in product(("7,5", "133,171"), (True, False)):
        for frames, length in ((1, 1000), (1, 24_000), (256, 1000)):
            yield _decoding(octal, frames, length, exact)


def _fadings() -> Iterator[Workload]:
    for doppler in (0.001, 0.01):
        yield _fading(doppler, (1, 1), streamed=False)
        yield _fading(doppler, (2, 2), streamed=True)


def _links() -> Iterator[Workload]:
    yield flat_link(10)
    yield flat_link(10_000)


def _coded_links() -> Iterator[Workload]:
    yield coded_link("wiener", "linear")
    yield coded_link("auto", "LMMSE")


GROUPS = {
    "detectors": _detectors,
    "ep": _ep,
    "ldpc": _ldpc_codes,
    "bcjr": _trellises,
    "fading": _fadings,
    "simulate": _links,
    "link": _coded_links,
}
