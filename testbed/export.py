"""Writing the transmit waveform, and decoded bits."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dsp import SetupError
from dsp.arrays import Array
from dsp.receiver import Reception
from dsp.synchronisation import FrameGroup
from radios import CaptureInfo, Radio, Segment
from radios.files import Recorder
from testbed.link import Link
from testbed.measuring import Observer
from testbed.progress import check_frames


class _Transmitter(Radio):
    """The waveform itself, as a source of samples."""

    def __init__(self, link: Link, frames: int, seed: int) -> None:
        waveform, radio = link.waveform, link.radio
        self.info = CaptureInfo("waveform", link.format.tx, radio.sample_rate, radio.frequency)
        chunks = waveform.chunks(link.payload(seed), frames)
        self.segment = Segment(chunks, waveform.length(frames), frames)

    def segments(self) -> Iterator[Segment]:
        yield self.segment


def _write_npy(path: Path, chunks: Iterable[Array], shape: tuple[int, int]) -> None:
    stored = np.lib.format.open_memmap(path, "w+", np.complex64, shape)
    position = 0
    for chunk in chunks:
        stored[:, position : position + chunk.shape[1]] = chunk
        position += chunk.shape[1]
    stored.flush()


def write_waveform(link: Link, frames: int, seed: int, path: Path) -> Path:
    """Write `frames` frames as ``.npy`` ``[tx, sample]`` or as SigMF; return the file to open."""
    check_frames(frames)
    if path.suffix not in (".npy", "", ".sigmf", ".sigmf-meta", ".sigmf-data"):
        raise SetupError(f"cannot write {path}: end the name in .npy, or in .sigmf-meta for SigMF")
    source = _Transmitter(link, frames, seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".npy":
        _write_npy(path, source.segment.chunks, (link.format.tx, source.segment.samples))
        return path
    keys = link.record()
    keys["link"]["rx"] = link.format.tx  # so that it replays as if each antenna had its own cable
    with Recorder(source, path.with_suffix(""), {"link": keys, "seed": seed}) as recorder:
        for segment in recorder.segments():
            for _ in segment.chunks:
                pass
    return recorder.meta_path


def bits_writer(file: BinaryIO) -> Observer:
    """Return an observer that writes a line of 0 and 1 for each frame, from the first receiver."""

    def write(group: FrameGroup, receptions: dict[str, Reception], counted: Array) -> None:
        digits = next(iter(receptions.values())).bits[counted] + np.uint8(ord("0"))
        file.write(np.pad(digits, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes())

    return write
