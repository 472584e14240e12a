"""SigMF recordings.

The samples are read here rather than by the `sigmf` package, whose readers return header bytes
as samples and refuse a file that ends part-way through a sample.
"""

from itertools import pairwise
from pathlib import Path
from typing import Any

from radios.errors import CaptureError
from radios.files.archive import Folder, Shelf
from radios.files.capture import CaptureFile, Hints, StoredSegment, sample_type
from radios.files.checksums import matches, verify
from radios.files.format import Format
from radios.files.formats.json_values import tidied
from radios.files.recorder import FORMAT_VERSION, sigmf_paths
from radios.files.samples import Extent, RawSamples, SampleType, joined, parse_format, truncated
from radios.interface import CaptureInfo
from radios.text import parse_json

_LONGEST_NAME = 240


def bare_name(name: object, where: Path) -> str:
    usable = isinstance(name, str) and name.isprintable() and len(name.encode()) <= _LONGEST_NAME
    if not (isinstance(name, str) and usable and name.strip(".")) or set(name) & set("/\\"):
        raise CaptureError(
            f"{where} names the file {name!r:.80}; only a file beside it may be named"
        )
    return name


def _count(table: dict[str, Any], key: str, default: Any = 0) -> Any:
    if key not in table:
        return default
    value = table[key]
    if type(value) not in (int, float) or value % 1 != 0 or value < 0:
        raise ValueError(f"{key} is {value!r:.40}, not a whole number")
    return int(value)


def _continues(before: dict[str, Any], capture: dict[str, Any]) -> bool:
    """Whether a capture segment follows on from the last with no retuning and no stated gap."""
    if "testbed:samples" in capture:
        return False
    skips = [
        c.get("core:global_index", c["core:sample_start"]) - c["core:sample_start"]
        for c in (before, capture)
    ]
    frequency = before.get("core:frequency")
    return bool(skips[0] == skips[1] and capture.get("core:frequency", frequency) == frequency)


def _segments(
    meta: dict[str, Any], data: Extent, kind: SampleType, where: Path, notices: list[str]
) -> list[StoredSegment]:
    """The captures say where the samples lie between headers."""
    fields, width = meta["global"], kind.size
    captures = sorted(
        meta.get("captures") or [{"core:sample_start": 0}], key=lambda c: c["core:sample_start"]
    )
    starts = [_count(capture, "core:sample_start") for capture in captures]
    origin = min(_count(fields, "core:offset"), starts[0])
    end = data.size - _count(fields, "core:trailing_bytes")
    runs: list[tuple[dict[str, Any], list[RawSamples]]] = []
    position, cut = 0, False
    pieces: list[tuple[dict[str, Any], int]] = [({}, starts[0] - origin)] * (starts[0] > origin)
    pieces += zip(captures, [*(b - a for a, b in pairwise(starts)), -1], strict=True)
    before: dict[str, Any] = {}
    for capture, wanted in pieces:
        position += _count(capture, "core:header_bytes")
        there, spare = divmod(max(end - position, 0), width)
        length = there if wanted < 0 else min(wanted, there)
        cut |= length < max(wanted, _count(capture, "testbed:samples")) or (
            wanted < 0 and spare > 0
        )
        if not runs or (before and not _continues(before, capture)):
            runs.append((capture, []))
        runs[-1][1].append(RawSamples(data.path, kind, length, data.offset + position))
        position, before = position + length * width, capture
    stored = [
        StoredSegment(
            joined(parts),
            frames=_count(c, "testbed:frames", None),
            cycle=_count(c, "testbed:cycle", None),
            cut_short=bool(c.get("testbed:cut_short")),
            planned=_count(c, "testbed:samples", None),
        )
        for c, parts in runs
    ]
    if cut or any(part.cut_short for part in stored):
        notices.append(truncated(where, sum(part.samples.length for part in stored)))
        if any(part.frames for part in stored):
            notices[-1] += "; frames beyond that count neither as sent nor as missed"
    return stored


def _described(
    meta: dict[str, Any], shelf: Shelf, base: str, where: Path, hints: Hints
) -> CaptureFile:
    fields, captures = tidied(meta["global"]), tidied(meta.get("captures") or [])
    captures = [captures] if isinstance(captures, dict) else captures  # a list of one, unwrapped
    meta = {"global": fields, "captures": captures}
    own = {k.removeprefix("testbed:"): v for k, v in fields.items() if k.startswith("testbed:")}
    if _count(own, "format_version") > FORMAT_VERSION:
        raise CaptureError(f"{where} was written by a newer mimo-testbed: upgrade to read it")
    for key, holder in (("link", dict), ("settings", dict), ("source", str)):
        if not isinstance(own.get(key, holder()), holder):
            raise ValueError(f"testbed:{key} is {own[key]!r}")
    seed_rounded = isinstance(own.get("seed"), float)
    if "seed" in own:
        own["seed"] = _count(fields, "testbed:seed")
    datatype, channels = fields["core:datatype"], _count(fields, "core:num_channels", 1)
    component, is_complex = parse_format(datatype)
    notices: list[str] = []
    kind = sample_type(component, channels, is_complex, hints, where, notices)
    dataset = bare_name(fields.get("core:dataset", f"{base}.sigmf-data"), where)
    data = shelf.extent(dataset)
    cuts: list[str] = []
    stored = _segments(meta, data, kind, where, cuts)
    frequency = next(
        (c["core:frequency"] for c in meta.get("captures") or [] if "core:frequency" in c), None
    )
    rate, bits = hints.sample_rate or fields.get("core:sample_rate"), _count(own, "adc_bits", None)
    if bits is not None and bits > 64:
        raise ValueError(f"testbed:adc_bits is {bits}")
    info = CaptureInfo("replay", kind.channels, rate, frequency, bits, own.get("settings", {}))
    capture = CaptureFile(
        where, f"SigMF {datatype}", stored, info, own, notices, kind.integer_bits, keep_alive=shelf
    )
    capture.files = tuple(dict.fromkeys(map(shelf.file, (f"{base}.sigmf-meta", dataset))))
    if (checksum := fields.get("core:sha512", "").strip()) and not hints.ignore_checksum:
        if not cuts:
            verify(data, checksum, where)
        elif not matches(data, checksum):
            cuts[-1] += ", and its checksum does not match"
    notices += cuts
    if seed_rounded:
        notices.append(
            f"another tool may have rounded the seed in {where}: if the bits are wrong, give --seed"
        )
    return capture


def read_recording(shelf: Shelf, base: str, where: Path, hints: Hints) -> CaptureFile:
    """Open the recording named `base` on `shelf`; `where` is what messages call it."""
    meta = parse_json(shelf.text(f"{base}.sigmf-meta"), where)
    try:
        return _described(meta, shelf, base, where, hints)
    except CaptureError:
        raise
    except KeyError as error:
        raise CaptureError(f"{where} is not valid SigMF: it lacks {error}") from None
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise CaptureError(f"{where} is not valid SigMF: {error}") from None


def _open_pair(path: Path, hints: Hints) -> CaptureFile:
    """Open a pair by either file or by its bare name."""
    meta_path = sigmf_paths(path)[0]
    return read_recording(Folder(path.parent), meta_path.stem, meta_path, hints)


FORMAT = Format(_open_pair, hints=("ignore_checksum",))
