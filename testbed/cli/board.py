"""The ``testbed board`` commands."""

import time
from contextlib import suppress
from typing import Annotated

import typer

from testbed.cli.options import AsJson, LinkFile, Seed, Settings

app = typer.Typer(help="Real and virtual boards.", no_args_is_help=True, rich_markup_mode=None)


@app.command()
def serve(
    link: LinkFile = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 30431,
    channels: Annotated[int, typer.Option(help="1 or 2.")] = 2,
    seed: Seed = 0,
    settings: Settings = None,
    as_json: AsJson = False,
) -> None:
    """Serve a virtual board on 127.0.0.1, with the link's channel as its air."""
    import testbed
    from testbed.cli import output
    from testbed.serving import virtual_board

    loaded = testbed.load_link(link, settings or ())
    with virtual_board(loaded, channels, port, seed) as server, suppress(KeyboardInterrupt):
        if as_json:
            output.print_json({"source": "virtual-board", "uri": server.uri, "channels": channels})
        else:
            print(f"Virtual board at {server.uri}", flush=True)
        output.notice(f"Use it with: testbed run --radio {server.uri}. Ctrl-C stops it.")
        while True:
            time.sleep(3600)
