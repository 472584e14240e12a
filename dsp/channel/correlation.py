"""How a path is correlated with itself over time."""

from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from dsp.arrays import Array, turn


@dataclass(frozen=True)
class TimeCorrelation:
    """``E[h(n + k) conj h(n)]`` as a function of the lag ``k``.

    It is ``(f + (1 - f) J0(2 pi doppler k) decay**|k|) exp(2j pi rotation k)``. The default is a
    channel that stands still.

    >>> round(float(TimeCorrelation(doppler=0.01).at(np.array(10)).real), 4)
    0.9037

    Attributes:
        doppler: Maximum Doppler shift in cycles per use.
        decay: The magnitude of an AR(1) process's alpha, for one use.
        rotation: The common turn in cycles per use: alpha's angle, or a carrier offset.
        fixed_share: ``f``, the share of the power that does not fade: ``K / (K + 1)``.
    """

    doppler: float = 0.0
    decay: float = 1.0
    rotation: float = 0.0
    fixed_share: float = 0.0

    def envelope(self, lags: Array) -> Array:
        """Return the real correlation at `lags`, in uses, without the rotation."""
        fading = j0(2 * np.pi * self.doppler * lags) * self.decay ** np.abs(lags)
        return self.fixed_share + (1 - self.fixed_share) * fading

    def at(self, lags: Array) -> Array:
        """Return the complex correlation at `lags`, in uses."""
        return self.envelope(lags) * turn(self.rotation * lags)
