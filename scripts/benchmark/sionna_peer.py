"""Sionna's side of the benchmark. It runs in Sionna's own environment, on one thread.

Usage: sionna_peer.py FOLDER, where each subfolder holds a ``task.json`` or a ``cases.json``, and
its inputs.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from sionna.phy import channel, config, mapping, mimo, nr, ofdm
from sionna.phy.fec import ldpc

Result = tuple[float, bool, np.ndarray]
"""The rate, whether it is that of compiled code, and the output."""


def _median_seconds(work: Callable[[], object]) -> float:
    times: list[float] = []
    while len(times) < 3 or sum(times) < 0.5:
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times))


def best_seconds(
    block: Callable[..., object], *inputs: object, decoder: ldpc.LDPC5GDecoder | None = None
) -> tuple[float, bool]:
    """Return the time of one call as it is or compiled, and whether compiled is the faster.

    If `block` uses a `decoder`, one iteration of that is compiled instead. It takes most of the
    time, and compiling all its iterations takes many minutes.
    """
    block(*inputs)
    eager = _median_seconds(lambda: block(*inputs))
    torch.compiler.reset()
    if decoder is None:
        block = torch.compile(block, dynamic=False)
    else:
        iteration = torch.compile(decoder._bp_iter, dynamic=False)
        decoder._bp_iter = lambda *values: iteration(*values[:-1], 0)  # only callbacks count them
    block(*inputs)
    block(*inputs)
    tuned = _median_seconds(lambda: block(*inputs))
    return min(eager, tuned), tuned < eager


def detection(task: dict, folder: Path) -> Result:
    size, bits, count = task["size"], task["bits"], task["sionna_batch"]

    def load(name: str, dtype: type, *shape: int) -> torch.Tensor:
        return torch.from_numpy(np.fromfile(folder / name, dtype).reshape(-1, *shape))[:count]

    heard, gains = load("heard", np.complex64, size), load("gains", np.complex64, size, size)
    points = mapping.Constellation("custom", bits, np.fromfile(folder / "points", np.complex64))
    covariance = task["noise"] * torch.eye(size, dtype=torch.complex64).expand(count, size, size)
    method, inputs = "app" if task["exact"] else "maxlog", [heard, gains, covariance]
    if task["kind"] == "mmse":
        detector = mimo.LinearDetector("lmmse", "bit", method, constellation=points)
    elif task["kind"] == "map":
        detector = mimo.MaximumLikelihoodDetector("bit", method, size, constellation=points)
    else:
        detector = mimo.MMSEPICDetector("bit", method, constellation=points)
        inputs.append(-load("priors", np.float32, size, bits))  # Sionna's positive LLR means 1
    seconds, compiled = best_seconds(detector, *inputs)
    return count / seconds, compiled, -detector(*inputs).numpy()


def link(task: dict, folder: Path) -> Result:
    count, noise = task["sionna_batch"], task["noise"]
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)
    fading = channel.FlatFadingChannel(2, 2, return_channel=True)
    detector = mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", 2)
    covariance = noise * torch.eye(2, dtype=torch.complex64)

    def work() -> torch.Tensor:
        bits = source([count, 4])
        heard, gains = fading(mapper(bits), noise)
        decided = detector(heard, gains, covariance).reshape(count, 4) > 0
        return (decided != bits).float().mean()

    seconds, compiled = best_seconds(work)
    ber = np.mean([float(work()) for _ in range(2**19 // count)])
    return 4 * count / seconds, compiled, np.array([ber])


def coded_link(task: dict, folder: Path) -> Result:
    """Our default OFDM grid, with 6 symbols of pilots in 40, LMMSE detection and 20 iterations."""
    spacing, period, frequency, batch = (
        task["rate"] / 64,
        80 / task["rate"],
        2.45e9,
        task["sionna_batch"],
    )
    grid = ofdm.ResourceGrid(
        40, 64, spacing, 1, 2, 16, (6, 5), True, "kronecker", [0, 8, 16, 23, 31, 39]
    )
    speed = task["doppler"] / period * 299_792_458 / frequency
    model = channel.tr38901.TDL(
        "A", task["spread"], frequency, min_speed=speed, max_speed=speed, num_rx_ant=2, num_tx_ant=2
    )
    air, estimator = channel.OFDMChannel(model, grid), ofdm.LSChannelEstimator(grid, "lin")
    if task["interpolation"] == "LMMSE":
        used = torch.as_tensor(grid.effective_subcarrier_ind)
        estimator = ofdm.LMMSEChannelEstimator(
            grid,
            ofdm.tdl_time_cov_mat("A", speed, frequency, period, 40),
            ofdm.tdl_freq_cov_mat("A", spacing, 64, task["spread"])[used][:, used],
            order="f-t",
        )
    streams = mimo.StreamManagement(np.ones((1, 1), int), 2)
    detector = ofdm.LinearDetector("lmmse", "bit", "maxlog", grid, streams, "qam", 2)
    length = 4 * int(grid.num_data_symbols)
    encoder, order = ldpc.LDPC5GEncoder(length // 2, length), torch.randperm(length)
    decoder, back = ldpc.LDPC5GDecoder(encoder, num_iter=20), order.argsort()
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)
    onto_grid = ofdm.ResourceGridMapper(grid)
    noise = torch.tensor(2 * 10 ** (-task["snr_db"] / 10))  # each of its streams has a power of 1

    def work() -> torch.Tensor:
        bits = source([batch, length // 2])
        heard = air(onto_grid(mapper(encoder(bits)[:, order].reshape(batch, 1, 2, -1))), noise)
        llr = detector(heard, *estimator(heard, noise), noise).reshape(batch, -1)
        return (decoder(llr[:, back]) != bits).float().mean()

    ber = np.mean([float(work()) for _ in range(task["frames"] // batch)])
    seconds, compiled = best_seconds(work, decoder=decoder)
    return batch * length / 2 / seconds, compiled, np.array([ber])


def propagation(task: dict, folder: Path) -> Result:
    size, bits, count = task["size"], task["bits"], task["sionna_batch"]
    heard, gains, sent = (
        torch.from_numpy(np.fromfile(folder / name, np.complex64).reshape(-1, count, *shape))
        for name, shape in (("heard", [size]), ("gains", [size, size]), ("sent", [size]))
    )
    covariance = task["noise"] * torch.eye(size, dtype=torch.complex64).expand(count, size, size)
    detector = mimo.EPDetector("bit", bits)
    labels = mapping.Demapper("maxlog", "qam", bits)(sent, torch.tensor(1.0)) > 0
    llr = torch.stack([detector(y, h, covariance) for y, h in zip(heard, gains, strict=True)])
    seconds, compiled = best_seconds(detector, heard[0], gains[0], covariance)
    return (
        count / seconds,
        compiled,
        np.array([((llr.reshape(labels.shape) > 0) != labels).numpy().mean()]),
    )


def decoding(task: dict, folder: Path) -> Result:
    """The errors are those of 50 iterations, and the speed that of 20, which is its default."""
    encoder = ldpc.LDPC5GEncoder(task["bits"], task["length"])
    llr = -torch.from_numpy(np.fromfile(folder / "llr", np.float32).reshape(-1, task["length"]))
    sent = np.fromfile(folder / "sent", np.uint8).reshape(len(llr), -1)
    thorough, usual = (ldpc.LDPC5GDecoder(encoder, num_iter=count) for count in (50, 20))
    batches, count = llr.split(2**15 // task["bits"]), task["sionna_batch"]
    wrong = (torch.cat([thorough(batch) for batch in batches]).numpy() != sent).any(axis=1)
    seconds, compiled = best_seconds(usual, llr[:count], decoder=usual)
    return count * task["bits"] / seconds, compiled, np.array([wrong.mean()])


def codewords(folder: Path) -> None:
    messages, words = np.load(folder / "messages.npz"), []
    for index, case in enumerate(json.loads((folder / "cases.json").read_text())):
        bits = torch.from_numpy(messages[f"arr_{index}"].astype(np.float32))
        size, length, order = bits.shape[1], case["length"], case["symbol_bits"]
        if "rate" in case:
            encoder = nr.TBEncoder(size, length, case["rate"], order, use_scrambler=False)
        else:
            encoder = ldpc.LDPC5GEncoder(size, length, order, bg=case["graph"])
        words.append(encoder(bits).numpy().astype(np.uint8))
    np.savez(folder / "codewords.npz", *words)


def main() -> None:
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    config.seed = 0
    works = {"link": link, "ep": propagation, "ldpc": decoding, "ofdm": coded_link}
    for path in Path(sys.argv[1]).glob("*/cases.json"):
        codewords(path.parent)
    for path in sorted(Path(sys.argv[1]).glob("*/task.json")):
        task = json.loads(path.read_text())
        if task.get("sionna_batch"):
            rate, compiled, output = works.get(task["kind"], detection)(task, path.parent)
            np.append(rate, output).astype(np.float64).tofile(path.with_name("Sionna.result"))
            if compiled:
                path.with_name("compiled").touch()


if __name__ == "__main__":
    main()
