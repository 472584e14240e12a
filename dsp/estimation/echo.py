"""Interference from neighbouring uses, as left by an echo, antenna skew or filter ripple.

The model is ``y(n) = H(n) x(n) + sum_k G_k(n) x(n - k) + noise``, where each ``G_k`` has its own
power and the correlation over time of ``H``.
"""

from dataclasses import replace

import numpy as np

from dsp.arrays import Array, power
from dsp.estimation.demodulator import SoftSignal
from dsp.estimation.smoother import smooth
from dsp.estimation.statistics import Statistics
from dsp.estimation.tracking import doubt
from dsp.frames import through
from dsp.framing import Layout

_LAGS = (-3, -2, -1, 1, 2, 3, 4)
_CELL = 32  # uses over which a tap is taken as still, when looking for it
_SOUNDED_USES = 8192
_WORTHWHILE = 0.02  # a tap's power over that of the noise


def _delayed(sent: Array, lag: int) -> Array:
    shifted = np.roll(sent, lag, axis=1)
    shifted[:, slice(lag) if lag > 0 else slice(lag, None)] = 0
    return shifted


def tap_powers(residual: Array, sent: Array, layout: Layout) -> dict[int, float]:
    """Return the power of one path's tap, for each lag that is clearly worth cancelling.

    Args:
        residual: ``[frame, use, rx]``, what a flat channel leaves unexplained.
        sent: ``[frame, use, tx]``.
    """
    first = int(layout.data_uses[0, 0])
    cells = (layout.uses - first) // _CELL
    if not cells:
        return {}
    frames, span = -(-_SOUNDED_USES // (cells * _CELL)), slice(first, first + cells * _CELL)
    left = residual[:frames, span].reshape(-1, _CELL, residual.shape[2]).swapaxes(1, 2)
    left_power = power(left)
    found = {}
    for lag in _LAGS:
        probe = _delayed(sent[:frames], lag)[:, span].reshape(-1, _CELL, layout.tx)
        probe_power = power(probe)
        # Leaving out each use's product with itself leaves the noise no mean.
        coherent = (power(left @ probe.conj()) - left_power @ probe_power).mean(axis=(1, 2))
        scale = float(np.mean(probe_power.sum(axis=1) ** 2 - (probe_power**2).sum(axis=1))) + 1e-30
        clear = coherent.mean() > 4 * coherent.std() / np.sqrt(len(coherent))
        if clear:
            found[lag] = float(coherent.mean()) / scale
    rest = max(left_power.mean() - sum(found.values()), 0.05 * left_power.mean())
    return {lag: level for lag, level in found.items() if level > _WORTHWHILE * rest}


def interference(
    residual: Array,
    sent: SoftSignal,
    weight: Array,
    taps: dict[int, float],
    statistics: Statistics,
    layout: Layout,
) -> tuple[Array, Array]:
    """Return the part of `residual` that `taps` explain, and the power ``[frame, use]`` they miss.

    They miss what the neighbouring symbols leave in doubt.
    """
    strongest = max(taps.values())
    shares = {lag: np.float32(level / strongest) for lag, level in taps.items()}
    means = np.dstack([_delayed(sent.mean, lag) * np.sqrt(shares[lag]) for lag in taps])
    spreads = np.dstack([_delayed(sent.variance, lag) * shares[lag] for lag in taps])
    gains, _ = smooth(residual, means, weight, replace(statistics, power=strongest), layout)
    return through(gains, means), doubt(gains, spreads)
