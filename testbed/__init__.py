"""Measurements from Python: the same functions that the commands call.

>>> import testbed
>>> link = testbed.load_link(overrides=["channel.model=awgn"])
>>> testbed.simulate(link, [30], frames=2, receivers=["ls"])[0].scores["ls"].bit_errors.errors
0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.link import Link, load_link
    from testbed.live import run
    from testbed.playback import replay
    from testbed.radio_setup import Radios
    from testbed.results import Measurement, Point
    from testbed.simulation import simulate

__all__ = ["Link", "Measurement", "Point", "Radios", "load_link", "replay", "run", "simulate"]

# Imported on first use, so that `testbed --help` need not wait for NumPy and numba.
_HOMES = {
    "Link": "link",
    "load_link": "link",
    "run": "live",
    "Radios": "radio_setup",
    "replay": "playback",
    "Measurement": "results",
    "Point": "results",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'testbed' has no attribute {name!r}")
    return getattr(import_module(f"testbed.{_HOMES[name]}"), name)
