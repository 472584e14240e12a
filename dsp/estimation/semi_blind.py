"""Estimators that start from the pilots, and then fit a still channel to each pass's decisions."""

import numpy as np

from dsp.arrays import Array
from dsp.errors import SetupError
from dsp.estimation.demodulator import Demodulator
from dsp.estimation.interface import Estimator
from dsp.estimation.observation import Estimate, Observation
from dsp.estimation.still import StillFit, from_pilots
from dsp.frames import through
from dsp.framing import FrameFormat, Layout


class _FromPilots(Estimator):
    iterations = 4
    reads_overlay = True

    def estimate(self, observation: Observation, demodulator: Demodulator) -> Estimate:
        return from_pilots(observation)


class FrameBased(_FromPilots):
    """Morshed and Shahrrava's: least squares on all the frame's hard decisions, three times."""

    def refine(
        self, observation: Observation, demodulator: Demodulator, estimate: Estimate, llr: Array
    ) -> Estimate:
        return StillFit(observation).fit(demodulator.hard_signal(llr, observation.layout))


class ThresholdedDecisions(_FromPilots):
    """Th-HD: least squares on the pilots, and on the blocks whose bits are all sure enough."""

    def refine(
        self, observation: Observation, demodulator: Demodulator, estimate: Estimate, llr: Array
    ) -> Estimate:
        layout, threshold = observation.layout, self.options.threshold
        weakest = np.abs(llr).reshape(len(llr), layout.blocks, -1).min(axis=2)
        sure = (weakest >= np.log(threshold / (1 - threshold)))[..., None, None]
        sent = demodulator.hard_signal(llr, layout)
        uses = layout.data_uses
        sent[:, uses] = np.where(sure, sent[:, uses], layout.known[uses])
        return StillFit(observation).fit(sent)


class ExpectationMaximisation(_FromPilots):
    """``H = sum y E[x]^H (sum E[x x^H])^-1`` under the posteriors, for independent antennas."""

    def refine(
        self, observation: Observation, demodulator: Demodulator, estimate: Estimate, llr: Array
    ) -> Estimate:
        sent = demodulator.soft_signal(llr, observation.layout)
        return StillFit(observation).fit(sent.mean, sent.variance)


class OverlayDecisionDirected(_FromPilots):
    """Subtracts the soft data through the last estimate, then correlates with the pilots."""

    def check(self, form: FrameFormat, layout: Layout, rx: int) -> None:
        if not layout.overlay_share:
            raise SetupError('it needs frame.pilots = "overlay"; with other pilots use em or th-hd')

    def refine(
        self, observation: Observation, demodulator: Demodulator, estimate: Estimate, llr: Array
    ) -> Estimate:
        layout = observation.layout
        sent = demodulator.soft_signal(llr, layout)
        cleaned = observation.samples - through(estimate.mean, sent.mean - layout.known)
        fit = StillFit(observation.with_samples(cleaned))
        known = layout.known[None]
        left = float(sent.variance.sum(axis=2).mean()) * observation.statistics.power
        noise = estimate.noise_variance + left
        return fit.solve(fit.sums(fit.heard, known), fit.sums(known, known), noise)
