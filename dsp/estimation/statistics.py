"""Learning a channel's statistics from snapshots, by maximum likelihood.

Each path's snapshots are Gaussian with covariance ``power * K + noise * diag(noise_gain)``. In
the eigenvectors of a candidate ``K`` they are independent, so that a whole bank of correlation
models, each at every SNR, costs one projection.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dsp.arrays import Array, power, turn
from dsp.channel import TimeCorrelation
from dsp.estimation.snapshots import Snapshots

_WINDOW = 64  # snapshots that are modelled jointly
_SNR_DB = np.arange(-20.0, 80.1, 1.0)
_FIXED_SHARES = (0.0, 0.7, 0.95, 0.995)
_PARAMETER_COST = 2.0  # nats that each further parameter must earn
_TIE_BREAK = 1e-3 * np.abs(_SNR_DB - 20)  # a lone pilot group cannot tell signal from noise


@dataclass(frozen=True)
class Statistics:
    """The noise variance, the paths' correlation over time, and their mean power."""

    noise_variance: float
    correlation: TimeCorrelation
    power: float = 1.0


@lru_cache(maxsize=16)
def _bank(span: float, spacing: float) -> tuple[tuple[TimeCorrelation, ...], Array]:
    """Candidates for snapshots that cover `span` uses about `spacing` apart, and their costs."""
    models = [TimeCorrelation()]
    if span > 0:
        dopplers = 0.4 / spacing / 1.15 ** np.arange(np.log(20 * span / spacing) / np.log(1.15))
        rates = 1 / spacing / 1.5 ** np.arange(np.log(1e4 * span / spacing) / np.log(1.5))
        for share in _FIXED_SHARES:
            stride = 2 if share else 1
            models += [TimeCorrelation(float(d), fixed_share=share) for d in dopplers[::stride]]
        models += [TimeCorrelation(decay=float(np.exp(-rate))) for rate in rates]
    parameters = [(m != models[0]) + (m.fixed_share > 0) for m in models]
    return tuple(models), _PARAMETER_COST * np.array(parameters)


@lru_cache(maxsize=16)
def _spectra(
    models: tuple[TimeCorrelation, ...], times: tuple[float, ...], gains: tuple[float, ...]
) -> tuple[Array, Array, Array]:
    """Each model's whitened eigenvectors; for each SNR, the inverse variances and their logs."""
    lags, where = np.unique(np.abs(np.subtract.outer(times, times)), return_inverse=True)
    whiten = np.array(gains) ** -0.5
    covariances = np.array([model.envelope(lags) for model in models])[:, where]
    values, vectors = np.linalg.eigh(covariances * np.outer(whiten, whiten))
    variances = 1 + 10 ** (_SNR_DB[:, None] / 10) * np.maximum(values, 0)[:, None]
    return vectors * whiten[:, None], 1 / variances, np.log(variances).sum(axis=-1)


def _windows(snapshots: Snapshots) -> dict[tuple[tuple[float, ...], ...], list[Array]]:
    """Cut each fade's snapshots into windows, and gather those with the same pattern."""
    patterns: dict[tuple[tuple[float, ...], ...], list[Array]] = {}
    index = np.arange(len(snapshots.times))
    for fade in np.split(index, np.flatnonzero(np.diff(snapshots.fades)) + 1):
        for first in range(0, len(fade), _WINDOW):
            window = fade[first : first + _WINDOW]
            times = snapshots.times[window] - snapshots.times[window[0]]
            key = tuple(times.tolist()), tuple(snapshots.noise_gain[window].round(4).tolist())
            patterns.setdefault(key, []).append(window)
    by_size = sorted(patterns.items(), key=lambda item: -len(item[1]) * len(item[1][0]))
    return dict(by_size[:3])  # each pattern costs an eigendecomposition of the whole bank


def _rotation(snapshots: Snapshots) -> float:
    """The common turn in cycles per use, from the closest snapshots outwards."""
    gaps = np.diff(snapshots.times)
    usable = np.diff(snapshots.fades) == 0
    gains = snapshots.gains
    products = np.einsum("fsrt,fsrt->s", gains[:, 1:], gains[:, :-1].conj())
    rotation = 0.0
    for gap in np.unique(gaps[usable]):
        pairs = usable & (gaps == gap)
        if 8 * pairs.sum() >= usable.sum():
            left = products[pairs].sum() * turn(-rotation * gap)
            rotation += float(np.angle(left)) / (2 * np.pi * gap)
    return rotation


def learn_statistics(snapshots: Snapshots) -> Statistics:
    """Return the likeliest Jakes, Rician, AR(1) or static model, with the noise and the power."""
    patterns = _windows(snapshots)
    span = max(times[-1] for times, _ in patterns)
    gaps = np.diff(snapshots.times)[np.diff(snapshots.fades) == 0]
    models, costs = _bank(span, float(np.median(gaps)) if len(gaps) else 1.0)
    series = snapshots.gains.transpose(1, 0, 2, 3).reshape(len(snapshots.times), -1)
    series = series.astype(np.complex128)
    best = (np.inf, Statistics(1.0, models[0]))
    for rotation in dict.fromkeys((0.0, _rotation(snapshots))):
        steady = series * turn(-rotation * snapshots.times)[:, None]
        energy = np.full((len(models), len(_SNR_DB)), snapshots.residual_energy + 1e-30)
        log_volume = np.zeros_like(energy)
        count = snapshots.residual_count
        for (times, gains), windows in patterns.items():
            vectors, inverses, logs = _spectra(models, times, gains)
            parts = np.hstack([steady[window] for window in windows]).view(np.float64)
            projected = np.einsum("mij,mij->mj", (parts @ parts.T) @ vectors, vectors)
            energy += (inverses @ np.maximum(projected, 0)[..., None])[..., 0]
            log_volume += parts.shape[1] // 2 * logs
            count += parts.size // 2
        cost = count * np.log(energy) + log_volume + costs[:, None] + _TIE_BREAK
        cost += 2 * _PARAMETER_COST * (rotation != 0)
        model, snr = np.unravel_index(np.argmin(cost), cost.shape)
        if cost[model, snr] < best[0]:
            noise = float(energy[model, snr] / count)
            correlation = replace(models[model], rotation=rotation)
            best = cost[model, snr], Statistics(noise, correlation)
    # A smooth model explains its snapshots about as well at any large power, so measure that.
    noise = best[1].noise_variance
    measured = float(power(series).mean() - noise * snapshots.noise_gain.mean())
    return replace(best[1], power=max(measured, noise / 100))
