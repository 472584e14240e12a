"""A calibration from start to finish: measured, stored and drawn."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from scipy.signal import welch

from calibration import Calibration, CalibrationFile, calibrate
from calibration.procedure import Report
from dsp.arrays import to_db
from radios.storage import refuse_to_overwrite, replacing
from testbed.display.plots import style
from testbed.link import Link
from testbed.measure.radio_setup import Notify, Radios, telling, tuning
from testbed.measure.scores import Json


def _draw(report: Report, sample_rate: float, path: Path) -> None:
    figure = Figure(figsize=(10, 1 + 2.6 * len(report.before)), layout="constrained")
    figure.suptitle(
        f"The test comb, with the oscillators apart. Source: {report.calibration.source}"
    )
    grid = figure.subplots(len(report.before), 2, sharex=True, sharey=True, squeeze=False)
    for column, (title, iq) in enumerate((("Before", report.before), ("After", report.after))):
        frequency, density = welch(
            iq,
            sample_rate,
            "blackmanharris",
            2**15,
            detrend=False,
            return_onesided=False,
            scaling="spectrum",
        )
        order = frequency.argsort()
        for channel, axes in enumerate(grid[:, column]):
            axes.plot(
                frequency[order] / 1e3,
                to_db(density[channel, order]),
                color=style(column)["color"],
                linewidth=0.6,
            )
            axes.set(
                title=f"{title}: receiver {channel + 1}", xlabel="Frequency (kHz)", ylabel="dBFS"
            )
            axes.label_outer()
            axes.grid(alpha=0.3)
    with replacing(path) as file:
        figure.savefig(file, dpi=120, format="png")


def _stored(path: Path) -> CalibrationFile:
    return CalibrationFile.load(path) if path.exists() else CalibrationFile([])


def destination(out: Path) -> Path:
    """Return the calibration file that `out` names, itself or by its folder. Refuse any other."""
    path = out / "calibration.json" if out.is_dir() or not out.suffix else out
    _stored(path)
    return path


def store(calibration: Calibration, path: Path) -> None:
    file = _stored(path)  # another calibration may have been added meanwhile
    file.add(calibration)
    file.save(path)


def run_calibration(
    link: Link,
    radios: Radios,
    out: Path,
    generator_hz: float | None,
    instruct: Notify,
    notify: Notify,
    inputs: Sequence[Path | None] = (),
) -> Json:
    """Calibrate at the link's settings, and add that to `out`: a file, or a folder's.

    Args:
        inputs: Files that the command has read, which no output may replace.
    """
    path = destination(out)
    plot = path.with_name(f"{path.stem}-spectrum.png")
    refuse_to_overwrite([plot, None if path.exists() else path], inputs)
    with telling(radios.chosen(notify).bench(), notify) as bench:
        if bench.source == "board":
            notify(tuning(link).licence_note)
        tx, rx = bench.transmitter.channels, bench.receiver.channels
        found = bench.receiver.found
        report = calibrate(bench, tuning(link), tx, rx, instruct, generator_hz)
    store(report.calibration, path)
    _draw(report, link.radio.sample_rate, plot)
    return {
        **report.calibration.model_dump(mode="json"),
        "image_rejection_db": report.image_rejection_db,
        "found": found,
        "path": str(path),
        "plot": str(plot),
    }
