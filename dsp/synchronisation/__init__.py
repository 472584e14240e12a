"""The front end: from IQ samples to symbol-rate frames."""

from dsp.synchronisation.catalogue import front_end_for
from dsp.synchronisation.front_end import FrontEnd
from dsp.synchronisation.interface import FrameGroup
from dsp.synchronisation.numbering import FrameCounter, read_headers
from dsp.synchronisation.slabs import SlabFrontEnd

__all__ = [
    "FrameCounter",
    "FrameGroup",
    "FrontEnd",
    "SlabFrontEnd",
    "front_end_for",
    "read_headers",
]
