"""The front end: from IQ samples to symbol-rate frames."""

from dsp.synchronisation.front_end import FrameGroup, FrontEnd
from dsp.synchronisation.numbering import FrameCounter, read_headers

__all__ = ["FrameCounter", "FrameGroup", "FrontEnd", "read_headers"]
