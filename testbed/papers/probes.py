"""What experiments measure beyond error counts."""

import numpy as np

from dsp.arrays import Array, power
from dsp.estimation import Observation
from dsp.framing import FrameFormat
from dsp.receiver import Reception


def path_errors(observation: Observation, reception: Reception) -> Array:
    """Return ``[frame, use]``: the mean squared error of one path, after a tracker's update."""
    assert observation.true_channel is not None
    estimate = reception.estimate
    mean = estimate.mean if estimate.tracked is None else estimate.tracked
    return power(mean - observation.true_channel).mean(axis=(2, 3))


def errors_by_block(
    form: FrameFormat, observation: Observation, reception: Reception, payload: Array
) -> Array:
    """Return ``[frame, block]``: the bit errors of an uncoded link."""
    wrong = (reception.bits != payload).reshape(len(payload), -1, form.block_bits)
    return wrong.sum(axis=2, dtype=np.uint8)
