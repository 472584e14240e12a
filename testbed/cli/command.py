"""What every command does around its own work."""

import logging
import mmap
from collections import Counter
from typing import Any

import typer
from typer.core import TyperCommand


class _CompilationNotice(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._told = mmap.mmap(-1, 1)  # forked workers share it

    def emit(self, record: logging.LogRecord) -> None:
        if not self._told[0]:
            self._told[0] = 1
            typer.echo(
                "note: compiling the signal-processing kernels that this needs. That takes up to "
                "a minute, and only happens once.",
                err=True,
            )


class Command(TyperCommand):
    """Says when it compiles, and when an option that takes one value was given several."""

    def invoke(self, ctx: Any) -> Any:
        log, notice = logging.getLogger("dsp.compiling"), _CompilationNotice()
        log.setLevel(logging.INFO)
        log.addHandler(notice)
        try:
            return super().invoke(ctx)
        finally:
            log.removeHandler(notice)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given = list(args)
        rest = super().parse_args(ctx, args)
        for option, count in Counter(self.make_parser(ctx).parse_args(given)[2]).items():
            if count > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                note = f"note: {option.opts[0]} was given {count} times, and only the last counts"
                typer.echo(note, err=True)
        return rest
