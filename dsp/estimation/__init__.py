"""Channel estimators: received frames in; a channel mean and an error variance out."""

from dsp.estimation.autoregression import fit_autoregression
from dsp.estimation.demodulator import Demodulator, SoftSignal
from dsp.estimation.interface import Estimator, Options
from dsp.estimation.observation import Estimate, Observation
from dsp.estimation.statistics import Statistics

__all__ = [
    "Demodulator",
    "Estimate",
    "Estimator",
    "Observation",
    "Options",
    "SoftSignal",
    "Statistics",
    "fit_autoregression",
]
