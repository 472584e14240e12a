"""The demo: two links through the emulator, recorded, replayed and drawn."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsp.arrays import Array, to_db
from dsp.receiver import Reception
from dsp.synchronisation import FrameGroup
from dsp.theory import ostbc_ber, zero_forcing_ber
from testbed.link import Link, load_link
from testbed.live import run
from testbed.playback import replay
from testbed.progress import Progress, silent
from testbed.results import Measurement, Point
from testbed.simulation import simulate

_FRAMES = 100
_RECEIVERS = ("auto", "wiener", "ls")
_CURVES = {
    "alamouti": (range(0, 13, 2), ("perfect", "auto", "ls")),
    "mux": (range(0, 25, 4), ("perfect+zf", "perfect+ml", "auto", "ls")),
}


@dataclass
class DemoLink:
    """One scheme's part in the demo."""

    link: Link
    live: Measurement
    replayed: Measurement
    points: list[Point]
    receptions: list[tuple[FrameGroup, Reception]] = field(default_factory=list)


def _demo_link(scheme: str, out: Path, seed: int) -> DemoLink:
    keys = {"link.scheme": scheme, "channel.cfo_hz": 30e3, "channel.clock_ppm": 12}
    link = load_link(overrides=keys)
    with TemporaryDirectory(dir=out) as scratch:
        live = run(link, "emulator", frames=_FRAMES, receivers=_RECEIVERS, seed=seed, out=scratch)
        for suffix in (".sigmf-data", ".sigmf-meta"):
            shutil.move(Path(scratch, f"capture{suffix}"), out / f"demo-{scheme}{suffix}")
    recording = out / f"demo-{scheme}.sigmf-meta"
    live.captures[0]["path"] = str(recording)
    seen: list[tuple[FrameGroup, Reception]] = []
    replayed = replay(
        recording,
        receivers=_RECEIVERS,
        observer=lambda group, receptions, _: seen.append((group, receptions["auto"])),
    )
    levels, receivers = _CURVES[scheme]
    points = simulate(link, levels, frames=800, receivers=receivers, seed=seed)
    return DemoLink(link, live, replayed, points, seen)


def _draw_constellation(axes: Axes, symbols: Array) -> None:
    axes.plot(symbols.real, symbols.imag, ".", markersize=1.5, alpha=0.4)
    axes.set(xlim=(-2, 2), ylim=(-2, 2), aspect="equal", xlabel="I", ylabel="Q")


def _draw_tracks(axes: Axes, link: Link, group: FrameGroup, reception: Reception) -> None:
    gains = reception.estimate.mean[:8] / group.scale[:8, None, :, None]
    time = group.starts[:8, None] / link.radio.sample_rate
    time = 1e3 * (time + np.arange(gains.shape[1]) / link.symbol_rate)
    for rx, tx in np.ndindex(gains.shape[2:]):
        level = to_db(np.abs(gains[..., rx, tx]) ** 2)
        axes.plot(time.ravel(), level.ravel(), linewidth=1, label=f"tx {tx + 1} to rx {rx + 1}")
    axes.set(xlabel="Time (ms)", ylabel="Path gain (dBFS)")
    axes.legend(fontsize="small", ncols=2)


def _draw_curves(axes: Axes, link: Link, points: list[Point]) -> None:
    levels = np.linspace(points[0].snr_db, points[-1].snr_db)
    if link.format.scheme.linear.orthogonal:
        theory = [ostbc_ber("qpsk", level, link.format.scheme, 2) for level in levels]
        axes.semilogy(levels, theory, "k", linewidth=1, label="theory")
    else:
        theory = [zero_forcing_ber("qpsk", level, 2, 2) for level in levels]
        axes.semilogy(levels, theory, "k", linewidth=1, label="theory, zero-forcing")
    for name in points[0].scores:
        counted = [(p.snr_db, p.scores[name].bit_errors) for p in points]
        rows = [(snr, c.rate, *c.interval()) for snr, c in counted if c.errors]
        snr, rate, low, high = np.array(rows).T
        axes.errorbar(snr, rate, (rate - low, high - rate), fmt="o", markersize=4, label=name)
    axes.set(xlabel="SNR (dB)", ylabel="Bit error rate")
    axes.legend(fontsize="small")


def demo(out: Path, seed: int = 0, progress: Progress = silent) -> tuple[dict[str, DemoLink], Path]:
    """Run the demo in the folder `out`; return each scheme's results and the picture's path."""
    out.mkdir(parents=True, exist_ok=True)
    figure = Figure(figsize=(14, 8), layout="constrained")
    figure.suptitle("2 x 2 QPSK on Jakes fading. Source: emulator")
    parts = {}
    for row, scheme in zip(figure.subplots(2, 3, width_ratios=(2, 3, 3)), _CURVES, strict=True):
        part = parts[scheme] = _demo_link(scheme, out, seed)
        group, reception = part.receptions[0]
        _draw_constellation(row[0], reception.equalised[:20].ravel())
        _draw_tracks(row[1], part.link, group, reception)
        _draw_curves(row[2], part.link, part.points)
        titles = (
            "equalised symbols",
            "channel as tracked by auto",
            "simulated, with 95% intervals",
        )
        for axes, title in zip(row, titles, strict=True):
            axes.set_title(f"{scheme}: {title}")
            axes.grid(alpha=0.3)
        progress(len(parts), len(_CURVES))
    picture = out / "demo.png"
    figure.savefig(picture, dpi=110)
    return parts, picture
