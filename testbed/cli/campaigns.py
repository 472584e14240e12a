"""The commands for campaigns and their reports."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from testbed.cli.options import (
    AsJson,
    CalibrationPath,
    ReceiveOnly,
    Receivers,
    Scheduler,
    Seed,
    Settings,
    TransmitRadio,
    WorkerCount,
    note_unused,
    radios,
)


def demo(
    out: Annotated[Path, typer.Option(help="The folder to fill.")] = Path("demo"),
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Send, record, replay and report three emulated 2x2 links."""
    from testbed import demo as steps
    from testbed.campaigns import CampaignFolder
    from testbed.cli import output

    resumed = CampaignFolder.holds_one(out)
    with output.progress_bar("Demo") as progress:
        result = steps.demo(out, seed, progress)
    if as_json:
        output.print_json(result)
        return
    print("Source: emulator\n")
    output.print_points(result["points"])
    print("\nOFDM, through a vehicular channel's multipath:\n")
    output.print_points(result["ofdm"]["points"])
    verdict = "the same counts" if result["replay_agrees"] else "DIFFERENT counts"
    print(f"\nReplaying the recordings gave {verdict}.\nReport: {result['report']}")
    if resumed and not result["replay_agrees"]:
        output.note(f"{out} was measured before, perhaps by another release: give another --out")


def _dry_run(
    link: Any, chosen: Any, receivers: list[str], workers: int | None, as_json: bool
) -> None:
    from testbed.campaigns.plan import make_plan
    from testbed.cli import output
    from testbed.runtime.workers import all_cores

    plan = make_plan(link, chosen, receivers, output.note)
    cost = plan.estimate(workers or all_cores())
    points: Iterator[dict[str, Any]] = (
        {"point": p, "repeat": plan.repeat(p), "keys": plan.keys(p)} for p in plan.order()
    )
    if as_json:
        output.print_json({"radio": plan.kind, "frames": link.campaign.frames, **cost}, points)
        return
    rows = ([str(p["point"]), *map(str, p["keys"].values())] for p in points)
    output.print_table(("Point", *link.sweep), output.first_rows(rows))
    print(
        f"\n{plan.points} points of up to {link.campaign.frames} frames on: {plan.kind}\n"
        f"Up to about {cost['seconds']:,.0f} s and {cost['disk_bytes'] / 1e6:,.0f} MB of captures."
    )


def campaign(
    context: typer.Context,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A link file with a [sweep].")],
    out: Annotated[
        Path | None, typer.Option(help="The campaign's folder; rerun to resume.")
    ] = None,
    radio: Annotated[
        list[str] | None,
        typer.Option(help="As for run, or simulate (symbol level). Repeat it for several boards."),
    ] = None,
    frames: Annotated[
        int | None, typer.Option(min=1, help="Exactly so many for each point.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Overrides campaign.seed.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check, and show points, time and disk.")
    ] = False,
    tx_radio: TransmitRadio = None,
    rx_only: ReceiveOnly = False,
    calibration: CalibrationPath = None,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    receiver: Receivers = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Measure every point of a plan's sweep into a folder."""
    from testbed.campaigns import run_campaign
    from testbed.cli import output
    from testbed.link.loading import keys_set, link_from_keys, load_link
    from testbed.link.unused import unused_keys

    given: dict[str, Any] = {} if seed is None else {"campaign.seed": seed}
    if frames:
        given |= dict.fromkeys(("campaign.bit_errors", "campaign.frame_errors", "campaign.width"))
        given["campaign.frames"] = frames
    link = link_from_keys(load_link(plan, settings or ()).model_dump(exclude_unset=True), given)
    if out is None and not dry_run:
        raise typer.BadParameter("name the campaign's folder", param_hint="--out")
    chosen = radios(radio, tx_radio, rx_only, calibration)
    chosen = chosen if radio == ["simulate"] else chosen.chosen(output.note)
    link = chosen.fitted(link)
    use = str(chosen.receiver) if chosen.receiver in ("simulate", "emulator") else "board"
    typed = keys_set(settings or ())
    for key in (key for key in typed if key in given or (receiver and key == "campaign.receivers")):
        output.note(f"--set {key} changes nothing: --frames, --seed and --receiver come first")
    for message in unused_keys(link, use, typed, in_campaign=True):
        output.note(message)
    if use == "board":
        note_unused(context, "a board takes its points in turn", "workers")
    elif scheduler and not dry_run:
        note_unused(context, "the cluster has its own workers", "workers")
    if dry_run or out is None:
        note_unused(context, "a dry run writes nothing, and stays here", "out", "scheduler")
        _dry_run(link, chosen, receiver or [], workers, as_json)
        return
    try:
        with output.progress_bar("Points") as progress:
            state = run_campaign(
                link,
                out,
                chosen,
                receivers=receiver or (),
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                notify=output.note,
            )
    except KeyboardInterrupt:
        output.notice("Stopped. The finished points are kept, and the same command resumes.")
        raise
    output.print_campaign(state, as_json)
    for breach in state["breaches"]:
        output.notice(f"error: {breach}")
    raise typer.Exit(0 if state["passed"] else 1)


def report(
    folder: Annotated[
        Path,
        typer.Argument(metavar="DIR", help="A folder of results, or a trace."),
    ],
    workers: WorkerCount = None,
    as_json: AsJson = False,
) -> None:
    """Write an HTML report, and its figures as PDF and PNG."""
    import testbed
    from testbed.cli import output

    with output.progress_bar("Drawing") as progress:
        page = testbed.report(folder, progress, workers=workers)
    output.print_facts({"report": str(page), "figures": str(page.parent / "figures")}, as_json)
