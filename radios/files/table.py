"""CSV, as instruments and spreadsheets write it."""

import csv
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from dsp.arrays import Array
from radios.errors import CaptureError
from radios.files.arrays import quadrature_partner
from radios.files.capture import MAX_CHANNELS, CaptureFile, Hints
from radios.files.samples import ArrayRows
from radios.text import encoding_of

MAX_BYTES = 2**30
_SNIFFED_LINES = 200
_AXIS_NAME = re.compile(
    r"(t|n|time|timestamp|index|idx|sample|samples|seconds)?(\W.*|_m?s|_us)?", re.IGNORECASE
)
_SIGNS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{NARROW NO-BREAK SPACE}": " ", "\x1a": ""}
)
_SPREADSHEET_ERROR = re.compile(r"#([^\sa-z]+[!?]|N/A|NV)")
Row = tuple[int, list[str]]


def _number(cell: str) -> complex:
    """Parse ``1.5``, ``1,5``, ``1+2j`` or ``1 + 2i``."""
    text = cell.replace(",", ".")
    if "_" in text:
        raise ValueError(cell)
    try:
        return float(text)
    except ValueError:
        if not re.search(r"\d\s*[ij]\)?$", text):
            raise
        return complex(re.sub(r"\s*([+-])\s*", r"\1", text).replace("i", "j").replace("+-", "-"))


def _numeric(cells: list[str]) -> bool:
    try:
        return bool([_number(cell) for cell in cells])
    except ValueError:
        return False


def _is_comment(cells: list[str]) -> bool:
    """A spreadsheet's errors start with # too, and skipping one would drop a sample."""
    error = len(cells) > 1 and _numeric(cells[1:]) and " " not in cells[0]
    return cells[0].startswith("#") and not (error or _SPREADSHEET_ERROR.fullmatch(cells[0]))


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    """Yield the rows that are not blank, without empty cells at their ends."""
    cleaned = (line.translate(_SIGNS).strip("\ufeff") for line in lines)
    reader = csv.reader(cleaned, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _is_comment(cells):
            yield reader.line_num, cells


def _delimiter(lines: list[str]) -> str:
    """The one that makes most rows numeric. A comma that could be either parts columns."""

    def merit(delimiter: str) -> tuple[int, bool]:
        rows = [[cell for cell in cells if cell] for _, cells in _rows(lines, delimiter)]
        numeric = [cells for cells in rows if _numeric(cells)]
        return len(numeric), any(len(cells) > 1 for cells in numeric)

    return max(";\t,| ", key=merit)


def _read(path: Path, rows: Iterator[Row], notices: list[str]) -> tuple[list[str], Array]:
    """Return the columns' names, if a row gives them, and the values ``[row, column]``."""
    head = list(islice(rows, _SNIFFED_LINES))
    filled = [[cell for cell in cells if cell] for _, cells in head]
    widths = Counter(
        len(cells) for (_, cells), some in zip(head, filled, strict=True) if _numeric(some)
    )
    if not widths:
        raise CaptureError(f"{path} holds no rows of numbers alone: remove any column of text")
    width = max(widths, key=lambda each: (widths[each], each))
    first = next(
        k for k, (_, cells) in enumerate(head) if len(cells) == width and _numeric(filled[k])
    )
    # Empty columns on the left.
    margin = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in head[first:])
    titles = [cells[margin:] for _, cells in head[:first] if len(cells) == width]
    if titles and any(_numeric([cell]) for cell in titles[-1]):
        first -= 1  # a damaged row of samples, not a heading
    values, marks, short = array("d"), set(), None
    for line, cells in chain(head[first:], rows):
        if short:
            raise CaptureError(f"line {short[0]} of {path} has {len(short[1])} values, not {width}")
        if len(cells) != width:
            short = line, cells
            continue
        try:
            for number in map(_number, cells[margin:]):
                values.extend((number.real, number.imag))
        except ValueError:
            shown = next(cell for cell in cells[margin:] if not _numeric([cell]))
            raise CaptureError(
                f"line {line} of {path} has {shown[:40]!r} where a number should be"
            ) from None
        marks |= set(".,") & set("".join(cells))
    if len(marks) == 2:
        raise CaptureError(
            f"{path} has both points and commas in its numbers: save it without digit grouping"
        )
    if short and len(short[1]) > width:
        raise CaptureError(f"line {short[0]} of {path} has {len(short[1])} values, not {width}")
    if short:
        notices.append(
            f"{path} is truncated: its last line, {short[0]}, is incomplete and was left out"
        )
    table = np.frombuffer(values, np.complex128).reshape(-1, width - margin)
    return next(
        (
            names
            for names in titles
            if len(names) == table.shape[1] and len(set(names)) == len(names)
        ),
        [],
    ), table


def _is_axis(name: str | None, column: Array) -> bool:
    if name is not None and _AXIS_NAME.fullmatch(name):
        return True
    steps = np.diff(column.real)
    return (
        len(column) > 8
        and not column.imag.any()
        and steps[0] > 0
        and np.allclose(steps, steps[0], rtol=0.2, atol=0)
    )


def _as_iq(path: Path, names: list[str], table: Array, notices: list[str]) -> Array:
    """Return ``[channel, sample]``."""
    if table.shape[1] > 2 * MAX_CHANNELS + 1:
        names, table = [], table.T
    paired = {name: q for name in names if (q := quadrature_partner(name, names))}
    even = table.shape[1] % 2 == 0 and not table.imag.any()
    named_signal = bool(names) and names[0] in (*paired, *paired.values())
    # With no heading, a ramp among whole pairs may be a test signal.
    if (
        table.shape[1] > 1
        and not named_signal
        and (names or not even)
        and _is_axis(names[0] if names else None, table[:, 0])
    ):
        notices.append(f"the first column of {path} was taken for time, and left out")
        names, table = names[1:], table[:, 1:]
    if table.imag.any():
        return table.T
    if paired:
        if others := [name for name in names if name not in (*paired, *paired.values())]:
            notices.append(
                f"the columns {', '.join(others)} of {path} are not I or Q, and were left out"
            )
        table = table[:, [names.index(name) for pair in paired.items() for name in pair]]
    elif table.shape[1] % 2:
        raise CaptureError(
            f"{path} has {table.shape[1]} column(s) of real samples, and IQ needs I and Q pairs"
        )
    elif names:
        notices.append(f"the columns {', '.join(names)} of {path} were taken as I and Q in turn")
    iq = np.empty((table.shape[1] // 2, len(table)), np.complex128)
    iq.real, iq.imag = table.real.T[::2], table.real.T[1::2]
    return iq


def open_table(path: Path, hints: Hints) -> CaptureFile:
    if path.stat().st_size > MAX_BYTES:
        raise CaptureError(
            f"{path} is over the limit of 1 GiB for text: save it in a binary format"
        )
    with path.open("rb") as raw:
        encoding = encoding_of(raw.read(65536))
    notices: list[str] = []
    with path.open(encoding=encoding, errors="replace") as file:
        try:
            head = list(islice(file, _SNIFFED_LINES))
            names, table = _read(path, _rows(chain(head, file), _delimiter(head)), notices)
        except csv.Error as error:
            raise CaptureError(f"{path} is not a table of numbers: {error}") from None
    iq = _as_iq(path, names, table, notices)
    return CaptureFile.plain(path, "CSV", ArrayRows(iq, 1), notices, hints.sample_rate)
