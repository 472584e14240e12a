"""The smoother's estimate at the uses that hold no data, which is all that a front end needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsp.arrays import Array, hermitian
from dsp.estimation.filters._held_out import MOST_LEVERAGE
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


def _inside(part: Part, symbol: Array, column: Array) -> Array:
    times, band = part
    in_time = (times.start <= symbol) & (symbol < times.stop)
    return in_time & (band.start <= column) & (column < band.stop)


def fit_training(
    samples: Array, layout: Layout, spectra: Spectra, noise: float, further: Array | None = None
) -> TrainingFit:
    """Return the fit to the training in `samples` ``[frame, use, rx]``."""
    grid, training, tx = layout.grid, layout.training_uses, layout.tx
    assert grid is not None
    uses = training if further is None else np.concatenate([training, further])
    heard, known = samples.take(training, axis=1), layout.known[training]
    by_use = heard.swapaxes(0, 1).astype(complex, order="C").reshape(len(training), -1)
    mean = np.empty((tx, len(uses), by_use.shape[1]), np.complex64)
    variance, leverage = np.zeros(len(uses), np.float32), np.zeros(len(training), np.float32)
    weight = len(training) / (noise * grid.use_at.size)
    for tile in tiles_of(spectra, fade_edges(layout), grid.shape[1], weight):
        symbol, column = grid.symbol[uses], grid.column[uses]
        own = _inside(tile.own, symbol, column)
        read = np.flatnonzero(_inside(tile.span, symbol, column)[: len(training)])
        symbol, column = symbol - tile.span[0].start, column - tile.span[1].start
        paths = [basis.at(symbol[read], column[read]) for basis in tile.bases]
        q, root = explaining(paths, known[read], noise)
        leverage[read[own[read]]] = np.vecdot(q, q).real[own[read]]
        terms, edges = hermitian(q) @ by_use[read], np.cumsum([path.shape[1] for path in paths])
        for t, (basis, rows) in enumerate(zip(tile.bases, np.split(root, edges[:-1]), strict=True)):
            shapes = basis.at(symbol[own], column[own]) @ rows
            mean[t, own] = shapes @ terms
            variance[own] += (noise * np.vecdot(shapes, shapes).real + basis.left_out) / tx
    channel = np.stack(list(mean.reshape(tx, len(uses), len(heard), -1).swapaxes(1, 2)), axis=-1)
    residual = heard - apply_channel(channel[:, : len(training)], known)
    share = 1 - np.minimum(leverage, MOST_LEVERAGE)
    return TrainingFit(channel, variance, Unexplained(residual, share))
