"""What one row of the comparison holds, and how it is timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsp.arrays import Array

NOISE = 0.1  # for streams of unit energy


@dataclass(frozen=True)
class Workload:
    """Our rate and output, and what the peers need to do the same work.

    Attributes:
        tolerance: The most that a peer's output may differ by, over ``1 + |ours|``.
        error_rate: The output is one, on shared inputs, and ours may be `tolerance` of it higher.
        size: How much one call is given, on both sides.
        task: For Sionna. It may cut a large batch to `sionna_batch`, at which it is fastest.
        itpp: The arguments of IT++'s program.
    """

    name: str
    unit: str
    size: str
    rate: float
    output: Array
    tolerance: float
    task: dict[str, Any] = field(default_factory=dict)
    itpp: tuple[Any, ...] = ()
    files: dict[str, Array] = field(default_factory=dict)
    error_rate: bool = False


def median_seconds(
    work: Callable[[], object], runs: int = 5, clock: Callable[[], float] = time.process_time
) -> float:
    """After a run to warm up, of at least `runs` runs and a second in all. By default CPU time."""
    work()
    times: list[float] = []
    while len(times) < runs or sum(times) < 1:
        began = clock()
        work()
        times.append(clock() - began)
    return float(np.median(times))
