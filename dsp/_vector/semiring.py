"""Sums and products of probabilities, in the form that suits a tile's precision.

float32 lanes hold logarithms, so a product is a sum, and a sum is `max_star`. float64 lanes have
the range for the probabilities themselves, whose sums are exact and several times cheaper.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload

from dsp._vector.arithmetic import IMPOSSIBLE, exp_negative, log_positive, max_star
from dsp._vector.compiling import step
from dsp._vector.lanes import (
    LANES,
    Lanes,
    Tile,
    if_positive,
    is_wide,
    narrowed,
    splat,
    splat_like,
    square_root,
    widened,
)
from dsp._vector.registers import REGISTER_BYTES

_IN_FLOAT32 = 4 * LANES // REGISTER_BYTES
WIDEST_LLR = 200.0
"""The largest that `bit_likelihoods` takes in float64."""


def _by_precision(logarithmic: Callable[..., Any], linear: Callable[..., Any]) -> Any:
    """Return a kernel function that is one of these two, by its first argument's type."""
    forms = step(logarithmic), step(linear)

    def function(*values: Any) -> Any:
        raise TypeError("only kernels can call this")

    @overload(function, strict=False, jit_options={"forceinline": True})
    def choose(*values: Any) -> Any:
        form = forms[is_wide(values[0])]
        return lambda *values: form(*values)

    return function


def _likelihoods(_: Tile, llr: Lanes) -> tuple[Lanes, Lanes]:
    root = widened(exp_negative(abs(llr) * -0.25))
    odds = (root * root) * (root * root)
    return if_positive(llr, 1.0, odds), if_positive(llr, odds, 1.0)


def _log_ratio(zero: Lanes, one: Lanes) -> Lanes:
    ratio = min(max(zero / (one + 1e-307), 1e-60), 1e60)
    return 2 * log_positive(narrowed(square_root(ratio, 0, 0)))


never = _by_precision(lambda t: splat_like(t, IMPOSSIBLE), lambda t: splat_like(t, 0))
"""The probability 0, in the form of the given tile."""
certain = _by_precision(lambda t: splat_like(t, 0), lambda t: splat_like(t, 1))
times = _by_precision(lambda a, b: a + b, lambda a, b: a * b)
plus = _by_precision(lambda a, b, exact: max_star(a, b, exact), lambda a, b, _: a + b)
"""Of logarithms it is just the larger, unless the third argument is true."""
bit_likelihoods = _by_precision(lambda _, llr: (splat(0), -llr), _likelihoods)
"""Of a 0 and of a 1, for a tile and an LLR."""
log_ratio = _by_precision(lambda zero, one: zero - one, _log_ratio)
"""In float32. Probabilities give at most 138 either way."""
registers = _by_precision(lambda _: _IN_FLOAT32, lambda _: 2 * _IN_FLOAT32)
"""How many a value of the given tile fills."""
reciprocal = _by_precision(lambda a: 0 - a, lambda a: 1 / (a + 1e-300))
