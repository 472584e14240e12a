"""What an estimator is given, and what it gives back."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dsp.arrays import Array
from dsp.channel import TimeCorrelation
from dsp.estimation.snapshots import take_snapshots
from dsp.estimation.statistics import Statistics, learn_statistics
from dsp.framing import Layout


@dataclass(frozen=True, eq=False)
class Observation:
    """A group of received frames at symbol rate.

    Attributes:
        samples: complex64 ``[frame, use, rx]``, with equal noise on all antennas.
        noise_variance: The true value, in a simulation.
        correlation: The true value, in a simulation.
        true_channel: ``[frame, use, rx, tx]``; only the `perfect` estimator sees it.
    """

    samples: Array
    layout: Layout
    noise_variance: float | None = None
    correlation: TimeCorrelation | None = None
    true_channel: Array | None = None

    @cached_property
    def statistics(self) -> Statistics:
        """The channel's statistics: as told, or else learned from the training."""
        if self.noise_variance is not None and self.correlation is not None:
            return Statistics(self.noise_variance, self.correlation)
        learned = learn_statistics(take_snapshots(self.samples, self.layout))
        if self.noise_variance is None:
            return learned
        return replace(learned, noise_variance=self.noise_variance)

    @cached_property
    def without_truth(self) -> "Observation":
        return self if self.true_channel is None else replace(self, true_channel=None)

    @cached_property
    def blind(self) -> "Observation":
        """The samples and the frame's plan, with nothing about the channel."""
        told = (self.noise_variance, self.correlation, self.true_channel)
        if all(value is None for value in told) and not self.layout.fade_starts:
            return self
        return Observation(self.samples, self.layout.without_fades)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A belief about the channel.

    Attributes:
        mean: ``[frame, use, rx, tx]``, or a shape that broadcasts to it.
        variance: The error variance of one path; broadcasts to ``[frame, use]``.
        noise_variance: The noise that the detector should assume.
    """

    mean: Array
    variance: Array | float
    noise_variance: float

    def everywhere(self, frames: int, uses: int) -> Array:
        """Return the mean for every frame and use."""
        return np.broadcast_to(self.mean, (frames, uses, *self.mean.shape[-2:]))
