from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from dsp import SetupError
from dsp.coding import ConvolutionalCode, InterleavedCode

CODES = st.sampled_from(["5,7", "133,171", "13,15,17", "3,1"])


def test_the_impulse_response_is_the_generators():
    coded = ConvolutionalCode.from_octal("133,171").encode(np.array([[1]]))[0]
    assert ["".join(map(str, coded[k::2])) for k in (0, 1)] == ["1011011", "1111001"]


@given(
    CODES | st.sampled_from(["4,2", "6,3", "17,15,13,11,7,5,16,3"]),
    st.booleans(),
    st.integers(0, 999),
    st.sampled_from([1, 3, 5, 9, 70]),
)
def test_bcjr_matches_enumeration(octal, exact, seed, frames):
    code = ConvolutionalCode.from_octal(octal)
    messages = np.array(list(product((0, 1), repeat=1 + seed % 7)))
    words = code.encode(messages)
    llr = 2 * np.random.default_rng(seed).normal(size=(frames, words.shape[1]))
    metrics = -llr @ words.T
    combine = logsumexp if exact else np.max

    def posterior(bits):
        sides = [[combine(np.where(b == v, metrics, -1e9), axis=1) for b in bits.T] for v in (0, 1)]
        return np.subtract(*sides).T

    information, extrinsic = code.decode(llr, exact)
    assert np.allclose(information, posterior(messages), atol=2e-4)
    assert np.allclose(extrinsic, np.clip(posterior(words) - llr, -100, 100), atol=2e-4)


@pytest.mark.parametrize("text", ["5", "5,9", "0,7", "1,1", "77777,3", "five", "-5,7"])
def test_bad_generators_are_refused(text):
    with pytest.raises(SetupError, match="generators"):
        ConvolutionalCode.from_octal(text)


@given(CODES, st.integers(40, 90), st.integers(0, 9))
def test_an_interleaved_code_corrects_a_burst_and_returns_llrs_in_sent_order(octal, room, seed):
    code = InterleavedCode(ConvolutionalCode.from_octal(octal), room, seed)
    bits = np.random.default_rng(seed).integers(0, 2, (3, code.information_bits), np.uint8)
    sent = code.encode(bits)
    llr = 4 - 8.0 * sent
    llr[:, 10:12] = 0
    information, extrinsic = code.decode(llr)
    assert sorted(code.order) == list(range(room))
    assert np.array_equal(information < 0, bits)
    assert (extrinsic * (1 - 2.0 * sent) > -1e-3).all()
    assert not np.array_equal(code.order, InterleavedCode(code.code, room, seed + 1).order)


def test_checkpoints_in_a_long_frame_change_nothing(monkeypatch):
    code = ConvolutionalCode.from_octal("133,171")
    llr = np.random.default_rng(0).normal(size=(3, 2 * 500))
    whole = code.decode(llr)
    monkeypatch.setattr("dsp.coding._bcjr._STRETCH_METRICS", 64 * 37)
    for expected, pieced in zip(whole, code.decode(llr), strict=True):
        assert np.allclose(pieced, expected, atol=1e-4)


def _plain_bcjr(code, llr):
    """Log-MAP in float64, on one frame: the inputs' posteriors and the outputs' extrinsic LLRs."""
    states, outputs = 1 << code.memory, len(code.generators)
    register = np.arange(2 * states)
    bits = code.output_words[:, None] >> np.arange(outputs)[::-1] & 1
    gamma = -llr.reshape(-1, outputs) @ bits.T
    alpha, beta = np.full((2, len(gamma) + 1, states), -1e9)
    alpha[0, 0] = beta[-1, 0] = 0
    for t, back in enumerate(range(len(gamma))[::-1]):
        alpha[t + 1] = np.logaddexp(*(alpha[t, register % states] + gamma[t]).reshape(-1, 2).T)
        beta[back] = np.logaddexp(*(beta[back + 1, register // 2] + gamma[back]).reshape(2, -1))
    branches = alpha[:-1, register % states] + gamma + beta[1:, register // 2]

    def posterior(ones):
        return logsumexp(branches[:, ones == 0], axis=1) - logsumexp(branches[:, ones == 1], axis=1)

    coded = np.column_stack([posterior(column) for column in bits.T]).ravel()
    return np.clip(posterior(register // states), -100, 100), np.clip(coded - llr, -100, 100)


@pytest.mark.parametrize(
    ("octal", "level", "erased"),
    [
        ("5,7", 2, 0),
        ("133,171", 2, 0),
        ("133,171", 7, 0.45),  # nearly a rate of 1, so the first overlap is too short
        ("6,5", 8, 0),  # catastrophic: it never forgets its start
    ],
)
def test_a_long_frame_in_windows_gives_the_llrs_of_the_whole(octal, level, erased):
    code, rng = ConvolutionalCode.from_octal(octal), np.random.default_rng(0)
    sent = code.encode(rng.integers(0, 2, (2, 3000)))
    llr = rng.normal(level * (1 - 2.0 * sent), np.sqrt(2 * level))
    llr *= rng.random(llr.shape) >= erased
    information, extrinsic = code.decode(llr)
    for frame in range(2):
        inputs, coded = _plain_bcjr(code, llr[frame])
        assert np.allclose(information[frame], inputs[: -code.memory], atol=5e-3)
        assert np.allclose(extrinsic[frame], coded, atol=5e-3)


@pytest.mark.parametrize("scale", [8, 45, 3000])
def test_sure_llrs_that_contradict_each_other_do_not_underflow(scale):
    code = ConvolutionalCode.from_octal("133,171")
    llr = scale * np.random.default_rng(0).uniform(-4, 4, (3, 120))
    llr[1] = np.abs(llr[1])
    for row, information, extrinsic in zip(llr, *code.decode(llr), strict=True):
        inputs, coded = _plain_bcjr(code, row)
        assert np.allclose(information, inputs[: -code.memory], atol=1e-4 * scale)
        assert np.allclose(extrinsic, coded, atol=1e-4 * scale)
