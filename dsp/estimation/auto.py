"""The estimator that is told nothing."""

from dataclasses import replace

import numpy as np

from dsp.arrays import Array, power
from dsp.estimation.demodulator import Demodulator, SoftSignal
from dsp.estimation.interface import Estimator
from dsp.estimation.kalman import KalmanFilter, StateSpace
from dsp.estimation.observation import Estimate, Observation
from dsp.estimation.smoother import smooth
from dsp.estimation.snapshots import Snapshots
from dsp.estimation.statistics import Statistics, learn_statistics
from dsp.estimation.tracking import doubt, track
from dsp.estimation.trained import Wiener
from dsp.frames import through

_DENSE_GAP = 48  # uses between training that interpolation alone can bridge
_TRACKED_DOPPLERS = np.array([2e-5, 3e-4, 1e-3, 3e-3, 1e-2])
_CELL = 8  # uses in a snapshot made from decisions


class Auto(Estimator):
    """Starts from the training, then smooths over soft decisions with learned statistics.

    Where training is too sparse to interpolate, the start comes from a bank of second-order
    Kalman trackers instead.
    """

    told = "nothing"
    iterations = 4
    reads_overlay = True

    def estimate(self, observation: Observation, demodulator: Demodulator) -> Estimate:
        layout = observation.layout
        if layout.overlay_share or layout.longest_gap <= _DENSE_GAP:
            return Wiener().estimate(observation, demodulator)
        return _best_track(observation, demodulator)

    def refine(
        self, observation: Observation, demodulator: Demodulator, estimate: Estimate, llr: Array
    ) -> Estimate:
        heard, layout = observation.samples, observation.layout
        sent = demodulator.soft_signal(llr, layout)
        weight = 1 / (np.float32(estimate.noise_variance) + doubt(estimate.mean, sent.variance))
        learned = learn_statistics(_decided_snapshots(observation, estimate, sent))
        statistics = replace(learned, noise_variance=estimate.noise_variance)
        mean, variance = smooth(heard, sent.mean, weight, statistics, layout)
        training = layout.data_uses.ravel() if layout.overlay_share else layout.training_uses
        missed = power(heard[:, training] - through(mean[:, training], sent.mean[:, training]))
        share = estimate.noise_variance / (estimate.noise_variance + variance[:, training])
        return Estimate(mean, variance, max(float(np.mean(missed * share[..., None])), 1e-12))


def _decided_snapshots(observation: Observation, estimate: Estimate, sent: SoftSignal) -> Snapshots:
    """The last estimate in each cell, corrected by what it failed to explain there."""
    layout = observation.layout
    frames, _, rx = observation.samples.shape
    size = min(_CELL, layout.data_uses.size)
    first = min(layout.data_uses[0, 0], layout.uses - size)
    cells = (layout.uses - first) // size
    span = slice(first, first + cells * size)
    channel, symbols = estimate.mean[:, span], sent.mean[:, span]
    missed = observation.samples[:, span] - through(channel, symbols)
    corrected = channel + layout.tx * missed[..., None] * symbols.conj()[:, :, None]
    gains = corrected.reshape(frames, cells, size, rx, layout.tx).mean(axis=2)
    times = size * np.arange(cells, dtype=float)
    return Snapshots(gains, times, np.full(cells, layout.tx / size), np.zeros(cells, int))


def _oscillators(dopplers: Array, statistics: Statistics) -> StateSpace:
    """Damped oscillators with the RMS bandwidths of Jakes spectra; the state is gain and slope."""
    omega = 2 * np.pi * dopplers / np.sqrt(2)
    damping = 0.6 * omega
    transition = np.zeros((len(dopplers), 2, 2))
    transition[:, 0, 0], transition[:, 0, 1] = 1 - omega**2 / 2, 1
    transition[:, 1, 0], transition[:, 1, 1] = -(omega**2), 1 - damping - omega**2 / 2
    drive, initial = np.zeros_like(transition), np.zeros_like(transition)
    drive[:, 1, 1] = 2 * damping * omega**2
    initial[:, 0, 0], initial[:, 1, 1] = 1, omega**2
    spin = np.exp(2j * np.pi * statistics.correlation.rotation)
    return StateSpace(transition * spin, drive * statistics.power, initial * statistics.power)


def _best_track(observation: Observation, demodulator: Demodulator) -> Estimate:
    """Track at several speeds at once, and keep the track that predicted each frame best."""
    samples, layout, statistics = observation.samples, observation.layout, observation.statistics
    frames, _, rx = samples.shape
    speeds = len(_TRACKED_DOPPLERS)
    model = _oscillators(_TRACKED_DOPPLERS.repeat(frames), statistics)
    bank = KalmanFilter(model, speeds * frames, rx, layout.tx)
    copies = observation.with_samples(np.tile(samples, (speeds, 1, 1)))
    at_once = max(1, 4 // layout.data_uses.shape[1])
    tracks = track(copies, demodulator, lambda: bank, decisions="soft", blocks_at_once=at_once)
    surprise = bank.surprise.reshape(speeds, frames)
    # The group's verdict counts as much as the frame's own.
    best = np.argmin(surprise + np.median(surprise - surprise.min(axis=0), axis=1)[:, None], axis=0)
    chosen = best * frames + np.arange(frames)
    return Estimate(tracks.mean[chosen], np.asarray(tracks.variance)[chosen], tracks.noise_variance)
