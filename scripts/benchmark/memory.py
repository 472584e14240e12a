"""Peak memory of long replays and large campaigns, each in a single process."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path


def _peak(*words: object) -> tuple[str, str]:
    line = [sys.executable, "-m", "testbed", *map(str, words)]
    with subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(line)} failed")
    return f"{usage.ru_maxrss * 1024 / 1e6:.0f} MB", f"{usage.ru_utime + usage.ru_stime:.0f} s"


def memory(folder: Path) -> Iterator[tuple[str, str, str]]:
    """Yield the task, its peak resident memory and its CPU time."""
    _peak("run", "--radio", "emulator", "--frames", 1000, "--out", folder / "piece")
    piece = next((folder / "piece").glob("*.sigmf-data")).read_bytes()
    capture = folder / "long.ci16"
    for size in (0.4e9, 4e9):
        with capture.open("wb") as file:
            file.writelines([piece] * round(size / len(piece)))
        figures = _peak("replay", capture, "--receiver", "wiener", "--workers", 1, "--json")
        yield f"replay of {size / 1e9:g} GB, wiener, with every frame in the JSON", *figures
    capture.unlink()
    for points, frames in ((20, 200), (200, 200), (20, 2000)):
        plan = folder / f"plan-{points}-{frames}.toml"
        levels = [10 + point / points for point in range(points)]
        plan.write_text(f'[sweep]\n"channel.snr_db" = {levels}\n[campaign]\nframes = {frames}\n')
        options = ("--radio", "emulator", "--workers", 1, "--out", plan.with_suffix(""))
        yield f"campaign of {points} points of {frames} frames", *_peak("campaign", plan, *options)
