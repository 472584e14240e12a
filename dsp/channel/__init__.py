"""Fading channels, and the faults of radios."""

from dsp.channel.air import Air
from dsp.channel.correlation import TimeCorrelation
from dsp.channel.fading import AutoRegressive, BlockFading, Fading, Fixed, Jakes, Trace
from dsp.channel.faults import Faults
from dsp.channel.model import ChannelModel

__all__ = [
    "Air",
    "AutoRegressive",
    "BlockFading",
    "ChannelModel",
    "Fading",
    "Faults",
    "Fixed",
    "Jakes",
    "TimeCorrelation",
    "Trace",
]
