"""The one loop that simulations and captures share."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Array
from dsp.detection import LinearDetector
from dsp.estimation import Demodulator, Estimate, Estimator, Observation
from dsp.estimation.demodulator import gather_blocks


@dataclass(frozen=True, eq=False)
class Reception:
    """What a receiver made of a group of frames.

    Attributes:
        bits: uint8 ``[frame, bit]``.
        equalised: ``[frame, symbol]``, from an unbiased MMSE filter on the last estimate. EVM is
            measured here whatever the detector, so that it compares estimators.
    """

    bits: Array
    equalised: Array
    estimate: Estimate


@dataclass(frozen=True)
class Receiver:
    """Estimates the channel and detects the data, in `iterations` passes."""

    estimator: Estimator
    demodulator: Demodulator
    iterations: int = 1

    def receive(self, observation: Observation) -> Reception:
        """Receive a group of frames, showing the estimator no more than it may be told."""
        if self.estimator.told == "nothing":
            observation = observation.blind
        elif self.estimator.told == "statistics":
            observation = observation.without_truth
        form, layout = self.demodulator.format, observation.layout
        estimate = self.estimator.estimate(observation, self.demodulator)
        llr = self.demodulator.detect(observation, estimate)
        for _ in range(self.iterations - 1):
            sent = self.demodulator.soft_signal(llr, layout)
            estimate = self.estimator.refine(observation, estimate, sent)
            llr = self.demodulator.detect(observation, estimate)
        blocks = gather_blocks(observation.samples, estimate, layout.data_uses)
        equalised = LinearDetector(form.scheme, form.constellation).equalise(blocks)
        return Reception((llr < 0).view(np.uint8), equalised.reshape(len(llr), -1), estimate)
