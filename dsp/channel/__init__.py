"""Fading channels, interferers, and the faults of radios."""

from dsp.channel.air import Air
from dsp.channel.correlation import TimeCorrelation
from dsp.channel.fading import AutoRegressive, BlockFading, Fading, Fixed, Trace
from dsp.channel.faults import Faults
from dsp.channel.interference import Interferer, Noise, Recorded, Tone
from dsp.channel.jakes import Jakes
from dsp.channel.model import ChannelModel
from dsp.channel.profile import PROFILES, DelayProfile

__all__ = [
    "PROFILES",
    "Air",
    "AutoRegressive",
    "BlockFading",
    "ChannelModel",
    "DelayProfile",
    "Fading",
    "Faults",
    "Fixed",
    "Interferer",
    "Jakes",
    "Noise",
    "Recorded",
    "TimeCorrelation",
    "Tone",
    "Trace",
]
