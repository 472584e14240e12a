import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats
from support import SIGMAS

from dsp._vector.arithmetic import exp_negative, log_positive, max_star
from dsp._vector.lanes import LANES, as_tile, if_positive
from dsp._vector.memory import gather, gather_pair, scatter, scatter_pair
from dsp.seeding import complex_normal, generator


def lanes(low, high):
    return arrays(np.float32, LANES, elements=st.floats(low, high, width=32))


@numba.njit
def arithmetic(a, b, out):
    x, y, rows = gather(a, 0, 1), gather(b, 0, 1), as_tile(out)
    rows[0] = exp_negative(x)
    rows[1] = log_positive(y)
    rows[2] = max_star(x, x * 0.5 - 3, True)
    rows[3] = if_positive(x + 25, max(abs(x), 30), -x / y)


@given(lanes(-50, 0), lanes(2.0**-60, 2.0**60))
def test_arithmetic_on_lanes_is_numpys(x, y):
    out = np.empty((4, LANES), np.float32)
    arithmetic(x, y, out)
    x, y = x.astype(float), y.astype(float)
    assert np.allclose(out[0], np.exp(x), rtol=5e-6, atol=0)
    assert np.allclose(out[1], np.log(y), rtol=1e-6, atol=1e-6)
    assert np.allclose(out[2], np.logaddexp(x, x / 2 - 3), atol=6e-6)
    assert np.allclose(out[3], np.where(x > -25, np.maximum(-x, 30), -x / y))


@numba.njit
def rotate_columns(rows, out):
    first, second = gather_pair(rows, 0, 3)
    scatter_pair(out, 1, 3, first, second)
    scatter(out, 0, 3, gather(rows, 2, 3))


def test_gathering_and_scattering_move_whole_columns():
    rows = np.arange(3 * LANES, dtype=np.float32).reshape(LANES, 3)
    out = np.empty_like(rows)
    rotate_columns(rows, out)
    assert np.array_equal(out, np.roll(rows, 1, axis=1))


def test_complex_normal_values_are_circular_gaussian_and_independent():
    values = complex_normal(generator(0), (2_000_000,), 4.0).astype(complex) / 2
    for sample, law in (
        (abs(values) ** 2, "expon"),
        (np.angle(values) / 2 / np.pi + 0.5, "uniform"),
    ):
        assert stats.kstest(sample, law).pvalue > 1e-5
    assert abs(np.sum(abs(values) ** 2 > 10) - 90.8) < SIGMAS * np.sqrt(90.8)  # 2e6 / e**10
    for product in (values**2, values[1:] * values[:-1].conj(), (abs(values) ** 2 - 1) * values):
        assert abs(product.mean()) < SIGMAS * np.sqrt(3 / len(values))
