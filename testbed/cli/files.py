"""The commands that work on capture files."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.cli.options import AsJson, Settings

Capture = Annotated[Path, typer.Argument(metavar="CAPTURE")]


def export_trace(
    capture: Capture,
    out: Annotated[Path, typer.Option(help="The .npz file to write.")],
    link: Annotated[Path | None, typer.Option(help="Needed unless we made the recording.")] = None,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Save a capture's measured channel as a trace for the emulator to play back."""
    import testbed
    from radios.storage import refuse_to_overwrite
    from testbed.cli import output

    refuse_to_overwrite(out, [capture])
    facts = testbed.export_trace(capture, out, link=link, overrides=settings or ())
    if facts is None:
        output.notice("error: no frame found. testbed replay says what is likely wrong.")
        raise typer.Exit(1)
    output.print_facts(facts, as_json)
    output.notice(f"Play it with: --set channel.model=trace --set channel.trace={out}")
