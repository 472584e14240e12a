"""The linear MMSE estimate of a channel over time and frequency.

On a tile of the grid, each path is ``h[s, k] = sum T[s, a] F[k, b] c[a, b]``. ``T`` and ``F`` are
the scaled eigenvectors of its covariances over time and over frequency, so the ``c`` are
independent and of power 1, and a few dozen of them matter. Arrays here are boxes:
``[frame, symbol, column, ...]``, as `Grid.boxed` gives them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise, product

import numpy as np
from scipy.linalg import toeplitz

from dsp.arrays import Array, hermitian, power
from dsp.estimation.statistics.spectra import TILE, Spectra
from dsp.frames import apply_channel
from dsp.framing import Layout

_MARGIN = 1 / 6  # of a tile, that is only there to spare its neighbour an edge
_NEGLIGIBLE = 0.2  # a coefficient's SNR
_MOST_COEFFICIENTS = 400  # in a tile, over all transmitters
_GRADIENT_STEPS = 6
_Part = tuple[slice, slice]  # of a box: its symbols and its columns


def modes(covariance: Array) -> tuple[Array, Array]:
    """Return the powers, largest first, and the unit vectors of a stationary `covariance`."""
    return _modes(covariance.astype(np.complex128).tobytes())


@lru_cache(maxsize=32)
def _modes(covariance: bytes) -> tuple[Array, Array]:
    values, vectors = np.linalg.eigh(toeplitz(np.frombuffer(covariance, np.complex128)))
    return np.maximum(values[::-1], 0), vectors[:, ::-1]


class _Basis:
    """One transmitter's ``T`` and ``F``, and the pairs of them that are worth estimating."""

    def __init__(self, over_time: Array, over_frequency: Array, least: float, most: int) -> None:
        (slow, time), (smooth, frequency) = modes(over_time), modes(over_frequency)
        powers = np.outer(slow, smooth)
        ranked = np.sort(powers, axis=None)[::-1]
        kept = powers >= min(max(least, ranked[:most][-1]), ranked[0])
        self.rows, self.columns = np.nonzero(kept)
        self.time = (time * np.sqrt(slow))[:, : self.rows.max() + 1]
        self.frequency = (frequency * np.sqrt(smooth))[:, : self.columns.max() + 1]
        self.left_out = float(powers[~kept].sum() / powers.size)

    def analyse(self, box: Array) -> Array:
        """``[frame, rx, symbol, column]`` to ``[frame, rx, coefficient]``."""
        return (hermitian(self.time) @ box @ self.frequency.conj())[..., self.rows, self.columns]

    def synthesise(self, coefficients: Array) -> Array:
        full = np.zeros((*coefficients.shape[:2], *self.rank), complex)
        full[..., self.rows, self.columns] = coefficients
        return self.time.astype("c8") @ (full @ self.frequency.T).astype("c8")

    @property
    def rank(self) -> tuple[int, int]:
        return self.time.shape[1], self.frequency.shape[1]

    def beside(self, other: "_Basis") -> tuple[Array, Array, tuple[Array, Array]]:
        """Return the products of two bases on each axis, and where the kept pairs lie in them."""
        time, frequency = (
            (own.conj()[:, :, None] * others[:, None]).reshape(len(own), -1)
            for own, others in ((self.time, other.time), (self.frequency, other.frequency))
        )
        rows = self.rows[:, None] * other.rank[0] + other.rows
        return time, frequency, (rows, self.columns[:, None] * other.rank[1] + other.columns)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What was heard and sent. All but `heard` may have one frame that stands for all.

    Attributes:
        weight: ``[frame, symbol, column]``, one over the noise variance; 0 leaves a place out.
        spread: ``[..., tx]``, the variance of `sent`, where that is uncertain.
        precision: ``[..., rx, rx]``, the inverse covariance of noise that is not white. `weight`
            is then the mean of its diagonal.
    """

    heard: Array
    sent: Array
    weight: Array
    spread: Array | None = None
    precision: Array | None = None

    def within(self, symbols: slice, columns: slice) -> "Evidence":
        parts = (
            part if part is None else part[:, symbols, columns] for part in vars(self).values()
        )
        return Evidence(*parts)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Smoothed:
    """The channel's posterior.

    Attributes:
        mean: ``[..., rx, tx]``.
        covariance: ``[..., tx, tx]``, of the error of one receive antenna's paths.
    """

    mean: Array
    covariance: Array

    @property
    def variance(self) -> Array:
        return np.einsum("...tt->...", self.covariance).real / self.mean.shape[-1]

    def held_out(self, evidence: Evidence) -> tuple[Array, Array, Array]:
        """Return the mean and the variance without each place's own sample, and its leverage."""
        sent, weight = evidence.sent, evidence.weight
        gain = apply_channel(self.covariance, sent.conj())
        leverage = np.clip(weight * np.einsum("...t,...t->...", sent, gain).real, 0, 0.95)
        step = (weight / (1 - leverage)).astype(np.float32)
        missed = (evidence.heard - apply_channel(self.mean, sent)) * step[..., None]
        variance = self.variance + step * np.einsum("...t->...", power(gain)) / sent.shape[-1]
        return self.mean - missed[..., None] * gain[..., None, :], variance, leverage


class _Tile:
    """The normal equations of one tile."""

    def __init__(self, evidence: Evidence, bases: list[_Basis]) -> None:
        self._evidence, self._bases = evidence, bases
        edges = np.cumsum([0, *(len(basis.rows) for basis in bases)])
        self._parts = [slice(*pair) for pair in pairwise(edges)]
        self._pairs = {
            (t, u): bases[t].beside(bases[u])
            for t, u in combinations_with_replacement(range(len(bases)), 2)
        }
        sent = evidence.sent.astype(np.complex128)
        frames = max(len(sent), len(evidence.weight))
        gram = np.zeros((frames, edges[-1], edges[-1]), complex)
        for (t, u), (time, frequency, kept) in self._pairs.items():
            moment = sent[..., t].conj() * sent[..., u]
            if t == u and evidence.spread is not None:
                moment = moment + evidence.spread[..., t]
            block = (time.T @ (moment * evidence.weight) @ frequency)[:, *kept]
            gram[:, self._parts[t], self._parts[u]] = block
            gram[:, self._parts[u], self._parts[t]] = hermitian(block)
        self._posterior = np.linalg.inv(gram + np.eye(edges[-1]))

    def _analyse(self, weighted: Array, channel: Array | None = None) -> Array:
        evidence, parts = self._evidence, []
        for t, basis in enumerate(self._bases):
            box = weighted * evidence.sent[..., t, None].conj().astype(np.complex128)
            if channel is not None and evidence.spread is not None:
                box += self._weigh(channel[..., t]) * evidence.spread[..., t, None]
            parts.append(basis.analyse(np.ascontiguousarray(np.moveaxis(box, 3, 1))))
        return np.concatenate(parts, axis=2)

    def _synthesise(self, coefficients: Array) -> Array:
        frames, symbols, columns, rx = self._evidence.heard.shape
        channel = np.empty((frames, symbols, columns, rx, len(self._bases)), np.complex64)
        for t, (basis, part) in enumerate(zip(self._bases, self._parts, strict=True)):
            channel[..., t] = np.moveaxis(basis.synthesise(coefficients[..., part]), 1, 3)
        return channel

    def _weigh(self, box: Array) -> Array:
        precision = self._evidence.precision
        if precision is None:
            return box * self._evidence.weight[..., None].astype(np.float64)
        return apply_channel(precision, box)

    def _solve(self, right: Array) -> Array:
        return right @ self._posterior.swapaxes(1, 2)

    def mean(self) -> Array:
        evidence = self._evidence
        white = self._solve(
            self._analyse(evidence.heard * evidence.weight[..., None].astype(float))
        )
        return self._synthesise(white if evidence.precision is None else self._coloured(white))

    def _coloured(self, start: Array) -> Array:
        """Conjugate gradients, with the solver for white noise as the preconditioner."""

        def normal(coefficients: Array) -> Array:
            channel = self._synthesise(coefficients)
            heard = apply_channel(channel, self._evidence.sent)
            return self._analyse(self._weigh(heard), channel) + coefficients

        def dot(left: Array, right: Array) -> Array:
            return np.sum(left.conj() * right, axis=(1, 2), keepdims=True).real + 1e-100

        solution, residual = start, self._analyse(self._weigh(self._evidence.heard)) - normal(start)
        direction = self._solve(residual)
        size = dot(residual, direction)
        for _ in range(_GRADIENT_STEPS):
            image = normal(direction)
            step = size / dot(direction, image)
            solution, residual = solution + step * direction, residual - step * image
            steepest = self._solve(residual)
            before, size = size, dot(residual, steepest)
            direction = steepest + size / before * direction
        return solution

    def covariance(self) -> Array:
        frames, tx = len(self._posterior), len(self._bases)
        covariance = np.empty((frames, *self._evidence.heard.shape[1:3], tx, tx), np.complex64)
        for (t, u), (time, frequency, kept) in self._pairs.items():
            full = np.zeros((frames, time.shape[1], frequency.shape[1]), complex)
            full[:, *kept] = self._posterior[:, self._parts[t], self._parts[u]]
            block = time.conj() @ (full @ hermitian(frequency)) + (t == u) * self._bases[t].left_out
            covariance[..., t, u], covariance[..., u, t] = block, block.conj()
        return covariance


def _tiles(first: int, end: int, longest: int) -> Iterator[tuple[slice, slice, slice]]:
    """Yield each tile's span, the span that it answers for, and that span within the tile."""
    size = min(end - first, longest)
    count = 1 if end - first <= longest else int(np.ceil((end - first) / size / (1 - 2 * _MARGIN)))
    for low, high in pairwise(np.linspace(first, end, count + 1).astype(int).tolist()):
        start = min(max((low + high - size) // 2, first), end - size)
        yield slice(start, start + size), slice(low, high), slice(low - start, high - start)


def fade_edges(layout: Layout) -> list[int]:
    """Return the symbol at which each block fade starts, and then the frame's end."""
    grid = layout.grid
    assert grid is not None
    return sorted({0, *grid.symbol[list(layout.fade_starts)].tolist(), grid.shape[0]})


def _solved_tiles(
    evidence: Evidence, spectra: Spectra, edges: list[int]
) -> Iterator[tuple[_Tile, _Part, _Part]]:
    """Yield each tile, the part of the box that it answers for, and that part within the tile."""
    columns, tx = evidence.sent.shape[2:]
    least = _NEGLIGIBLE * tx / (float(evidence.weight.mean(axis=(1, 2)).max()) + 1e-30)
    over_frequency = spectra.over_frequency(min(columns, TILE[1]))
    bases: dict[int, list[_Basis]] = {}
    times = [tile for fade in pairwise(edges) for tile in _tiles(*fade, TILE[0])]
    for (span, own, inner), (band, own_band, inner_band) in product(
        times, _tiles(0, columns, TILE[1])
    ):
        if (length := span.stop - span.start) not in bases:
            bases[length] = [
                _Basis(time[:length], frequency, least, _MOST_COEFFICIENTS // tx)
                for time, frequency in zip(spectra.over_time, over_frequency, strict=True)
            ]
        yield (
            _Tile(evidence.within(span, band), bases[length]),
            (own, own_band),
            (inner, inner_band),
        )


def smooth_grid(evidence: Evidence, spectra: Spectra, edges: list[int]) -> Smoothed:
    """Return the posterior at every place. Nothing carries over the `fade_edges`."""
    tx, distinct = evidence.sent.shape[-1], max(len(evidence.sent), len(evidence.weight))
    mean = np.empty((*evidence.heard.shape, tx), np.complex64)
    covariance = np.empty((distinct, *mean.shape[1:3], tx, tx), np.complex64)
    for tile, own, inner in _solved_tiles(evidence, spectra, edges):
        mean[:, *own], covariance[:, *own] = tile.mean()[:, *inner], tile.covariance()[:, *inner]
    return Smoothed(mean, covariance)


def smoothed_mean(evidence: Evidence, spectra: Spectra) -> Array:
    """Return the mean alone of `smooth_grid`, over one fade."""
    mean = np.empty((*evidence.heard.shape, evidence.sent.shape[-1]), np.complex64)
    for tile, own, inner in _solved_tiles(evidence, spectra, [0, mean.shape[1]]):
        mean[:, *own] = tile.mean()[:, *inner]
    return mean


def training_evidence(heard: Array, layout: Layout, noise_variance: float) -> Evidence:
    """Return the evidence of the training alone, in the box `heard`."""
    assert layout.grid is not None
    weight = np.zeros((1, layout.uses), np.float32)
    weight[:, layout.training_uses] = 1 / noise_variance
    return Evidence(heard, layout.grid.boxed(layout.known[None]), layout.grid.boxed(weight))
