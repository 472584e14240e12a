"""What was measured on LTE cells, as objects, tables and JSON."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dsp.arrays import Array, to_db
from dsp.lte import mib
from dsp.lte.cell import Cell
from dsp.scoring.counter import ErrorCounter
from radios import CaptureInfo
from testbed.display.tables import Table, Tabular, score_records
from testbed.measure.scores import Json

PORT_0 = "port 0 alone"
_CELL_COLUMNS = ("Cell", "Duplex", "Ports", "RBs", "Offset (Hz)", "Clock (ppm)", "SNR (dB)")
_FRAME_COLUMNS = ("First SFN", "First MIB", "Good CRC")


class RawScore:
    """Hard decisions on the broadcast channel's bits, against those that were sent."""

    def __init__(self) -> None:
        self.bit_errors = ErrorCounter(mib.FRAME_BITS)
        self._squares = 0.0

    def add(self, errors: Array, squares: Array | None = None) -> None:
        """Count frames with these `errors`, and any symbols' squared errors."""
        self.bit_errors.add(errors)
        self._squares += 0 if squares is None else float(squares.mean(axis=1).sum())

    def to_json(self) -> Json:
        counter, frames = self.bit_errors, self.bit_errors.frames
        return {
            "frames": frames,
            "bits": counter.trials,
            "bit_errors": counter.errors if frames else None,
            "mean_bit_errors": counter.errors / frames if frames else None,
            "ber": counter.rate if frames else None,
            "ber_interval": list(counter.interval()) if frames else None,
            "evm_percent": 100 * (self._squares / frames) ** 0.5 if self._squares else None,
        }


@dataclass(frozen=True, eq=False)
class CellResult:
    """One cell.

    Attributes:
        columns: ``[frame]`` each; ``bit_errors`` is ``[frame, receiver]``, and -1 if unscored.
        clock_ppm: How fast the receiver's sample clock runs; None from a single frame.
        frames_missed: Between its first frame and its last, those that were too weak to confirm.
        view: What a report draws of it.
        arrays: Each receiver's, if they were kept.
    """

    cell: Cell
    columns: dict[str, Array]
    scores: dict[str, RawScore]
    port_0: RawScore
    clock_ppm: float | None
    frames_missed: int
    view: Json
    arrays: dict[str, dict[str, Array]]

    @property
    def cfo_hz(self) -> float:
        return float(np.median(self.columns["cfo_hz"]))

    @property
    def level_dbfs(self) -> float:
        """Of a pilot, as the level of the samples if the 73 central subcarriers all had it."""
        return float(to_db(self.columns["signal"].mean()))

    def summary(self) -> Json:
        """Return its JSON without the frames."""
        first = int(self.columns["message"][0])
        return {
            "cell_id": self.cell.identity,
            "duplex": self.cell.duplex,
            "ports": self.cell.ports,
            "resource_blocks": mib.resource_blocks(first),
            "cfo_hz": round(self.cfo_hz, 1),
            "clock_ppm": self.clock_ppm,
            "level_dbfs": round(self.level_dbfs, 1),
            "snr_db": round(self.level_dbfs - float(to_db(self.columns["noise"].mean())), 1),
            "sfn": int(mib.frame_number(np.array(first))),
            "mib": mib.as_hex(first),
            "frames_found": len(self.columns["start"]),
            "frames_crc_ok": int(self.columns["crc_ok"].sum()),
            "frames_missed": self.frames_missed,
            "receivers": {name: score.to_json() for name, score in self.scores.items()},
            "port0": self.port_0.to_json(),
        }

    def frames(self) -> Iterator[Json]:
        """Yield each frame's JSON. Its ``bit_errors`` are the first receiver's."""
        columns, numbers = self.columns, mib.frame_number(self.columns["message"])
        for index, row in enumerate(columns["bit_errors"]):
            errors = [None if count < 0 else count for count in row.tolist()]
            yield {
                "sfn": int(numbers[index]),
                "start": round(float(columns["start"][index]), 2),
                "mib": mib.as_hex(int(columns["message"][index])),
                "crc_ok": bool(columns["crc_ok"][index]),
                "bit_errors": errors[0],
                "bit_errors_port0": int(columns["bit_errors_port0"][index]),
                "bit_errors_by_receiver": dict(zip(self.scores, errors, strict=True)),
                "cfo_hz": round(float(columns["cfo_hz"][index]), 1),
            }


def named_scores(cell: Json) -> dict[str, Json]:
    return {**cell["receivers"], PORT_0: cell["port0"]}


def _number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def cell_table(cells: list[Json]) -> Table:
    """Return a row for each cell's `CellResult.summary`, with its mean errors in a frame."""
    rows = [
        [
            *(str(cell[key]) for key in ("cell_id", "duplex", "ports", "resource_blocks")),
            f"{cell['cfo_hz']:+,.0f}",
            _number(cell["clock_ppm"], "+.1f"),
            f"{cell['snr_db']:.1f}",
            str(cell["sfn"]),
            cell["mib"],
            f"{cell['frames_crc_ok']} / {cell['frames_found'] + cell['frames_missed']}",
            *(_number(score["mean_bit_errors"], ".1f") for score in named_scores(cell).values()),
        ]
        for cell in cells
    ]
    names = named_scores(cells[0]) if cells else ()
    below = [f"Under each receiver: its mean raw errors in a frame's {mib.FRAME_BITS} bits."]
    return Table((*_CELL_COLUMNS, *_FRAME_COLUMNS, *names), rows, 2, below=below * bool(cells))


def _opened(value: Json, key: str) -> str:
    """Return `value` as JSON that goes on with a list under `key`."""
    return f'{json.dumps(value, allow_nan=False)[:-1]}, "{key}": ['


@dataclass(repr=False)
class LteMeasurement(Tabular):
    """The cells of one capture, the strongest first.

    Attributes:
        path: The capture, if it is a file.
        likely_cause: Why no cell was found.
        recorded_from: The source of a recording of ours.
    """

    info: CaptureInfo
    sample_rate: float
    samples: int
    cells: list[CellResult]
    notices: list[str] = field(default_factory=list)
    path: str | None = None
    likely_cause: str | None = None
    recorded_from: str | None = None

    def summary(self) -> Json:
        """Return its JSON without the cells."""
        return {
            "source": self.info.source,
            "recorded_from": self.recorded_from,
            "path": self.path,
            "channels": self.info.channels,
            "samples": self.samples,
            "sample_rate": self.sample_rate,
            "tuned_mhz": self.info.frequency and self.info.frequency / 1e6,
            "settings": self.info.settings,
            "notices": self.notices,
            "likely_cause": self.likely_cause,
        }

    def json_pieces(self, **more: object) -> Iterator[str]:
        """Yield the whole JSON text, with `more` keys, and never all its frames at once."""
        yield _opened(self.summary() | more, "cells")
        for index, cell in enumerate(self.cells):
            yield ", " * bool(index) + _opened(cell.summary(), "frames")
            for number, frame in enumerate(cell.frames()):
                yield ", " * bool(number) + json.dumps(frame, allow_nan=False)
            yield "]}"
        yield "]}\n"

    def to_json(self) -> Json:
        """Return what ``testbed lte --json`` prints."""
        return json.loads("".join(self.json_pieces()))

    def table(self) -> Table:
        table, seconds = (
            cell_table([c.summary() for c in self.cells]),
            self.samples / self.sample_rate,
        )
        above = [
            f"Source: {self.info.source}, {seconds:.3g} s on {self.info.channels} channel(s) at "
            f"{self.sample_rate / 1e6:.6g} MS/s"
        ]
        return Table(table.columns, table.rows, table.left, above, table.below)

    def rows(self) -> list[Json]:
        """Return a flat row for each cell and receiver."""
        rows = []
        for cell in (cell.summary() for cell in self.cells):
            shared = {key: value for key, value in cell.items() if not isinstance(value, dict)}
            rows += score_records(shared, named_scores(cell))
        return rows
