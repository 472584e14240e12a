"""Telling what kind of file a capture is."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from radios.errors import CaptureError
from radios.files.archive import open_archive
from radios.files.arrays import open_matlab, open_npy, open_npz
from radios.files.capture import CaptureFile, Hints, real_only
from radios.files.headers import open_baseband, open_wav
from radios.files.recorder import sigmf_paths
from radios.files.samples import OTHER_NAMES, RAW_FORMATS, RawSamples, parse_format
from radios.files.sigmf_reader import open_collection, open_pair
from radios.files.table import open_table

Opener = Callable[[Path, Hints], CaptureFile]
_BY_ENDING: dict[str, Opener] = {
    ".sigmf-collection": open_collection,
    **dict.fromkeys((".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"), open_archive),
    ".npy": open_npy,
    ".npz": open_npz,
    ".mat": open_matlab,
    ".bb": open_baseband,
    ".wav": open_wav,
    **dict.fromkeys((".csv", ".tsv", ".txt"), open_table),
}
# These win over the name, so that a header is never read as samples.
_BY_SIGNATURE: dict[bytes, Opener] = {
    b"\x93NUMPY": open_npy,
    b"MATLAB ": open_matlab,
    b"BasebandVer": open_baseband,
    b"RIFF": open_wav,
    b"RF64": open_wav,
}


def _open_raw(path: Path, hints: Hints, usual_channels: int) -> CaptureFile:
    ending = path.suffix[1:].lower()
    name = hints.format or (ending if ending in (*RAW_FORMATS, *OTHER_NAMES) else None)
    if name is None:
        raise CaptureError(
            f"cannot tell how {path} stores its samples: give --format, one of "
            f"{', '.join(RAW_FORMATS)} (GNU Radio writes cf32, iio_readdev ci16, rtl_sdr cu8)"
        )
    component, is_complex = parse_format(name)
    if not (is_complex or hints.iq_pairs):
        raise real_only(path, name)
    notices: list[str] = []
    channels = hints.channels or usual_channels
    samples = RawSamples.filling(path, component, channels, 0, path.stat().st_size, notices)
    return CaptureFile.plain(path, f"raw {name.lower()}", samples, notices, hints.sample_rate)


def _opener(path: Path, hints: Hints) -> tuple[Opener | None, Path]:
    """Return the reader for a file that describes itself; None for raw samples."""
    name, has_metadata = path.name.lower(), sigmf_paths(path)[0].is_file()
    if name.endswith(".sigmf-meta") or (
        has_metadata and (name.endswith(".sigmf-data") or not path.is_file())
    ):
        return open_pair, path
    if not path.is_file():
        for ending in (".sigmf", ".sigmf-collection"):
            if (longer := path.with_name(path.name + ending)).is_file():
                return _BY_ENDING[ending], longer
        raise CaptureError(f"there is no file {path}")
    if name.endswith(".sigmf-data") and not hints.format:
        return open_pair, path  # which names the missing metadata
    with path.open("rb") as file:
        if not (head := file.read(16)):
            raise CaptureError(f"{path} is empty: it holds no samples")
    signed = [opener for signature, opener in _BY_SIGNATURE.items() if head.startswith(signature)]
    named = [opener for ending, opener in _BY_ENDING.items() if name.endswith(ending)]
    return next(iter(signed + named), None), path


def open_capture(
    path: str | Path, hints: Hints | None = None, usual_channels: int = 1
) -> CaptureFile:
    """Open a capture in any format that docs/captures.md lists.

    Args:
        usual_channels: Of a raw file, if `hints` gives none.
    """
    hints = hints or Hints()
    opener, path = _opener(Path(path), hints)
    capture = opener(path, hints) if opener else _open_raw(path, hints, usual_channels)
    if hints.channels not in (None, capture.info.channels):
        raise CaptureError(
            f"{path} has {capture.info.channels} channel(s) by its header: leave out --channels"
        )
    capture.swap_iq = hints.swap_iq
    return capture


def open_channels(paths: Sequence[str | Path], hints: Hints | None = None) -> CaptureFile:
    """Open one file for each channel, as one capture."""
    each = replace(hints or Hints(), channels=None)
    return CaptureFile.side_by_side(Path(paths[0]), [open_capture(path, each) for path in paths])
