"""Telling what kind of file a capture is."""

from pathlib import Path

import numpy as np

from radios.errors import CaptureError
from radios.files.capture import CaptureFile, StoredSegment
from radios.files.recorder import sigmf_paths
from radios.files.samples import ArraySamples, RawSamples, component_type
from radios.files.sigmf_reader import open_sigmf
from radios.interface import CaptureInfo


def open_capture(path: Path, raw_format: str | None = None, channels: int = 1) -> CaptureFile:
    """Open SigMF, ``.npy``, or interleaved raw samples of `raw_format` on `channels` channels."""
    if path.suffix.startswith(".sigmf") or (not path.exists() and sigmf_paths(path)[0].exists()):
        return open_sigmf(path)
    if not path.is_file():
        raise CaptureError(f"there is no file {path}")
    if path.suffix == ".npy":
        return _open_npy(path)
    if raw_format is None and path.suffix not in (".ci16", ".cf32"):
        raise CaptureError(f"cannot tell how {path} stores samples: give --format ci16 or cf32")
    name = raw_format or path.suffix[1:]
    component = component_type(name)
    length = path.stat().st_size // (2 * channels * component.itemsize)
    stored = [StoredSegment(RawSamples(path, component, channels, length))]
    return CaptureFile(path, f"raw {name}", stored, CaptureInfo("replay", channels))


def _open_npy(path: Path) -> CaptureFile:
    try:
        values = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))
    except (ValueError, EOFError) as error:
        raise CaptureError(f"{path} is not a plain NumPy array: {error}") from None
    if values.dtype.kind != "c" or values.ndim != 2:
        raise CaptureError(f"{path} must hold a complex array [channel, sample]")
    samples = ArraySamples(values if values.shape[0] <= values.shape[1] else values.T)
    info = CaptureInfo("replay", samples.channels)
    return CaptureFile(path, f"NumPy {values.dtype}", [StoredSegment(samples)], info)
