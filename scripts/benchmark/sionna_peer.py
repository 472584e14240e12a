"""Sionna's side of the benchmark. It runs in Sionna's own environment, on one thread.

Usage: sionna_peer.py FOLDER, where each subfolder holds a ``task.json`` and its inputs.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from sionna.phy import channel, mapping, mimo


def median_seconds(work: Callable[[], object]) -> float:
    work()
    times = []
    for _ in range(3):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def detection(task: dict, folder: Path) -> tuple[float, np.ndarray]:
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
    return count / median_seconds(lambda: detector(*inputs)), -detector(*inputs).numpy()


def link(task: dict, folder: Path) -> tuple[float, np.ndarray]:
    count, noise = task["sionna_batch"], task["noise"]
    source, mapper = mapping.BinarySource(), mapping.Mapper("qam", 2)
    fading = channel.FlatFadingChannel(2, 2, return_channel=True)
    detector = mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", 2)
    covariance = noise * torch.eye(2, dtype=torch.complex64)
    rates = []

    def work() -> None:
        bits = source([count, 4])
        heard, gains = fading(mapper(bits), noise)
        decided = detector(heard, gains, covariance).reshape(count, 4) > 0
        rates.append(float((decided != bits).float().mean()))

    return 4 * count / median_seconds(work), np.array([np.mean(rates)])


def main() -> None:
    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    for path in sorted(Path(sys.argv[1]).glob("*/task.json")):
        task = json.loads(path.read_text())
        if task.get("sionna_batch"):
            rate, output = (link if task["kind"] == "link" else detection)(task, path.parent)
            np.append(rate, output).astype(np.float64).tofile(path.with_name("Sionna.result"))


if __name__ == "__main__":
    main()
