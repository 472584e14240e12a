"""Channel estimators: received frames in; a channel mean and an error variance out."""

from dsp.estimation.auto import Auto
from dsp.estimation.demodulator import Demodulator, SoftSignal
from dsp.estimation.interface import Estimator
from dsp.estimation.observation import Estimate, Observation
from dsp.estimation.statistics import Statistics
from dsp.estimation.trained import LeastSquares, Perfect, Wiener

__all__ = [
    "Auto",
    "Demodulator",
    "Estimate",
    "Estimator",
    "LeastSquares",
    "Observation",
    "Perfect",
    "SoftSignal",
    "Statistics",
    "Wiener",
]
