"""Detectors: samples, a channel estimate and priors in; extrinsic LLRs out."""

from dsp.detection.enumeration import EnumeratingDetector
from dsp.detection.interface import Blocks, Detector
from dsp.detection.linear import LinearDetector
from dsp.detection.sphere import SphereDetector
from dsp.detection.trellis import TrellisDetector

__all__ = [
    "Blocks",
    "Detector",
    "EnumeratingDetector",
    "LinearDetector",
    "SphereDetector",
    "TrellisDetector",
]
