"""Frames: where training and data stand, and what is sent."""

from dsp.framing.frame import FrameFormat
from dsp.framing.layout import Layout, periodic_layout
from dsp.framing.payload import Payload
from dsp.framing.training import standard_preamble
from dsp.framing.waveform import Waveform

__all__ = ["FrameFormat", "Layout", "Payload", "Waveform", "periodic_layout", "standard_preamble"]
