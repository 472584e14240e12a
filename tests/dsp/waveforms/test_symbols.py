import numpy as np
import pytest
from support import gaussian

from dsp.waveforms.symbols import subtract_symbols, to_subcarriers

CARRIERS = np.arange(-5, 6)


@pytest.mark.parametrize(("start", "cfo"), [(20.0, 0.0), (23.4, 0.031), (31.6, -0.2)])
def test_a_symbol_is_read_and_removed_at_any_start_and_offset(start, cfo):
    sent = gaussian(np.random.default_rng(0), 1, len(CARRIERS), 2)
    elapsed = np.arange(80) - start
    waves = np.exp(2j * np.pi * np.outer(elapsed, CARRIERS / 32 + cfo))
    on = (elapsed >= -8.5) & (elapsed < 31.5)
    iq = np.ascontiguousarray((waves @ sent[0]).T * on, np.complex64)
    place = np.array([start]), np.array([cfo]), CARRIERS, 32
    assert np.abs(to_subcarriers(iq, *place, early=3) - sent).max() < 1e-5
    subtract_symbols(iq, sent.astype(np.complex64), *place, prefix=8)
    assert np.abs(iq).max() < 1e-4


def test_samples_beyond_the_capture_are_zero():
    iq, starts = np.ones((1, 40), np.complex64), np.array([-100.0, -8, 24, 500])
    bins = to_subcarriers(iq, starts, np.zeros(4), CARRIERS, 32, early=0)
    assert bins[:, 5, 0] == pytest.approx([0, 0.75, 0.5, 0])
