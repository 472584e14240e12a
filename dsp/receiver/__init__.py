"""The receiver core: an estimator and a detector, iterated."""

from dsp.receiver.catalogue import DETECTORS, ESTIMATORS, build_receiver
from dsp.receiver.core import Receiver, Reception

__all__ = ["DETECTORS", "ESTIMATORS", "Receiver", "Reception", "build_receiver"]
