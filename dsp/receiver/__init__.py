"""The receiver core: an estimator and a detector, iterated."""

from dsp.receiver.catalogue import ESTIMATORS, build_receiver
from dsp.receiver.core import Receiver, Reception
from dsp.receiver.detectors import DETECTORS

__all__ = ["DETECTORS", "ESTIMATORS", "Receiver", "Reception", "build_receiver"]
