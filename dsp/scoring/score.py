"""A receiver's running score. This is the only place where its bits meet the truth."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Array, power
from dsp.framing import FrameFormat
from dsp.receiver import Reception
from dsp.scoring.counter import ErrorCounter


@dataclass(frozen=True, eq=False)
class FrameScores:
    """For each frame of a group: bit errors (None if the payload is unknown), and squared EVM."""

    bit_errors: Array | None
    error_power: Array

    def only(self, kept: Array) -> "FrameScores":
        """Return the scores of the frames that the mask `kept` selects."""
        errors = None if self.bit_errors is None else self.bit_errors[kept]
        return FrameScores(errors, self.error_power[kept])


def score_frames(form: FrameFormat, reception: Reception, payload: Array | None) -> FrameScores:
    """Compare with `payload` ``[frame, bit]``. Without it, EVM is against the decisions."""
    reference = form.symbols(reception.bits if payload is None else payload)
    error_power = power(reception.equalised - reference).mean(axis=1, dtype=np.float64)
    if payload is None:
        return FrameScores(None, error_power)
    return FrameScores(np.count_nonzero(reception.bits != payload, axis=1), error_power)


class Score:
    """Totals over any number of groups.

    Attributes:
        frames: Frames received, with a known payload or not.
        bit_errors, frame_errors: Over the frames with a known payload.
    """

    def __init__(self, bits_per_frame: int) -> None:
        self.frames = 0
        self.bit_errors = ErrorCounter(bits_per_frame)
        self.frame_errors = ErrorCounter(1)
        self._error_power = 0.0

    def add(self, scores: FrameScores) -> None:
        self.frames += len(scores.error_power)
        self._error_power += float(scores.error_power.sum())
        if scores.bit_errors is not None:
            self.bit_errors.add(scores.bit_errors)
            self.frame_errors.add(scores.bit_errors > 0)

    @property
    def bits(self) -> int:
        return self.frames * self.bit_errors.trials_per_frame

    @property
    def evm_percent(self) -> float | None:
        """RMS error over the constellation's RMS amplitude."""
        return 100 * (self._error_power / self.frames) ** 0.5 if self.frames else None
