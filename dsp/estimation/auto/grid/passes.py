"""The steps of `auto` on a grid, in their order."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsp.arrays import Array, power
from dsp.estimation.auto.grid.covariance import Neighbourhood, Residuals, inverse
from dsp.estimation.auto.grid.relearning import relearn
from dsp.estimation.auto.grid.tones import find_tones
from dsp.estimation.auto.grid.transmitters import Matched, Transmitters, distortions
from dsp.estimation.decisions import Decisions
from dsp.estimation.filters.grid_smoother import Evidence, fade_edges, smooth_grid
from dsp.estimation.observation import Estimate, Observation
from dsp.estimation.statistics.spectra import LEAST_NOISE, Spectra, learn_spectra
from dsp.frames import apply_channel
from dsp.framing import Grid, Layout

_VARIANCE_AS_NOISE = 0.5  # and the rest in the symbols' second moments, as on one carrier
_SEARCHING_PASSES = 2  # that look for faults which have not shown yet
_SAMPLED_FRAMES, _SAMPLED_PLACES = 16, 2**14  # whichever is more


def _marked(layout: Layout, *uses: Array) -> Array:
    assert layout.grid is not None
    return np.isin(layout.grid.use_at, np.concatenate([each.ravel() for each in uses]))


def _sample(box: Array) -> slice:
    """Return enough of a large group's frames to show what they all share."""
    frames, symbols, columns = box.shape[:3]
    enough = max(_SAMPLED_FRAMES, _SAMPLED_PLACES // (symbols * columns))
    return slice(None, None, -(-frames // enough))


@dataclass(frozen=True, eq=False)
class _Fit:
    """One run of the smoother. Its channel and residual have not seen their own place."""

    mean: Array
    channel: Array
    variance: Array
    residual: Array
    leverage: Array

    def noise(self, training: Array) -> float:
        """Return the variance of white noise. Decisions would bias it, so only training counts."""
        share = 1 - self.leverage[:, training]
        missed = power(self.residual[:, training]).mean(axis=2)
        return float(np.mean(missed * share**2) / np.mean(share))


@dataclass(frozen=True, eq=False)
class GridPasses:
    """What the passes over a group of frames have learned so far.

    Attributes:
        frames: In the whole group, before any left the loop.
        noise: The variance of white noise, and the mean of any `covariance`.
        tones: What carriers put into each place.
        around: How the `covariance` is found, if the noise is not white.
    """

    layout: Layout
    frames: int
    spectra: Spectra
    noise: float
    tones: Array | None = None
    around: Neighbourhood | None = None
    covariance: Array | None = None
    transmitters: Transmitters = field(default_factory=Transmitters)
    done: int = 0

    @property
    def grid(self) -> Grid:
        assert self.layout.grid is not None
        return self.layout.grid

    def only(self, frames: Array) -> "GridPasses":
        return replace(
            self,
            tones=None if self.tones is None else self.tones[frames],
            covariance=None if self.covariance is None else self.covariance[frames],
            transmitters=self.transmitters.only(frames),
        )

    @classmethod
    def start(cls, observation: Observation) -> Estimate:
        """Return the estimate from the training alone."""
        layout, statistics = observation.layout, observation.statistics
        assert statistics.spectra is not None
        state = cls(layout, len(observation.samples), statistics.spectra, statistics.noise_variance)
        grid, training = state.grid, _marked(layout, layout.training_uses)
        heard, known = grid.boxed(observation.samples), grid.boxed(layout.known[None])
        fit = state._fit(heard, known, state._precision(training))
        if (tones := find_tones(fit.residual, grid.use_at >= 0, training)) is not None:
            spectra, noise = learn_spectra(grid.unboxed(heard - tones), layout)
            state = replace(state, spectra=spectra, noise=noise, tones=tones)
            fit = state._fit(heard, known, state._precision(training))
        state = state._with_noise(fit, training, None, choose=True)
        if state.around:
            fit = state._fit(heard, known, state._precision(training))
            state = state._with_noise(fit, training, None, choose=True)
        return state._estimate(fit, None)

    def refine(self, observation: Observation, demodulator: Decisions, llr: Array) -> Estimate:
        """Return the estimate from the training and the soft decisions `llr`."""
        layout, grid = self.layout, self.grid
        soft = demodulator.soft_signal(llr, layout)
        heard, sent, spread = map(grid.boxed, (observation.samples, soft.mean, soft.variance))
        seen = _marked(layout, layout.training_uses, layout.data_uses)
        searching = self.done < _SEARCHING_PASSES and len(heard) == self.frames
        distortion = self.transmitters.distortion(sent, grid)
        on_air = self.transmitters.jittered(sent if distortion is None else sent + distortion)
        precision = self._precision(seen, spread)
        fit = self._fit(heard, on_air, precision, spread)

        state = replace(self, done=self.done + 1)
        if searching:
            # Places count as the smoother counted them, or a burst would drown the rest.
            weight = np.einsum("...rr->...", precision).real
            trust = np.minimum(weight / np.median(weight[:, seen]), 1).astype(np.float32)
            missed, some = fit.residual * trust[..., None], _sample(heard)
            parts = fit.channel[some], missed[some], on_air[some]
            state = replace(state, spectra=relearn(self.spectra, grid, *parts, seen))
        if searching or self.tones is not None:
            rest = heard - apply_channel(fit.channel, on_air)
            state = replace(
                state, tones=find_tones(rest, seen, _marked(layout, layout.training_uses))
            )
        clean = heard if state.tones is None else heard - state.tones
        found = self.transmitters
        if searching or found.gains is not None or found.coefficients is not None:
            matched = Matched(clean, fit.channel, precision)
            found = self._transmitters(matched, sent, distortion)
            distortion = found.distortion(sent, grid)
            on_air = found.jittered(sent if distortion is None else sent + distortion)
        fit = replace(fit, residual=clean - apply_channel(fit.channel, on_air))
        state = replace(state, transmitters=found)
        return state._with_noise(fit, seen, spread, choose=searching)._estimate(fit, distortion)

    def _precision(self, seen: Array, spread: Array | None = None) -> Array:
        """Return the noise's inverse covariance: ``[..., 1, 1]`` if white, and 0 if not `seen`."""
        if self.covariance is None:
            precision = np.full((1, 1, 1, 1, 1), 1 / self.noise, np.float32)
        else:
            precision = inverse(self.covariance).astype(np.complex64)
        weight = seen[None].astype(np.float32)
        if spread is not None:
            level = np.einsum("...rr->...", precision).real / precision.shape[-1]
            leakage = spread @ self.spectra.profile.sum(axis=1).astype(np.float32)
            weight = weight / (1 + _VARIANCE_AS_NOISE * leakage * level)
        return precision * weight[..., None, None]

    def _fit(
        self, heard: Array, sent: Array, precision: Array, spread: Array | None = None
    ) -> _Fit:
        heard = heard if self.tones is None else heard - self.tones
        evidence = Evidence(
            heard,
            sent,
            np.einsum("...rr->...", precision).real / precision.shape[-1],
            None if spread is None else (1 - _VARIANCE_AS_NOISE) * spread,
            precision if precision.shape[-1] > 1 else None,
        )
        smoothed = smooth_grid(evidence, self.spectra, fade_edges(self.layout))
        channel, variance, leverage = smoothed.held_out(evidence)
        residual = heard - apply_channel(channel, sent)
        return _Fit(smoothed.mean, channel, variance, residual, leverage)

    def _transmitters(
        self, matched: Matched, sent: Array, distortion: Array | None
    ) -> Transmitters:
        found = Transmitters(matched.gains(sent if distortion is None else sent + distortion))
        some = _sample(sent)
        terms = distortions(sent[some], self.grid)
        if found.gains is not None:
            terms *= found.gains[some, :, None, :, None]
        coefficients = matched.only(some).coefficients(found.jittered(sent)[some], terms)
        return replace(found, coefficients=coefficients)

    def _with_noise(
        self, fit: _Fit, seen: Array, spread: Array | None, choose: bool
    ) -> "GridPasses":
        training, state = _marked(self.layout, self.layout.training_uses), self
        if len(fit.residual) == self.frames:
            state = replace(self, noise=max(fit.noise(training), LEAST_NOISE * self.spectra.power))
        if not (choose or self.around):
            return state

        def residuals(frames: slice) -> Residuals:
            if spread is None:
                return Residuals(fit.residual[frames], seen)
            unsure = fit.channel[frames] * np.sqrt(spread[frames])[..., None, :]
            return Residuals(fit.residual[frames], seen, unsure)

        some = _sample(fit.residual) if choose else slice(None, None, 1)
        judged = residuals(some)
        around = judged.best_neighbourhood(training) if choose else self.around
        covariance = None
        if around:
            covariance = (judged if some.step == 1 else residuals(slice(None))).covariance(around)
        return replace(state, around=around, covariance=covariance)

    def _estimate(self, fit: _Fit, distortion: Array | None) -> Estimate:
        grid, gains, interference = self.grid, self.transmitters.gains, self.tones
        training = _marked(self.layout, self.layout.training_uses)
        channel = np.where(training[..., None, None], fit.mean, fit.channel)
        if gains is not None:
            channel *= gains[:, :, None, None]
        if distortion is not None:
            interference = apply_channel(channel, distortion) + (
                0 if interference is None else interference
            )
        return Estimate(
            grid.unboxed(channel),
            np.broadcast_to(grid.unboxed(fit.variance), (len(channel), self.layout.uses)),
            self.noise,
            interference=None if interference is None else grid.unboxed(interference),
            learned=self,
            covariance=None if self.covariance is None else grid.unboxed(self.covariance),
        )
