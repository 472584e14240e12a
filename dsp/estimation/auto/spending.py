"""When another of `auto`'s passes can no longer mend enough errors to be worth its time."""

import numpy as np

from dsp.arrays import Array
from dsp.estimation.interface import decisions_hold
from dsp.framing import FrameFormat

_WORTH_A_PASS = 0.02  # the errors that the last pass mended, over those that are left
_AS_GOOD_AS_KNOWN = 0.02  # of the noise: a known channel would gain less than 0.1 dB
_FEW_ERRORS = 0.06  # of the bits; with more, the estimate is worse than its variance says
_NEGLIGIBLE = 1e-5  # expected errors in a coded frame


def passes_are_spent(
    form: FrameFormat, passes: Array, llr: Array, error_share: float = np.inf
) -> Array:
    """Return ``[frame]``, from the decisions ``[pass, frame, bit]`` and the last pass's `llr`.

    Args:
        error_share: The estimate's mean error variance over the noise's, where that is known.
    """
    held = decisions_hold(passes)
    if len(passes) < 2 or held.all():
        return held
    wrong = _chance_wrong(llr)
    mended = (1 - 2 * wrong) * (passes[-1] != passes[-2])
    if form.code:  # a decoder mends a frame all at once, so each frame is judged alone
        return held | (mended.sum(axis=1) < _WORTH_A_PASS * wrong.sum(axis=1))
    if error_share < _AS_GOOD_AS_KNOWN:
        held |= wrong.mean(axis=1) < _FEW_ERRORS
    return held | (mended.sum() < _WORTH_A_PASS * wrong.sum())


def decoded_surely(form: FrameFormat, llr: Array) -> Array:
    """Return ``[frame]``: whether a decoder's output `llr` leaves next to no chance of an error."""
    if form.code is None:
        return np.zeros(len(llr), bool)
    return _chance_wrong(llr).sum(axis=1) < _NEGLIGIBLE


def _chance_wrong(llr: Array) -> Array:
    odds = np.exp(-np.minimum(np.abs(llr), 30))
    return odds / (1 + odds)
