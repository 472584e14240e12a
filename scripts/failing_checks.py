"""Measure what docs/papers.md gives as the causes of the checks that fail.

python scripts/failing_checks.py
"""

from math import inf
from unittest.mock import patch

import numpy as np

from dsp.arrays import Array
from dsp.channel import TimeCorrelation
from dsp.estimation.filters import autoregression
from testbed.papers import balakumar, cirpan, fed_back, karami
from testbed.papers.declaration import Outcome, Setup
from testbed.papers.measuring import measure


def _outcome(setup: Setup, frames: int) -> Outcome:
    return Outcome.joined(measure(setup, 0, range(frames), inf))


def in_short_runs(name: str, values: Array, size: int, check: float) -> str:
    """Say how often the mean of `size` of the frames' `values` is as far out as the `check`."""
    runs = values[: len(values) // size * size].reshape(-1, size).mean(axis=1)
    as_far = np.sum(runs <= check if check < values.mean() else runs >= check)
    worst = np.searchsorted(np.cumsum(np.sort(values)[::-1]), values.sum() / 2) + 1
    return (
        f"{name}: {values.mean():.3g} in {len(values)} frames, of which {worst} hold half. "
        f"{len(runs)} runs of {size} give {runs.min():.2g} to {runs.max():.2g}, "
        f"and {as_far} are as far out as the check's {check:g}"
    )


def _settled_ber(setup: Setup, frames: int) -> Array:
    errors, bits, _ = _outcome(setup, frames).readings.T
    return errors / bits


def ber_with_loading(factor: float, frames: int) -> float:
    """Return the BER of AR(2) `kalman+ml` on Jakes fading, with `factor` times our loading."""
    keys = {"channel.model": "jakes", "receiver.ar_order": 2}
    setup = karami.setup(4, 0.004).but(keys, receiver="kalman+ml")
    fit = autoregression.fit_autoregression

    def scaled(correlation: TimeCorrelation, order: int, *loading: float) -> tuple[Array, float]:
        return fit(correlation, order, *(factor * each for each in loading))

    with patch.object(autoregression, "fit_autoregression", scaled):
        return float(_settled_ber(setup, frames).mean())


def main() -> None:
    ber = _settled_ber(karami.setup(2, 0.004, "kalman"), 10_240)
    print(in_short_runs("karami, BER of kalman on 2x4 at 0.004", ber, 300, 8e-5))
    for factor in (0, 0.1, 1, 10, 100):
        print(f"karami, AR(2), {factor} times our loading: {ber_with_loading(factor, 320):.2g}")
    last = _outcome(balakumar.BASE.but(receiver=fed_back.RECEIVER, level=3), 24_000)
    ser = last.symbol_errors / last.symbols
    print(in_short_runs("balakumar, SER of the last block alone at 3 dB", ser, 400, 1e-3))
    for level, check in ((15, 47), (25, 41)):
        error, bound, _ = _outcome(cirpan.BASE.but(receiver="ilsp", level=level), 48_000).readings.T
        name = f"cirpan, ilsp over the bound at {level} dB"
        print(in_short_runs(name, error / bound, 400, check))


if __name__ == "__main__":
    main()
