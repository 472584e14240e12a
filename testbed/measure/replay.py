"""Replaying captures."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from calibration import Calibration, CalibrationFile
from dsp import SetupError
from dsp.arrays import Array
from dsp.framing import Payload
from dsp.spacetime.catalogue import MAX_ANTENNAS
from dsp.synchronisation.ofdm.front_end import OTHER_PACKETS
from radios import CaptureError
from radios.files import CaptureFile, Hints, open_array, open_capture, open_channels
from radios.files.checksums import checked_meanwhile
from radios.files.opening import as_boards, recordings_in
from radios.storage import Paths, refuse_to_overwrite
from testbed.link import Link
from testbed.link.loading import Keys, Overrides, keys_set, link_from_keys, read_keys
from testbed.link.paths import files_named
from testbed.link.payloads import payload_key
from testbed.measure.array_stores import Keep, opened_store, streamed_to
from testbed.measure.board_feed import rate_step
from testbed.measure.copies import without_copies
from testbed.measure.memory import check_memory
from testbed.measure.payloads import ByteCollector, expected_payload, payload_notices
from testbed.measure.pipeline import Measurer, Observer
from testbed.measure.results import Measurement
from testbed.measure.run import matching_each
from testbed.measure.sample_rate import board_link, rate_notices
from testbed.measure.unexplained import OPENING
from testbed.receivers.names import Receivers, plugin_files, unique_names
from testbed.runtime.progress import Progress, silent
from testbed.runtime.workers import Workers

Captures = str | Path | Sequence[str | Path] | Array


def _expand(paths: Sequence[str | Path]) -> list[Path]:
    """A folder stands for the recordings in it."""
    found: list[Path] = []
    for path in map(Path, paths):
        if path.suffix.lower() == ".toml":
            raise CaptureError(f"{path} is a link file, not a capture: give it as --link {path}")
        inside = recordings_in(path) if path.is_dir() else [path]
        if not inside:
            raise CaptureError(f"the folder {path} holds no SigMF recording: name a file instead")
        found += inside
    if not found:
        raise CaptureError("give at least one capture to replay")
    # A shell's run/* names the result beside each recording too.
    recordings = [path for path in found if path.suffix in (".sigmf-meta", ".sigmf-collection")]
    results = {path.with_suffix(".json") for path in recordings}
    return [path for path in found if path not in results]


def open_captures(
    captures: Captures | Sequence[Array],
    hints: Hints,
    link: Link,
    file_per_channel: bool,
    array: bool,
) -> list[CaptureFile]:
    """Open files, folders or arrays. A raw file has the `link`'s channels by default."""
    if array and file_per_channel:
        raise SetupError(
            "give --array for boards with their own clocks, or --file-per-channel for the "
            "channels of one board, but not both"
        )
    given: Sequence[Any] = [captures] if isinstance(captures, str | Path | np.ndarray) else captures
    if len(given) and all(isinstance(each, np.ndarray) for each in given):
        files = [open_array(each, hints) for each in given]
    elif file_per_channel:
        return [open_channels(_expand(given), hints)]
    else:
        paths, rx_is_default = _expand(given), "rx" not in link.link.model_fields_set
        share = max(link.link.rx // len(paths), 1) if array and not rx_is_default else link.link.rx
        files = [open_capture(path, hints, share, or_one=rx_is_default) for path in paths]
    return [as_boards(files)] if array else files


def link_for(capture: CaptureFile, given: Keys | None, overrides: Overrides) -> Link:
    """The given link or else the recorded one; the capture fills in what that leaves open."""
    info = capture.info
    keys = capture.provenance.get("link", {}) if given is None else given
    link = link_from_keys(keys, overrides)
    what = f"the array of {capture.format}" if capture.members else capture.path
    if info.channels > MAX_ANTENNAS:
        raise SetupError(f"{what} has {info.channels} channels; a link takes {MAX_ANTENNAS}")
    # Boards' own recordings each hold the link of one board, or of all in their run.
    recorded = capture.members and given is None and "link.rx" not in keys_set(overrides)
    open_rx = recorded or "rx" not in link.link.model_fields_set
    facts: Keys = {"link.rx": info.channels} if open_rx else {}
    if (
        info.frequency or 0
    ) > link.radio.frequency and "frequency" not in link.radio.model_fields_set:
        facts["radio.frequency"] = info.frequency  # which widens the carrier search
    link = link_from_keys(link.model_dump(exclude_unset=True), facts)
    if link.link.rx != info.channels:
        raise SetupError(
            f"{what} has {info.channels} channel(s), and the link has rx = {link.link.rx}: "
            f"use --set link.rx={info.channels}"
        )
    return link


def _seed_notices(capture: CaptureFile, link: Link, seed: int | None) -> list[str]:
    stored = capture.provenance.get("seed")
    if seed is not None and (key := payload_key(link.link)):
        return [f"--seed changes nothing: {key} gives the payload"]
    if seed is None or stored in (None, seed):
        return []
    return [
        f"{capture.path} was recorded with seed {stored}, and is scored against seed {seed}: "
        "leave out --seed, unless the transmitter used that one"
    ]


def payload_for(capture: CaptureFile, link: Link, seed: int | None) -> Payload | None:
    seed = capture.provenance.get("seed") if seed is None else seed
    if seed is None and not link.frame.header and not payload_key(link.link):
        return None
    return expected_payload(link, seed or 0)


def replay(
    captures: Captures | Sequence[Array],
    link: Link | str | Path | None = None,
    *,
    overrides: Overrides = (),
    receivers: Receivers = ("auto",),
    seed: int | None = None,
    hints: Hints | None = None,
    file_per_channel: bool = False,
    workers: int | None = 1,
    calibration: str | Path | bool = True,
    progress: Progress = silent,
    observer: Observer | None = None,
    on_link: Callable[[Link], None] = lambda link: None,
    list_frames: bool = True,
    keep: Keep = False,
    outputs: Paths = (),
    bytes_out: str | Path | None = None,
    array: bool = False,
) -> Measurement:
    """Receive one or more captures of the same link, and score them together.

    A recording that is given twice, under any name, counts once.

    Args:
        captures: Files, folders, or arrays of IQ ``[channel, sample]`` at the link's sample rate.
        link: A link or its file. By default the recording's own, or else the default link.
        overrides: Keys of the link, as for `load_link`.
        receivers: Names such as ``auto`` or ``wiener+ml``, or plug-ins.
        progress: Called with the work done so far, and the whole of it.
        observer: Sees each group of frames, and each receiver's work on it.
        seed: The payload's seed. By default the recording's own, or else 0.
        hints: How to read the files. A raw file has the link's `rx` channels by default.
        file_per_channel: The files are the channels of one capture.
        workers: Processes for the receivers; None means one for each core.
        calibration: A calibration file; or whether to apply the one that a recording's run used.
        on_link: Hears which link is used, before any frame.
        list_frames: Whether the result lists every frame, or only the first thousands.
        keep: Whether the result keeps each receiver's `arrays`. Memory then grows with the frames.
            Or an ``.h5`` file, to which the first receiver's are streamed instead.
        outputs: Files that the caller will write. One that would destroy anything is refused.
        bytes_out: A file for the first receiver's decoded bytes.
        array: The captures are of the same frames, on boards with their own clocks. They are
            joined into one receiver, with the channels in their order.
    """
    overrides = overrides if isinstance(overrides, Mapping) else list(overrides)
    if isinstance(link, Link):
        given: Keys | None = link.model_dump(exclude_unset=True)
    else:
        given = None if link is None else read_keys(Path(link))
    hints = hints or Hints()
    with ExitStack() as stack:
        pool = stack.enter_context(Workers(workers))
        checking = stack.enter_context(ExitStack())
        raise_mismatch = checking.enter_context(checked_meanwhile(pool.count > 1))
        asked = link_from_keys(given or {}, overrides)
        opened = open_captures(captures, hints, asked, file_per_channel, array)
        files, copies = without_copies(opened)
        links = _one_link(files, given, overrides)
        stored = None if isinstance(calibration, bool) else CalibrationFile.load(Path(calibration))
        collector = None if bytes_out is None else ByteCollector(observer)
        listed = list_frames or collector is not None
        if outputs := [*filter(None, [*outputs, bytes_out, streamed_to(keep)])]:
            read = [path for each in links for path in files_named(each)] + plugin_files(receivers)
            read += [Path(each) for each in (link, calibration) if isinstance(each, str | Path)]
            refuse_to_overwrite(outputs, [*(p for file in opened for p in file.files), *read])
        store = stack.enter_context(opened_store(keep, unique_names(receivers)[0]))
        measurer = Measurer(links[0], receivers, collector or observer, listed, pool, store)
        measurer.result.notices += copies + payload_notices(links[0])
        on_link(links[0])
        total, done = sum(file.samples for file in files), 0.0

        def advance(more: float) -> None:
            nonlocal done
            raise_mismatch()
            done += more
            progress(int(done), total)

        wrong_rates: list[str] = []
        for file in files:
            calibrations = (
                [*map(recorded_calibration, file.boards)] if calibration is True else [stored]
            )
            wrong_rates += _add(measurer, file, links[0], seed, calibrations, advance)
        checking.close()  # a wrong checksum must leave no file of arrays
        result = measurer.finish()
    if wrong_rates:  # the cause is known, so no other is suggested
        others = [each for each in result.notices if not each.startswith(OPENING)]
        result.notices = wrong_rates + others
    if collector and bytes_out:
        collector.write(Path(bytes_out), links[0], result)
    if not result.frames:
        undescribed = given is None and not files[0].provenance.get("link")
        result.likely_cause = _likely_cause(result, files, links[0], hints, undescribed)
    return result


def _one_link(files: list[CaptureFile], given: Keys | None, overrides: Overrides) -> list[Link]:
    """Return each file's link, after checking that all sent the same."""
    links = [link_for(file, given, overrides) for file in files]
    for file, other in zip(files, links, strict=True):
        if _signal_keys(other) != _signal_keys(links[0]):
            raise SetupError(
                f"{files[0].path} and {file.path} hold different links: replay them one at a time"
            )
    check_memory(links[0], links[0].waveform.duration)
    return links


def recorded_calibration(file: CaptureFile) -> CalibrationFile | None:
    recorded = file.provenance.get("calibration")
    return CalibrationFile([Calibration.from_json(recorded, file.path)]) if recorded else None


def _add(
    measurer: Measurer,
    file: CaptureFile,
    link: Link,
    seed: int | None,
    calibrations: Sequence[CalibrationFile | None],
    advance: Callable[[float], None],
) -> list[str]:
    """Receive one file, and return any notices that its sample rate is wrong."""
    result = measurer.result
    applied = matching_each(calibrations, file, result.notices)
    payload, before = payload_for(file, link, seed), len(result.frames)
    capture = measurer.add(file, payload, advance, applied)
    starts = [board["first_frame"] for board in capture.get("boards", ())]
    if not starts:
        found = len(result.frames) > before
        starts = [next(iter(result.frames.column("start")[before:]), 0) if found else None]
    wrong_rate = rate_notices(link, file, starts, payload)
    capture |= {"path": str(file.path), "source": file.provenance.get("source", "unknown")}
    for board, entry in zip(file.members, capture.get("boards", ()), strict=True):
        entry |= {"path": str(board.path), "source": board.provenance.get("source", "unknown")}
        result.notices += board.notices
    result.notices += [*file.notices, *_seed_notices(file, link, seed)]
    return wrong_rate


def _likely_cause(
    result: Measurement, files: list[CaptureFile], link: Link, hints: Hints, undescribed: bool
) -> str:
    from testbed.measure.no_frame import OTHERWISE, diagnose

    if any(OTHER_PACKETS in notice for notice in result.notices):
        return "packets open like the frame, but go on otherwise: check the layout and ofdm.prefix"
    first = files[0].boards[0]
    step, clipped = rate_step(first.info, link), max(result.captures[0]["clipped_share"])
    cause = diagnose(board_link(link, first), first, hints, step, clipped)
    if undescribed and (cause == OTHERWISE or cause.startswith("the capture is too short")):
        cause = (
            "no --link was given and the file holds none, so only our own frames were looked for. "
            "Describe the transmitter in a link file (testbed init foreign-burst writes one), or "
            "use testbed sound --sent with its waveform, or testbed lte for a cell"
        )
    if len(files) > 1:
        cause += "; and if the files are one capture's channels, add --file-per-channel"
    return cause


def _signal_keys(link: Link) -> list[object]:
    """What was sent, apart from what it went through and how it is received."""
    apart = ("radio", "channel", "faults", "interference", "receiver")
    return [link.radio.sample_rate, *(v for k, v in link.record().items() if k not in apart)]
