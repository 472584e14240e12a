"""Interleaved samples behind a binary header: WAV, and MATLAB's baseband files."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from radios.errors import CaptureError
from radios.files.capture import CaptureFile, Hints
from radios.files.samples import INT24, RawSamples, truncated

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WAV_TYPES: dict[tuple[int, int], Any] = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): INT24,
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)  # from a recorder that never finished its header, and in RF64
_BASEBAND = struct.Struct("<20sdIIdIBIII")
_BASEBAND_TYPES = {(1, 16): "<f8", (4, 4): "<i2"}


def _samples(
    path: Path,
    component: np.dtype,
    channels: int,
    offset: int,
    stated: int | None,
    notices: list[str],
) -> RawSamples:
    there = path.stat().st_size - offset
    samples = RawSamples.filling(
        path, component, channels, offset, min(stated or there, there), notices
    )
    if stated and stated > there and not notices:
        notices.append(truncated(path, samples.length))
    return samples


def open_wav(path: Path, hints: Hints) -> CaptureFile:
    """Its channels are I and Q in turn. SciPy's reader cannot stream, nor take a cut file."""
    chunks: dict[bytes, bytes] = {}
    with path.open("rb") as file:
        if (head := file.read(12))[:4] not in (b"RIFF", b"RF64") or head[8:] != b"WAVE":
            raise CaptureError(f"{path} is not a little-endian WAV file")
        while len(head := file.read(8)) == 8 and head[:4] != b"data":
            size = int.from_bytes(head[4:], "little")
            chunks[head[:4]] = file.read(min(size, 64))
            file.seek(size + size % 2 - len(chunks[head[:4]]), 1)
        offset = file.tell()
    if len(head) < 8 or len(form := chunks.get(b"fmt ", b"")) < 16:
        raise CaptureError(f"{path} is a damaged WAV file: it lacks its format or its data")
    code, columns, rate, _, _, bits = struct.unpack_from("<HHIIHH", form)
    code = int.from_bytes(form[24:26], "little") if code == _EXTENSIBLE else code
    if (code, bits) not in _WAV_TYPES:
        raise CaptureError(
            f"{path} is compressed or unusual (code {code}, {bits} bits): save it as PCM"
        )
    if columns % 2:
        raise CaptureError(f"{path} has {columns} channel(s) of real samples, and IQ needs pairs")
    stated = int.from_bytes(head[4:], "little")
    if stated in _UNKNOWN_SIZES:
        stated = int.from_bytes(chunks.get(b"ds64", b"")[8:16], "little")
    notices: list[str] = []
    samples = _samples(
        path, np.dtype(_WAV_TYPES[code, bits]), columns // 2, offset, stated, notices
    )
    return CaptureFile.plain(path, f"WAV, {bits} bits", samples, notices, hints.sample_rate or rate)


def open_baseband(path: Path, hints: Hints) -> CaptureFile:
    """The layout is not published. What we know of it comes from single-channel files."""
    with path.open("rb") as file:
        head = file.read(_BASEBAND.size)
    if len(head) < _BASEBAND.size or not head.startswith(b"BasebandVer1."):
        raise CaptureError(f"{path} is not a MATLAB baseband file of version 1")
    _, rate, _, _, frequency, metadata, code, width, length, channels = _BASEBAND.unpack(head)
    component = _BASEBAND_TYPES.get((code, width)) or {8: "<f4"}.get(width)
    if component is None or metadata:
        raise CaptureError(
            f"{path} has a layout that we do not know (type {code}, {metadata} bytes of "
            "metadata): save the samples from MATLAB as a .mat file"
        )
    notices: list[str] = []
    samples = _samples(
        path, np.dtype(component), channels, _BASEBAND.size, width * length * channels, notices
    )
    if channels > 1 or component == "<f4":
        notices.append(
            f"{path} was read as interleaved {samples.component}, a layout that we inferred"
        )
    return CaptureFile.plain(
        path,
        f"MATLAB baseband, {samples.component}",
        samples,
        notices,
        hints.sample_rate or rate,
        frequency,
    )
