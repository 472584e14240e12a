"""Constellations and pulses."""

from dsp.modulation.constellation import MODULATIONS, Constellation
from dsp.modulation.pulse import Pulse

__all__ = ["MODULATIONS", "Constellation", "Pulse"]
