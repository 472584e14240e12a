"""Error counts and their confidence intervals."""

from dsp.scoring.counter import ErrorCounter
from dsp.scoring.score import FrameScores, Score, score_frames

__all__ = ["ErrorCounter", "FrameScores", "Score", "score_frames"]
