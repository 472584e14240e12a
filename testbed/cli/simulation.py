"""The command that simulates."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import (
    AsJson,
    LinkFile,
    Receivers,
    Save,
    Scheduler,
    Seed,
    Settings,
    WorkerCount,
    note_unused,
    note_unused_keys,
    parse_snr,
)


def simulate(
    context: typer.Context,
    link: LinkFile = None,
    snr: Annotated[
        str | None, typer.Option(help="In dB: 0:20:2 or 5,10. By default channel.snr_db.")
    ] = None,
    ebn0: Annotated[
        str | None,
        typer.Option(help="Eb/N0 in dB, instead of --snr. It counts code, CRC, pilots and prefix."),
    ] = None,
    frames: Annotated[int, typer.Option(min=1, help="Frames for each SNR.")] = 200,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    receiver: Receivers = None,
    settings: Settings = None,
    as_json: AsJson = False,
    save: Save = None,
    out: Annotated[
        Path | None, typer.Option(help="A folder for the CSV, the figures and the report.")
    ] = None,
) -> None:
    """Measure error rates at symbol level, with no radio."""
    import testbed
    from radios.storage import refuse_to_overwrite
    from testbed.campaigns.simulated import check_folder, write_curve
    from testbed.cli import output
    from testbed.link.loading import keys_set
    from testbed.link.paths import files_named
    from testbed.measure.array_stores import check_array_file, keep_for, save_arrays

    snr_db = None if snr is None else parse_snr(snr)
    ebn0_db = None if ebn0 is None else parse_snr(ebn0, "--ebn0")
    loaded = testbed.load_link(link, settings or ())
    if save:
        check_array_file(save)
        refuse_to_overwrite(save, [link, *files_named(loaded)])
    if out:
        check_folder(out, [link, save, *files_named(loaded)])
    note_unused_keys(loaded, "simulate", settings)
    for key in keys_set(settings or ()) if snr or ebn0 else ():
        if key in ("channel.snr_db", "channel.ebn0_db"):
            output.note(f"{'--snr' if snr else '--ebn0'} takes the place of {key}")
    if scheduler:
        note_unused(context, "the cluster has its own workers", "workers")
    with output.progress_bar("Simulating") as progress:
        points = testbed.simulate(
            loaded,
            snr_db,
            ebn0_db=ebn0_db,
            frames=frames,
            receivers=receiver or ["auto"],
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            keep=keep_for(save),
        )
    if save and points.arrays:
        save_arrays(next(iter(points.arrays.values())), save)
    for message in points.notices:
        output.note(message)
    if out:
        write_curve(out, points, loaded, seed)
        with output.progress_bar("Drawing") as progress:
            page = testbed.report(out, progress, workers=workers)
        figures = " and figures/" if any((out / "figures").glob("*.pdf")) else ""
        output.notice(f"Report: {page}, with results.csv{figures} beside it")
    if as_json:
        output.print_json({"source": "simulation", "points": [p.to_json() for p in points]})
        return
    table = points.table()
    print(*table.above, sep="\n", end="\n\n")
    output.print_table(table.columns, table.rows, table.left)
    output.print_limits(
        score for point in points for score in point.to_json()["receivers"].values()
    )
