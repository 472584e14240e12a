"""Measuring a radio's errors."""

from calibration.levels import LevelMeter

__all__ = ["LevelMeter"]
