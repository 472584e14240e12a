"""Shared ground for the numba kernels.

Batch kernels keep real and imaginary parts apart in float32, and run their innermost loop over
`LANES` independent problems, which the compiler turns into vector instructions.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

LANES = 64
LLR_LIMIT = np.float32(100.0)
"""Every LLR is clipped to this magnitude."""
IMPOSSIBLE = np.float32(-1e30)
"""A log-probability of zero that is safe to add to."""

_OPTIONS = {"cache": True, "nogil": True, "fastmath": True, "error_model": "numpy"}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on first use and keep the result on disk."""
    return numba.njit(**_OPTIONS)(function)


@kernel
def exp_negative(x: np.float32) -> np.float32:
    """Return ``exp(x)`` for ``x <= 0`` to float32 accuracy. Unlike libm's, it vectorises."""
    scaled = max(x, np.float32(-80.0)) * np.float32(1.4426950408889634)
    whole = np.floor(scaled + np.float32(0.5))
    r = (scaled - whole) * np.float32(0.6931471805599453)
    series = np.float32(1 / 24) + r * (np.float32(1 / 120) + r * np.float32(1 / 720))
    series = np.float32(0.5) + r * (np.float32(1 / 6) + r * series)
    series = np.float32(1.0) + r * (np.float32(1.0) + r * series)
    return series * np.int32((np.int32(whole) + np.int32(127)) << 23).view(np.float32)


@kernel
def log_positive(x: np.float32) -> np.float32:
    """Return ``log(x)`` for a normal ``x > 0`` to float32 accuracy. It vectorises too."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32((bits - np.int32(0x3F3504F3)) >> 23)  # mantissa in [1/sqrt 2, sqrt 2)
    mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
    s = (mantissa - np.float32(1.0)) / (mantissa + np.float32(1.0))
    t = s * s
    series = np.float32(2 / 3) + t * (np.float32(2 / 5) + t * np.float32(2 / 7))
    return s * (np.float32(2.0) + t * series) + np.float32(exponent) * np.float32(0.69314718056)


@kernel
def log_add(a: np.float32, b: np.float32) -> np.float32:
    """Return ``log(exp(a) + exp(b))``."""
    return max(a, b) + log_positive(np.float32(1.0) + exp_negative(-abs(a - b)))


@kernel
def clip_llr(llr: np.float32) -> np.float32:
    return min(max(llr, -LLR_LIMIT), LLR_LIMIT)
