"""Live runs, on a board or on the emulator."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import count
from pathlib import Path

from radios import Emulator, Radio
from radios.board import BoardRadio, Tuning, attached_uri
from radios.files import Recorder
from testbed.link import Link
from testbed.link.emulation import scene
from testbed.measuring import Measurer, Observer
from testbed.progress import Progress, check_frames, silent
from testbed.results import Measurement


def choose_radio(radio: str) -> tuple[str, str | None]:
    """Return ``emulator`` or a URI for `radio`, and for ``auto`` a notice of the choice."""
    if radio != "auto":
        return radio, None
    if uri := attached_uri():
        return uri, "using the board on USB"
    return "emulator", "no board is attached by USB, so this uses the emulator"


def tuning(link: Link) -> Tuning:
    keys = link.radio
    bandwidth = keys.bandwidth or keys.sample_rate
    return Tuning(keys.sample_rate, keys.frequency, keys.tx_gain_db, keys.rx_gain_db, bandwidth)


def open_radio(link: Link, radio: str, frames: int, seed: int) -> Radio:
    """Start sending `frames` frames, on ``emulator`` or on the board with the URI `radio`."""
    waveform, payload = link.waveform, link.payload(seed)
    if radio == "emulator":
        air = scene(link, waveform.amplitude, seed)
        return Emulator(
            waveform, payload, frames, air, link.radio.sample_rate, link.radio.frequency
        )
    return BoardRadio(radio, waveform, payload, frames, link.link.rx, tuning(link))


def _free_name(folder: Path) -> Path:
    """``capture``, then ``capture-2`` and so on: an earlier run is never overwritten."""
    folder.mkdir(parents=True, exist_ok=True)
    names = ("capture" if index == 1 else f"capture-{index}" for index in count(1))
    return folder / next(name for name in names if not any(folder.glob(f"{name}.*")))


def run(
    link: Link,
    radio: str = "auto",
    *,
    frames: int = 100,
    receivers: Sequence[str] = ("auto",),
    seed: int = 0,
    out: str | Path | None = None,
    progress: Progress = silent,
    observer: Observer | None = None,
) -> Measurement:
    """Send and receive `frames` frames.

    Args:
        radio: ``emulator``, a board's URI, or ``auto``: a board on USB, or else the emulator.
        out: A folder for the SigMF recording, and for the result as JSON beside it.

    Raises:
        radios.RadioError: If the board cannot be reached or fails.
    """
    check_frames(frames)
    measurer = Measurer(link, receivers, observer)
    radio, notice = choose_radio(radio)
    measurer.result.notices += [notice] if notice else []
    base = None if out is None else _free_name(Path(out))
    samples = 0.0

    def advance(more: float) -> None:
        nonlocal samples
        samples += more
        progress(min(int(samples / link.waveform.period), frames), frames)

    with ExitStack() as stack:
        source = stack.enter_context(open_radio(link, radio, frames, seed))
        if base:
            source = stack.enter_context(
                Recorder(source, base, {"link": link.record(), "seed": seed})
            )
        capture = measurer.add(source, link.payload(seed), advance)
    result = measurer.finish()
    if base:
        capture["path"] = f"{base}.sigmf-meta"
        base.with_suffix(".json").write_text(json.dumps(result.to_json()) + "\n", encoding="utf-8")
    return result
