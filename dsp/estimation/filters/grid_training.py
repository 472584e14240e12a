"""The smoother's estimate at the uses that hold no data, which is all that a front end needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Array, hermitian
from dsp.estimation.filters.grid_tiles import Part, fade_edges, tiles_of
from dsp.estimation.statistics.basis import explaining
from dsp.estimation.statistics.spectra import Spectra
from dsp.frames import apply_channel, mean_power
from dsp.framing import Layout


@dataclass(frozen=True, eq=False)
class Unexplained:
    """A fit's `residual` ``[frame, training, rx]``, and the `share` of the noise left in it."""

    residual: Array
    share: Array

    @cached_property
    def noise(self) -> float:
        return float(np.mean(mean_power(self.residual)) / np.mean(self.share))


@dataclass(frozen=True, eq=False)
class TrainingFit:
    """The channel's posterior at the training, and then at any further uses.

    Attributes:
        mean: ``[frame, use, rx, tx]``.
        variance: ``[use]``, of one path.
    """

    mean: Array
    variance: Array
    unexplained: Unexplained


def fit_training(
    samples: Array, layout: Layout, spectra: Spectra, noise: float, further: Array | None = None
) -> TrainingFit:
    """Return the fit to the training in `samples` ``[frame, use, rx]``."""
    grid, training = layout.grid, layout.training_uses
    assert grid is not None
    uses = training if further is None else np.concatenate([training, further])
    symbol, column, known = grid.symbol[uses], grid.column[uses], layout.known[training]
    heard = samples.take(training, axis=1)
    by_use = heard.swapaxes(0, 1).astype(complex, order="C").reshape(len(training), -1)
    mean = np.empty((layout.tx, len(uses), by_use.shape[1]), np.complex64)
    variance, leverage = np.zeros((2, len(uses)), np.float32)

    def inside(part: Part) -> Array:
        (times, band), here = part, np.ones(len(uses), bool)
        for places, span in ((symbol, times), (column, band)):
            here &= (span.start <= places) & (places < span.stop)
        return np.flatnonzero(here)

    weight = len(training) / (noise * grid.use_at.size)
    for tile in tiles_of(spectra, fade_edges(layout), grid.shape[1], weight):
        read, own = inside(tile.span), inside(tile.own)
        read, late, above = read[read < len(training)], *(span.start for span in tile.span)
        paths = [basis.at(symbol[read] - late, column[read] - above) for basis in tile.bases]
        q, root = explaining(paths, known[read], noise)
        answered = np.isin(read, own, kind="table")
        leverage[read[answered]] = np.vecdot(q, q).real[answered]
        terms, first = hermitian(q) @ by_use[read], 0
        for t, basis in enumerate(tile.bases):
            rows = root[first : (first := first + len(basis.rows))]
            shapes = basis.at(symbol[own] - late, column[own] - above) @ rows
            mean[t, own] = shapes @ terms
            variance[own] += (noise * np.vecdot(shapes, shapes).real + basis.left_out) / layout.tx
    mean = np.stack(list(mean.reshape(layout.tx, len(uses), len(heard), -1).swapaxes(1, 2)), -1)
    residual = heard - apply_channel(mean[:, : len(training)], known)
    share = np.maximum(1 - leverage[: len(training)], 0.05)
    return TrainingFit(mean, variance, Unexplained(residual, share))
