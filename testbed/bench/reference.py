"""A board's reference error, against an LTE cell. A base station is held to 0.25 ppm or better."""

from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path

from calibration import Calibration, Chain, Conditions
from calibration.store import ReferenceCell
from radios import RadioError
from radios.storage import refuse_to_overwrite
from testbed.bench.calibrate import destination, store
from testbed.link import Link
from testbed.lte.receiving import measure
from testbed.lte.sources import Air, listening
from testbed.measure.radio_setup import Notify
from testbed.measure.scores import Json
from testbed.runtime.progress import silent

_SECONDS = 0.48
_RASTER = 100e3  # hertz between the frequencies that a cell may have
_AGREEMENT_PPM = 3.0


def _check_against_clock(
    ppm: float, clock_ppm: float | None, frequency: float, notify: Notify
) -> None:
    """One reference drives the oscillator and the sample clock, so both must show its error."""
    if clock_ppm is None or abs(clock_ppm - ppm) <= _AGREEMENT_PPM:
        return
    apart = (clock_ppm - ppm) * 1e-6 * frequency
    steps = round(apart / _RASTER)
    if steps and abs(apart - steps * _RASTER) <= _AGREEMENT_PPM * 1e-6 * frequency:
        raise RadioError(
            f"the carrier gives {ppm:+.1f} ppm and the sample clock {clock_ppm:+.1f}, so the cell "
            f"is not on {frequency / 1e6:.10g} MHz. Nothing was stored: give "
            f"--lte {(frequency + steps * _RASTER) / 1e6:.10g}MHz"
        )
    notify(
        f"the carrier gives {ppm:+.1f} ppm, but the sample clock {clock_ppm:+.1f}: check that "
        "--lte is the cell's exact centre, and that no frequency converter is in the way"
    )


def measure_reference(
    link: Link,
    radio: str,
    frequency: float,
    out: Path,
    notify: Notify,
    inputs: Sequence[Path | None] = (),
) -> Json:
    """Listen to the strongest cell on `frequency`, and add the board's error to the file `out`."""
    path = destination(out)
    refuse_to_overwrite([None if path.exists() else path], inputs)
    with listening(link, radio, frequency, None, _SECONDS, notify) as (source, samples):
        result = measure(Air(source, samples, link), link, ["ls"], None, False, silent)
    if not result.cells:
        raise RadioError(f"no cell found, so nothing was stored: {result.likely_cause}")
    cell, info = result.cells[0], result.info
    # The oscillator stands at its setting times the error, and so does the scale of the offset.
    ppm = 1e6 * (frequency / ((info.frequency or frequency) + cell.cfo_hz) - 1)
    _check_against_clock(ppm, cell.clock_ppm, frequency, notify)
    calibration = Calibration(
        conditions=Conditions.of(info),
        source=info.source,
        measured=datetime.now(UTC).isoformat(timespec="seconds"),
        rx=[Chain()] * info.channels,
        tx=[],
        noise_dbfs=[],
        reference_ppm=ppm,
        temperature_c=info.settings["temperature_c"],
        reference_cell=ReferenceCell(cell_id=cell.cell.identity, frequency=frequency),
    )
    store(calibration, path)
    measured = {"cfo_hz": round(cell.cfo_hz, 1), "clock_ppm": cell.clock_ppm, "path": str(path)}
    return calibration.model_dump(mode="json") | measured
