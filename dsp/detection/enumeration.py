"""Maximum-likelihood and MAP detection, by trying every block of symbols."""

from dataclasses import dataclass

import numpy as np

from dsp.arrays import Array
from dsp.detection.interface import Blocks
from dsp.detection.tiles import Problem, bit_llrs, load, normal_equations, point_priors, pose, store
from dsp.errors import SetupError
from dsp.kernels import IMPOSSIBLE, LANES, exp_negative, kernel, log_add, log_positive
from dsp.modulation import Constellation
from dsp.spacetime import LinearScheme

MAX_CANDIDATES = 2**16


def candidates(scheme: LinearScheme, constellation: Constellation) -> int:
    """Return how many different blocks can be sent."""
    return len(constellation.points) ** scheme.symbols


@dataclass(frozen=True)
class EnumeratingDetector:
    """Weighs each candidate ``X`` by its prior and ``exp(-|Y - H X|^2 / v) / v**samples``.

    ``v`` is the noise variance, plus, if `aware`, the estimate's error variance times the
    candidate's mean power for one use.

    Attributes:
        exact: Sum over the candidates (MAP); otherwise take the best (max-log), whose hard
            decisions without priors are the ML block.
    """

    scheme: LinearScheme
    constellation: Constellation
    exact: bool = False
    aware: bool = False

    def __post_init__(self) -> None:
        if (count := candidates(self.scheme, self.constellation)) > MAX_CANDIDATES:
            instead = "combiner" if self.scheme.orthogonal else "mmse"
            raise SetupError(
                f"this detector would try {count:,} candidates for every block, and the limit is "
                f"{MAX_CANDIDATES:,}: use the detector {instead}"
            )

    def detect(self, blocks: Blocks, priors: Array | None = None) -> Array:
        """Return extrinsic LLRs ``[block, bit]``."""
        problem = pose(self.scheme, self.constellation, blocks, priors)
        by_power = self.aware and not self.constellation.constant_modulus
        if self.aware and not by_power:
            problem.noise_variance[:] += problem.error_variance
        llr = np.empty((len(blocks), problem.priors.shape[1]), np.float32)
        _detect(problem, self.exact, by_power, llr)
        return llr


@kernel
def _fold(total: Array, more: Array, exact: bool) -> None:
    if exact:
        for lane in range(LANES):
            total[lane] = log_add(total[lane], more[lane])
    else:
        for lane in range(LANES):
            total[lane] = max(total[lane], more[lane])


@kernel
def _search(
    products: Array,
    own: Array,
    log_priors: Array,
    points: Array,
    error_ratio: Array,
    samples: int,
    exact: bool,
    posteriors: Array,
) -> None:
    """Walk the tree of symbols depth first, filling `posteriors` ``[symbol, point, lane]``.

    `own` holds the terms of the log-likelihood that involve one symbol alone. `error_ratio` is
    the error variance over the noise variance, or empty to ignore the candidates' power.
    """
    symbols, size = len(own), len(points)
    last = symbols - 1
    chosen = np.zeros(symbols, np.int64)
    energy = np.zeros(symbols, np.float32)  # these four: of the symbols above each level
    likelihood = np.zeros((symbols, LANES), np.float32)
    prior = np.zeros((symbols, LANES), np.float32)
    coupling = np.zeros((symbols, 2 * symbols, LANES), np.float32)
    leaves = np.empty((size, LANES), np.float32)
    best, total = np.empty(LANES, np.float32), np.empty(LANES, np.float32)
    for lane in range(LANES):
        likelihood[0, lane] = np.float32(-0.5) * products[2 * symbols, 2 * symbols, lane]
    posteriors[:] = IMPOSSIBLE
    changed = 0
    while changed >= 0:
        for level in range(changed, last):
            point = chosen[level]
            real, imag = points[point].real, points[point].imag
            energy[level + 1] = energy[level] + real * real + imag * imag
            for lane in range(LANES):
                cross = coupling[level, 2 * level, lane] * real
                cross += coupling[level, 2 * level + 1, lane] * imag
                total[lane] = likelihood[level, lane] + own[level, point, lane] - cross
                best[lane] = prior[level, lane] + log_priors[level, point, lane]
            for lane in range(LANES):
                likelihood[level + 1, lane], prior[level + 1, lane] = total[lane], best[lane]
            for row in range(2 * level + 2, 2 * symbols):
                for lane in range(LANES):
                    total[lane] = coupling[level, row, lane] + (
                        products[row, 2 * level, lane] * real
                        + products[row, 2 * level + 1, lane] * imag
                    )
                for lane in range(LANES):
                    coupling[level + 1, row, lane] = total[lane]
        best[:] = IMPOSSIBLE
        for point in range(size):
            real, imag = points[point].real, points[point].imag
            for lane in range(LANES):
                cross = coupling[last, 2 * last, lane] * real
                cross += coupling[last, 2 * last + 1, lane] * imag
                leaves[point, lane] = likelihood[last, lane] + own[last, point, lane] - cross
            if len(error_ratio):
                power = (energy[last] + real * real + imag * imag) / np.float32(symbols)
                for lane in range(LANES):
                    widening = np.float32(1) + error_ratio[lane] * power
                    leaves[point, lane] /= widening
                    leaves[point, lane] -= np.float32(samples) * log_positive(widening)
            for lane in range(LANES):
                leaves[point, lane] += prior[last, lane] + log_priors[last, point, lane]
                best[lane] = max(best[lane], leaves[point, lane])
            _fold(posteriors[last, point], leaves[point], exact)
        if exact:
            total[:] = 0
            for point in range(size):
                for lane in range(LANES):
                    total[lane] += exp_negative(leaves[point, lane] - best[lane])
            for lane in range(LANES):
                best[lane] += log_positive(total[lane])
        for level in range(last):
            _fold(posteriors[level, chosen[level]], best, exact)
        changed = last - 1
        while changed >= 0 and chosen[changed] == size - 1:
            chosen[changed] = 0
            changed -= 1
        if changed >= 0:
            chosen[changed] += 1


@kernel
def _detect(problem: Problem, exact: bool, by_power: bool, llr: Array) -> None:
    size, points, labels = len(problem.dispersion), problem.points, problem.labels
    symbols, bits = size // 2, labels.shape[1]
    channel = np.zeros((problem.channel.shape[1], LANES), np.float32)
    columns = np.zeros((size + 1, problem.received.shape[1], LANES), np.float32)
    products = np.empty((size + 1, size + 1, LANES), np.float32)
    priors = np.zeros((symbols * bits, LANES), np.float32)
    soft = np.empty_like(priors)
    own = np.empty((symbols, len(points), LANES), np.float32)
    log_priors, posteriors = np.empty_like(own), np.empty_like(own)
    weight = np.ones(LANES, np.float32)
    error_ratio = np.zeros(LANES if by_power else 0, np.float32)
    for first in range(0, len(problem.received), LANES):
        load(problem.channel, first, channel)
        load(problem.received, first, columns[size])
        load(problem.priors, first, priors)
        noise = problem.noise_variance[first : first + LANES]
        for lane in range(len(noise)):
            weight[lane] = np.float32(2) / noise[lane]
            if by_power:
                error_ratio[lane] = problem.error_variance[first + lane] / noise[lane]
        normal_equations(channel, problem.dispersion, weight, columns, products)
        for symbol in range(symbols):
            point_priors(priors[symbol * bits : (symbol + 1) * bits], labels, log_priors[symbol])
            i, q = 2 * symbol, 2 * symbol + 1
            for point in range(len(points)):
                real, imag = points[point].real, points[point].imag
                half = np.float32(0.5)
                for lane in range(LANES):
                    own[symbol, point, lane] = (
                        real * (products[size, i, lane] - half * real * products[i, i, lane])
                        + imag * (products[size, q, lane] - half * imag * products[q, q, lane])
                        - real * imag * products[i, q, lane]
                    )
        samples = problem.received.shape[1] // 2
        _search(products, own, log_priors, points, error_ratio, samples, exact, posteriors)
        for symbol in range(symbols):
            span = slice(symbol * bits, (symbol + 1) * bits)
            bit_llrs(posteriors[symbol], labels, priors[span], exact, soft[span])
        store(soft, first, llr)
