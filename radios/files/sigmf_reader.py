"""Reading SigMF.

The samples are read here rather than by the `sigmf` package, whose readers return header bytes
as samples and refuse a file that ends part-way through a sample.
"""

import json
from pathlib import Path
from typing import Any

from radios.errors import CaptureError
from radios.files.capture import CaptureFile, StoredSegment
from radios.files.recorder import FORMAT_VERSION, sigmf_paths
from radios.files.samples import RawSamples, component_type
from radios.interface import CaptureInfo


def open_sigmf(path: Path) -> CaptureFile:
    """Open a pair by either file or by its bare name."""
    meta_path, data_path = sigmf_paths(path)
    for needed in (meta_path, data_path):
        if not needed.is_file():
            raise CaptureError(f"{needed} is missing: a SigMF recording needs both its files")
    try:
        return _described(json.loads(meta_path.read_bytes()), meta_path, data_path)
    except CaptureError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise CaptureError(f"{meta_path} is not valid SigMF metadata: {error!r}") from None


def _described(meta: dict[str, Any], meta_path: Path, data_path: Path) -> CaptureFile:
    fields = meta["global"]
    own = {k.removeprefix("testbed:"): v for k, v in fields.items() if k.startswith("testbed:")}
    if own.get("format_version", 0) > FORMAT_VERSION:
        raise CaptureError(f"{meta_path} was written by a newer mimo-testbed: upgrade to read it")
    component, channels = (
        component_type(fields["core:datatype"]),
        fields.get("core:num_channels", 1),
    )
    width = 2 * channels * component.itemsize
    total = data_path.stat().st_size // width
    captures = meta.get("captures") or [{"core:sample_start": 0}]
    starts = [min(capture["core:sample_start"], total) for capture in captures]
    stored = [
        StoredSegment(
            RawSamples(data_path, component, channels, end - start, start * width),
            capture.get("testbed:frames"),
            capture.get("testbed:cycle"),
        )
        for capture, start, end in zip(captures, starts, [*starts[1:], total], strict=True)
    ]
    info = CaptureInfo(
        "replay",
        channels,
        fields.get("core:sample_rate"),
        captures[0].get("core:frequency"),
        own.get("adc_bits"),
        own.get("settings", {}),
    )
    return CaptureFile(meta_path, f"SigMF {fields['core:datatype']}", stored, info, own)
