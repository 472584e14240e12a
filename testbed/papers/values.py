"""Measured values with 95% intervals, and curves of them."""

from dataclasses import dataclass
from math import hypot, nan

import numpy as np
from scipy.stats import binom

from dsp.arrays import Array
from dsp.scoring import ErrorCounter


@dataclass(frozen=True)
class Value:
    """NaN means that the run did not reach it. Arithmetic takes the two sides as independent.

    >>> Value(5, 2, 8) - Value(1, -3, 5)
    Value(mid=4, low=-1.0, high=9.0)
    """

    mid: float
    low: float
    high: float

    @classmethod
    def exact(cls, value: float) -> "Value":
        return cls(value, value, value)

    @classmethod
    def of_rate(cls, counter: ErrorCounter) -> "Value":
        return cls(counter.rate, *counter.interval())

    @classmethod
    def of_mean(cls, samples: Array) -> "Value":
        mean, margin = float(samples.mean()), 1.96 * float(samples.std() / np.sqrt(len(samples)))
        return cls(mean, max(mean - margin, 0), mean + margin)

    @classmethod
    def of_median(cls, samples: Array) -> "Value":
        ordered, rank = np.sort(samples), max(int(binom.ppf(0.025, len(samples), 0.5)), 1)
        return cls(float(np.median(ordered)), float(ordered[rank - 1]), float(ordered[-rank]))

    def __sub__(self, other: "Value") -> "Value":
        mid = self.mid - other.mid
        down = hypot(self.mid - self.low, other.high - other.mid)
        return Value(mid, mid - down, mid + hypot(self.high - self.mid, other.mid - other.low))

    def __truediv__(self, other: "Value") -> "Value":
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            top, bottom = (Value(*np.log([v.mid, v.low, v.high]).tolist()) for v in (self, other))
            ratio = top - bottom
            return Value(*np.exp([ratio.mid, ratio.low, ratio.high]).tolist())


@dataclass(frozen=True)
class Series:
    """A curve: a value for each `x`."""

    x: list[float]
    values: list[Value]

    def at(self, x: float) -> Value:
        return self.values[self.x.index(x)]

    def reaching(self, target: float) -> Value:
        """Return the `x` at which the curve falls through `target`, interpolating logarithms.

        >>> Series([0, 2], [Value.exact(1e-2), Value.exact(1e-4)]).reaching(1e-3).mid
        1.0
        """
        for index in range(1, len(self.x)):
            above, below = self.values[index - 1], self.values[index]
            if above.mid > target >= below.mid > 0:
                slope = (self.x[index] - self.x[index - 1]) / np.log(above.mid / below.mid)
                ends = [(getattr(above, s), getattr(below, s)) for s in ("mid", "low", "high")]
                share = np.log(above.mid / target) / np.log(above.mid / below.mid)
                levels = np.log(np.array(ends) + 1e-300) @ [1 - share, share]
                moves = slope * (levels - np.log(target)) + share * (
                    self.x[index] - self.x[index - 1]
                )
                return Value(*(self.x[index - 1] + moves).tolist())
        return Value(nan, nan, nan)
