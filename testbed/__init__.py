"""Measurements from Python: the same functions that the commands call.

>>> import testbed
>>> link = testbed.load_link(overrides=["channel.model=awgn"])
>>> testbed.simulate(link, [30], frames=2, receivers=["ls"])[0].scores["ls"].bit_errors.errors
0
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.campaigns import CampaignFolder, replay_campaign, run_campaign
    from testbed.link import Link, load_link
    from testbed.live import run
    from testbed.playback import replay
    from testbed.radio_setup import Radios
    from testbed.reporting import report
    from testbed.results import Measurement, Point
    from testbed.simulation import simulate
    from testbed.stopping import StopRule
    from testbed.surveying import export_trace

__all__ = [
    "CampaignFolder",
    "Link",
    "Measurement",
    "Point",
    "Radios",
    "StopRule",
    "export_trace",
    "load_link",
    "replay",
    "replay_campaign",
    "report",
    "run",
    "run_campaign",
    "simulate",
]

# Imported on first use, so that `testbed --help` need not wait for NumPy and numba.
_HOMES = {
    "CampaignFolder": "campaigns",
    "run_campaign": "campaigns",
    "replay_campaign": "campaigns",
    "report": "reporting",
    "export_trace": "surveying",
    "StopRule": "stopping",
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
