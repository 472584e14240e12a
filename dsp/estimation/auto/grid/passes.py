"""The steps of `auto` on a grid, in their order."""

from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from dsp.arrays import Array
from dsp.estimation.auto.grid.covariance import Neighbourhood, Residuals
from dsp.estimation.auto.grid.relearning import relearn
from dsp.estimation.auto.grid.symptoms import may_be_coloured
from dsp.estimation.auto.grid.tones import find_tones
from dsp.estimation.auto.grid.transmitters import Matched, Sent, Transmitters, distortions
from dsp.estimation.auto.spending import passes_are_spent
from dsp.estimation.baselines.wiener import wiener_estimate
from dsp.estimation.decisions import Decisions
from dsp.estimation.filters.grid_smoother import Evidence, HeldOut, smooth_grid
from dsp.estimation.filters.grid_tiles import fade_edges
from dsp.estimation.filters.grid_training import Unexplained, fit_training
from dsp.estimation.interface import decisions_hold
from dsp.estimation.observation import Estimate, Observation
from dsp.estimation.statistics.lines import learn_spectra
from dsp.estimation.statistics.spectra import LEAST_NOISE, Spectra
from dsp.frames import apply_channel
from dsp.framing import FrameFormat, Grid, Layout
from dsp.matrices import inverse

_VARIANCE_AS_NOISE = 0.5  # and the rest in the symbols' second moments, as on one carrier
_SEARCHING_PASSES = 2  # that look for faults which have not shown yet
_AMPLE_TRAINING = 8000  # samples in a group, beside which decisions add little to the spectra
_SAMPLE = (16, 2**14)  # frames or places, whichever is more, that show what a group shares
_GLANCE = (2, 2**12)  # likewise, that show whether the transmitters have a fault


@lru_cache(maxsize=16)
def _marked(layout: Layout, with_data: bool = False) -> Array:
    """Return ``[symbol, column]``: where the training is, and perhaps the data."""
    assert layout.grid is not None
    uses = np.r_[layout.training_uses, layout.data_uses.ravel() if with_data else []]
    return np.isin(layout.grid.use_at, uses)


def _sample(box: Array, size: tuple[int, int] = _SAMPLE) -> slice:
    """Return evenly spread frames of a large group."""
    frames, symbols, columns = box.shape[:3]
    return slice(None, None, -(-frames // max(size[0], size[1] // (symbols * columns))))


def _level(precision: Array) -> Array:
    return np.einsum("...rr->...", precision).real / precision.shape[-1]


@dataclass(frozen=True, eq=False)
class _Fit(HeldOut):
    """One run of the smoother. Only its `mean` has seen each place's own sample."""

    mean: Array

    def at_training(self, layout: Layout) -> Unexplained:
        """Decisions would bias a measure of the noise, so only the training counts."""
        assert layout.grid is not None
        grid, uses = layout.grid, layout.training_uses
        share = 1 - self.leverage[:, grid.symbol[uses], grid.column[uses]]
        residual = self.residual[:, grid.symbol[uses], grid.column[uses]]
        return Unexplained(residual * share[..., None], share)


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

    @property
    def _has_faults(self) -> bool:
        return bool(self.tones is not None or self.around or self.transmitters)

    @classmethod
    def start(cls, observation: Observation) -> Estimate:
        """Return the estimate from the training alone."""
        samples, layout, known = observation.samples, observation.layout, observation.statistics
        assert known.spectra is not None
        state = cls(layout, len(samples), known.spectra, known.noise_variance)
        left = fit_training(samples, layout, state.spectra, state.noise).unexplained
        if may_be_coloured(left, layout):
            return state._start_in_interference(samples)
        state, first = state._with_level(left), wiener_estimate(samples, layout, known)
        return replace(first, noise_variance=state.noise, learned=state)

    def _start_in_interference(self, samples: Array) -> Estimate:
        state, layout, grid, training = self, self.layout, self.grid, _marked(self.layout)
        heard, known = grid.boxed(samples), grid.boxed(layout.known[None])
        fit = state._fit(heard, known, state._precision(training))
        if (tones := find_tones(fit.residual, grid.use_at >= 0, training)) is not None:
            spectra = learn_spectra(grid.unboxed(heard - tones), layout)
            state = replace(state, spectra=spectra, noise=spectra.noise, tones=tones)
            fit = state._fit(heard, known, state._precision(training))
        state = state._with_noise(fit, training, None, choose=True)
        if state.around:
            fit = state._fit(heard, known, state._precision(training))
            state = state._with_noise(fit, training, None, choose=True)
        return state._estimate(fit, None)

    @property
    def is_clean(self) -> bool:
        return not self._has_faults

    def settled(self, form: FrameFormat, passes: Array, llr: Array) -> Array:
        # A fault is learned from decisions that it spoiled, so it needs a second round.
        if self._has_faults:
            return decisions_hold(passes[1:], llr if form.code else None)
        return passes_are_spent(form, passes, llr)

    def refine(
        self, observation: Observation, demodulator: Decisions, estimate: Estimate, llr: Array
    ) -> Estimate:
        """Return the estimate from the training and the soft decisions `llr`."""
        layout, grid, seen = self.layout, self.grid, _marked(self.layout, with_data=True)
        soft = demodulator.soft_signal(llr, layout)
        heard, sent, spread = map(grid.boxed, (observation.samples, soft.mean, soft.variance))
        searching = self.done < _SEARCHING_PASSES and len(heard) == self.frames
        ample = len(heard) * heard.shape[3] * len(layout.training_uses) > _AMPLE_TRAINING
        signal, precision = self.transmitters.send(sent, grid), self._precision(seen, spread)
        fit = self._fit(heard, signal.on_air, precision, spread)

        state = replace(self, done=self.done + 1)
        if searching and (self._has_faults or not ample):
            state = replace(state, spectra=self._relearned(fit, signal.on_air, precision))
        if searching or self.tones is not None:
            rest = fit.residual if self.tones is None else fit.residual + self.tones
            state = replace(state, tones=find_tones(rest, seen, _marked(layout)))
        parts = heard if state.tones is None else heard - state.tones, fit.channel, precision
        glance = _sample(heard, _GLANCE)
        if self.transmitters or (searching and self._transmitters(parts, signal, glance)):
            state = replace(state, transmitters=self._transmitters(parts, signal, slice(None)))
            signal = state.transmitters.send(sent, grid)
        if self._has_faults or state._has_faults:
            fit = replace(fit, residual=parts[0] - apply_channel(fit.channel, signal.on_air))
        state = state._with_noise(fit, seen, spread, choose=searching)
        return state._estimate(fit, signal.distortion)

    def _relearned(self, fit: _Fit, sent: Array, precision: Array) -> Spectra:
        some, seen = _sample(sent), _marked(self.layout, with_data=True)
        # Places count as the smoother counted them, or a burst would drown the rest.
        weight = _level(precision[some])
        trust = np.minimum(weight / np.median(weight[_sample(weight, _GLANCE)][:, seen]), 1)
        missed = fit.residual[some] * trust[..., None]
        return relearn(self.spectra, self.grid, fit.channel[some], missed, sent[some], seen)

    def _precision(self, seen: Array, spread: Array | None = None) -> Array:
        """Return the noise's inverse covariance: ``[..., 1, 1]`` if white, and 0 if not `seen`."""
        if self.covariance is None:
            precision = np.full((1, 1, 1, 1, 1), 1 / self.noise, np.float32)
        else:
            precision = inverse(self.covariance)
        weight = seen[None].astype(np.float32)
        if spread is not None:
            level = _level(precision)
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
            _level(precision),
            None if spread is None else (1 - _VARIANCE_AS_NOISE) * spread,
            precision if precision.shape[-1] > 1 else None,
        )
        smoothed = smooth_grid(evidence, self.spectra, fade_edges(self.layout))
        return _Fit(**vars(smoothed.held_out(evidence)), mean=smoothed.mean)

    def _transmitters(self, parts: tuple[Array, ...], signal: Sent, frames: slice) -> Transmitters:
        """Return the faults that these `frames` show. `parts` are what `Matched` takes."""
        matched, sent = Matched(*(part[frames] for part in parts)), signal.meant[frames]
        distorted = sent if signal.distortion is None else sent + signal.distortion[frames]
        found, some = Transmitters(matched.gains(distorted)), _sample(sent)
        terms = distortions(sent[some], self.grid)
        if found.gains is not None:
            terms *= found.gains[some, :, None, :, None]
        coefficients = matched.only(some).coefficients(found.jittered(sent)[some], terms)
        return replace(found, coefficients=coefficients)

    def _with_level(self, left: Unexplained) -> "GridPasses":
        return replace(self, noise=max(left.noise, LEAST_NOISE * self.spectra.power))

    def _with_noise(
        self, fit: _Fit, seen: Array, spread: Array | None, choose: bool
    ) -> "GridPasses":
        training, state = _marked(self.layout), self
        if len(fit.residual) == self.frames:
            state = self._with_level(left := fit.at_training(self.layout))
            choose = choose and bool(self.around or may_be_coloured(left, self.layout))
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
        channel, training = fit.channel.copy(), _marked(self.layout)
        channel[:, training] = fit.mean[:, training]
        if gains is not None:
            channel *= gains[:, :, None, None]
        if distortion is not None:
            interference = apply_channel(channel, distortion) + (
                0 if interference is None else interference
            )
        return Estimate(
            grid.unboxed(channel),
            grid.unboxed(fit.variance),
            self.noise,
            interference=None if interference is None else grid.unboxed(interference),
            learned=self,
            covariance=None if self.covariance is None else grid.unboxed(self.covariance),
        )
