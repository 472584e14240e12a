"""What every estimator does."""

from abc import ABC, abstractmethod
from typing import ClassVar, Literal

from dsp.errors import SetupError
from dsp.estimation.demodulator import Demodulator, SoftSignal
from dsp.estimation.observation import Estimate, Observation
from dsp.estimation.snapshots import snapshot_plan
from dsp.framing import FrameFormat, Layout


class Estimator(ABC):
    """Override `estimate`; to learn from decisions too, `refine` and `iterations` as well."""

    told: ClassVar[Literal["nothing", "statistics", "truth"]] = "statistics"
    """The most that a simulation may reveal to it."""
    iterations: ClassVar[int] = 1
    """Its default number of detection passes. With 1, `refine` is never called."""

    def check(self, form: FrameFormat, layout: Layout, rx: int) -> None:
        """Raise `SetupError` if this estimator cannot serve such frames."""
        if not snapshot_plan(layout).covers(layout):
            raise SetupError(
                "it needs training that separates the antennas in every fade, and these frames "
                'have none there (simulate sends no preamble): set frame.pilots = "periodic", '
                "with frame.pilot_period dividing any channel.fade_uses, "
                "or use the receiver perfect"
            )

    @abstractmethod
    def estimate(self, observation: Observation, demodulator: Demodulator) -> Estimate:
        """Return the first estimate. A tracker gets its decisions from `demodulator`."""

    def refine(self, observation: Observation, estimate: Estimate, sent: SoftSignal) -> Estimate:
        """Return a better estimate, given what the last pass believes was `sent`."""
        return estimate
