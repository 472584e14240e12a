"""Writing samples, the transmit waveform, and decoded bits."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import numpy as np

from dsp import SetupError
from dsp.arrays import Array
from dsp.receiver import Reception
from dsp.synchronisation import FrameGroup
from radios import CaptureInfo, Radio, Segment
from radios.files import Recorder
from radios.files.recorder import sigmf_paths
from radios.interface import Given
from testbed.link import Link
from testbed.measuring import Observer
from testbed.progress import Progress, check_frames, silent
from testbed.results import Json


def files_written(path: Path) -> tuple[Path, ...]:
    """Return the files that `write_samples` makes for `path`; the first is the one to open."""
    if path.suffix.lower() == ".npy":
        return (path,)
    if path.suffix not in ("", ".sigmf", ".sigmf-meta", ".sigmf-data"):
        raise SetupError(f"cannot write {path}: end the name in .npy, or in .sigmf-meta for SigMF")
    return sigmf_paths(path.with_suffix(""))


def write_samples(
    source: Radio,
    samples: int,
    path: Path,
    provenance: Json,
    integers: bool | None = None,
    progress: Progress = silent,
) -> Path:
    """Write ``.npy`` ``[channel, sample]`` or a SigMF pair, all or nothing; return what to open."""
    targets = files_written(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=path.parent, prefix=".draft-") as folder:
        drafts = [Path(folder, target.name) for target in targets]
        shape, done = (source.info.channels, samples), 0
        array = (
            np.lib.format.open_memmap(drafts[0], "w+", np.complex64, shape)
            if len(targets) == 1
            else None
        )
        with (
            source
            if array is not None
            else Recorder(source, drafts[0], provenance, integers, live=False) as radio
        ):
            for chunk in (chunk for segment in radio.segments() for chunk in segment.chunks):
                if array is not None:
                    array[:, done : done + chunk.shape[1]] = chunk
                done += chunk.shape[1]
                progress(done, samples)
        del array  # which writes it out
        for draft, target in zip(drafts, targets, strict=True):
            draft.replace(target)
    return targets[0]


def write_waveform(link: Link, frames: int, seed: int, path: Path) -> Path:
    """Write the transmit samples of `frames` frames; return the file to open."""
    check_frames(frames)
    waveform, radio, keys = link.waveform, link.radio, link.record()
    keys["link"]["rx"] = link.format.tx  # so that it replays as if each antenna had its own cable
    info = CaptureInfo("waveform", link.format.tx, radio.sample_rate, radio.frequency)
    segment = Segment(waveform.chunks(link.payload(seed), frames), waveform.length(frames), frames)
    return write_samples(
        Given(info, [segment]), segment.samples, path, {"link": keys, "seed": seed}
    )


def bits_writer(file: BinaryIO) -> Observer:
    """Return an observer that writes a line of 0 and 1 for each frame, from the first receiver."""

    def write(group: FrameGroup, receptions: dict[str, Reception], counted: Array) -> None:
        digits = next(iter(receptions.values())).bits[counted] + np.uint8(ord("0"))
        file.write(np.pad(digits, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes())

    return write
