"""Measuring a radio's errors, storing them, and correcting for them."""

from calibration.correction import corrected, predistort
from calibration.levels import LevelMeter
from calibration.procedure import calibrate
from calibration.store import Calibration, CalibrationFile, Chain, Conditions

__all__ = [
    "Calibration",
    "CalibrationFile",
    "Chain",
    "Conditions",
    "LevelMeter",
    "calibrate",
    "corrected",
    "predistort",
]
