"""What the training of OFDM frames shows: noise, interference and the header."""

from dataclasses import dataclass, replace

import numpy as np

from dsp.arrays import Array, median, power
from dsp.estimation import Estimate, Observation
from dsp.estimation.auto.grid import GridPasses
from dsp.estimation.auto.grid.symptoms import may_be_coloured
from dsp.estimation.blocks import whitening
from dsp.estimation.filters.grid_training import fit_training
from dsp.estimation.statistics.lines import LearnedSpectra
from dsp.estimation.statistics.spectra import Spectra
from dsp.frames import apply_channel, at_uses
from dsp.framing import FrameFormat
from dsp.framing.header import header_soft_bits
from dsp.synchronisation.interface import AirReport

_DISTORTION = 5e-3  # of the signal: up to here a radio's own errors can pass for an interferer
_WORST_DISTORTION = 0.1  # likewise, if it stops whenever the frames do
_USUALLY = 0.5  # of the time: an interferer that is on for longer shows between frames too
_BUSY = 2.0  # over the noise


@dataclass(frozen=True, eq=False)
class Heard:
    """What a `Sounding` shows.

    Attributes:
        signal, noise: ``[frame]``, with the channels brought to one noise level and averaged.
        balance: ``[rx]``, the power gains that do so.
    """

    signal: Array
    noise: Array
    balance: Array
    header: Array | None
    report: AirReport


def _whitened(samples: Array, estimate: Estimate, uses: slice) -> tuple[Array, Array]:
    """Return the samples and the channel at these `uses`, in white noise of power 1."""
    heard, channel = samples[:, uses], estimate.mean[:, uses]
    if estimate.interference is not None:
        heard = heard - estimate.interference[:, uses]
    if estimate.covariance is None:
        return heard * estimate.noise_variance**-0.5, channel * estimate.noise_variance**-0.5
    white = whitening(estimate.covariance[:, uses])
    return apply_channel(white, heard), white @ channel


def _over_uses(values: Array) -> Array:
    """Return the mean along the second axis, which a product gives much faster than `mean`."""
    frames, uses, *rest = values.shape
    weights = np.full(uses, 1 / uses, values.dtype)
    return (weights @ values.reshape(frames, uses, -1)).reshape(frames, *rest)


def _balance(missed: Array) -> Array:
    """Return the gains that even out clear differences in the noise ``[frame, use, rx]``."""
    levels = np.log(median(missed.reshape(-1, missed.shape[2]).T) + 1e-30)
    excess, error = levels - levels.mean(), 2.1 / missed[..., 0].size
    return np.exp(-excess * np.maximum(1 - 2 * error / (excess**2 + 1e-30), 0))


def _delay_spread(spectra: Spectra, least: float) -> float:
    """RMS, in FFT lengths, of the lines that are stronger than `least`."""
    powers = spectra.profile.mean(axis=0)
    powers = powers * (powers >= min(least, powers.max()))
    mean = np.average(spectra.delays, weights=powers)
    return float(np.sqrt(np.average((spectra.delays - mean) ** 2, weights=powers)))


def _interference(
    estimate: Estimate, uses: slice, balance: Array, signal: float, quiet: float
) -> tuple[float | None, Array, Array]:
    """Return the noise under any interferer, and its power and its activity ``[frame, use]``."""
    excess = np.zeros(estimate.mean[:, uses].shape[:2])
    floor = None
    if estimate.covariance is not None:
        covariance = estimate.covariance[:, uses] * np.sqrt(np.outer(balance, balance))
        powers = np.linalg.eigvalsh(covariance)
        floor = float(np.median(powers[..., 0]))
        excess = (powers.mean(axis=2) - floor) * (powers.mean(axis=2) > _BUSY * floor)
        share = np.mean(excess > 0)
        # Rare bursts may miss every gap, so they must be weaker to pass for our own distortion.
        limit = _WORST_DISTORTION * signal * min(share / _USUALLY, 1) ** 2
        own = 3 * (quiet - floor) < excess.mean() < limit
        if own or excess.mean() <= _DISTORTION * signal * share:
            floor, excess = None, np.zeros_like(excess)
    if estimate.interference is not None:
        tones = (power(estimate.interference) @ balance).mean(axis=1) / len(balance)
        excess = excess + (tones * (tones > _DISTORTION * signal))[:, None]
    return floor, excess, excess > 0


class Sounding:
    """Whole frames ``[frame, use, rx]`` of power 1, and the fit to their training."""

    def __init__(self, samples: Array, form: FrameFormat, spectra: LearnedSpectra) -> None:
        self.samples, self.spectra, self._form = samples, spectra, form
        header = np.arange(form.layout.uses)[form.header_uses]
        self._uses = np.concatenate([form.layout.training_uses, header])
        self.fit = fit_training(samples, form.layout, spectra, spectra.noise, header)

    def _estimate(self, clean: bool) -> tuple[Estimate, Spectra]:
        """Return the estimate at the training and then the header."""
        if clean:
            fit = self.fit
            return Estimate(fit.mean, fit.variance, fit.unexplained.noise), self.spectra
        whole = GridPasses.start(Observation(self.samples, self._form.layout, spectra=self.spectra))
        parts = {name: getattr(whole, name) for name in ("mean", "interference", "covariance")}
        parts["variance"] = np.broadcast_to(whole.variance, self.samples.shape[:2])
        picked = {name: part[:, self._uses] for name, part in parts.items() if part is not None}
        return replace(whole, **picked), whole.learned.spectra

    def heard(self, quiet: Array) -> Heard:
        """Measure the air; `quiet` ``[rx]`` is a use's power in the silence beside the frames."""
        form, layout, samples = self._form, self._form.layout, at_uses(self.samples, self._uses)
        assert layout.grid is not None
        known = layout.known[layout.training_uses]
        uses, header = slice(len(known)), slice(len(known), None)
        estimate, spectra = self._estimate(not may_be_coloured(self.fit.unexplained, layout))
        clean = samples if estimate.interference is None else samples - estimate.interference
        missed = power(clean[:, uses] - apply_channel(estimate.mean[:, uses], known))
        # The fit has taken up a part of the noise.
        missed *= estimate.noise_variance / (float(missed.mean()) + 1e-30)
        balance = _balance(missed)
        paths = _over_uses(power(estimate.mean[:, uses])).mean(axis=2)
        paths += np.asarray(estimate.variance)[..., uses].mean(axis=-1)[..., None]
        signal = paths @ balance / len(balance)
        noise = np.maximum(_over_uses(missed) @ balance / len(balance), 1e-12)
        floor, excess, busy = _interference(
            estimate, uses, balance, float(signal.mean()), float(quiet @ balance) / len(balance)
        )
        spread = _delay_spread(spectra, 4 * estimate.noise_variance / len(known))
        in_symbols = spread * layout.grid.fft / layout.grid.symbol_period
        return Heard(
            signal,
            noise if floor is None else np.full(len(noise), floor),
            balance,
            header_soft_bits(*_whitened(samples, estimate, header)) if form.header else None,
            AirReport(excess.mean(axis=1), busy.mean(axis=1), in_symbols, 0.0),
        )
