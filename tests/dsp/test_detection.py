from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from support import gaussian

from dsp import SetupError
from dsp.detection import Blocks, EnumeratingDetector, LinearDetector
from dsp.modulation import Constellation
from dsp.spacetime import named_scheme

SEEDS = st.integers(0, 999)


def case(name, tx, modulation, rx, seed=0, noise=0.3, count=70, still=False):
    rng = np.random.default_rng(seed)
    scheme, constellation = named_scheme(name, tx), Constellation.named(modulation)
    bits = rng.integers(0, 2, (count, scheme.symbols * constellation.bits))
    channel = gaussian(rng, count, 1 if still else scheme.uses, rx, scheme.tx)
    channel = np.broadcast_to(channel, (count, scheme.uses, rx, scheme.tx))
    heard = np.einsum("burt,but->bur", channel, scheme.encode(constellation.map(bits)))
    heard = heard + np.sqrt(noise) * gaussian(rng, *heard.shape)
    return scheme, constellation, Blocks(heard, channel, noise, rng.uniform(0, 0.2, count)), bits


def marginals(metrics, labels, exact):
    combine = logsumexp if exact else np.max
    sides = [[combine(metrics[..., bit == v], axis=-1) for bit in labels.T] for v in (0, 1)]
    return np.moveaxis(np.subtract(*sides), 0, -1)


def brute_force(scheme, constellation, blocks, priors, exact, aware=False):
    labels = np.array(list(product((0, 1), repeat=priors.shape[1])))
    symbols = constellation.map(labels)
    guesses = np.einsum("burt,cut->bcur", blocks.channel, scheme.encode(symbols))
    distance = np.sum(np.abs(blocks.received[:, None] - guesses) ** 2, axis=(2, 3))
    widening = np.outer(blocks.error_variance, np.mean(np.abs(symbols) ** 2, axis=1))
    variance = blocks.noise_variance + aware * widening
    metrics = -distance / variance - blocks.received[0].size * np.log(variance) - priors @ labels.T
    return np.clip(marginals(metrics, labels, exact) - priors, -100, 100)


SMALL = [
    ("mux", 1, "64qam", 1),
    ("mux", 2, "16qam", 2),
    ("mux", 3, "8psk", 2),
    ("mux", 8, "bpsk", 8),
    ("alamouti", 2, "16qam-sp", 1),
    ("ostbc3", 3, "qpsk", 2),
]


@given(st.sampled_from(SMALL), SEEDS, st.booleans(), st.booleans())
def test_enumeration_matches_brute_force(setup, seed, exact, aware):
    scheme, constellation, blocks, bits = case(*setup, seed)
    priors = 3 * np.random.default_rng(seed).normal(size=bits.shape)
    llr = EnumeratingDetector(scheme, constellation, exact, aware).detect(blocks, priors)
    expected = brute_force(scheme, constellation, blocks, priors, exact, aware)
    assert np.allclose(llr, expected, atol=1e-3)


@given(st.sampled_from([(1, 1), (2, 2), (3, 5), (8, 8)]), st.sampled_from(["zf", "mmse"]), SEEDS)
def test_linear_detectors_match_the_textbook_filters(size, kind, seed):
    tx, rx = size
    scheme, constellation, blocks, _ = case("mux", tx, "16qam", rx + (kind == "zf"), seed)
    h = blocks.channel[:, 0] / np.sqrt(tx)
    adjoint = h.conj().swapaxes(1, 2)
    weights = np.linalg.solve(adjoint @ h + (kind == "mmse") * 0.3 * np.eye(tx), adjoint)
    gain = np.einsum("bii->bi", weights @ h).real
    symbols = (weights @ blocks.received[:, 0, :, None])[..., 0] / gain
    variance = 1 / gain - 1 if kind == "mmse" else 0.3 * np.sum(np.abs(weights) ** 2, axis=2)
    metrics = -(np.abs(symbols[..., None] - constellation.points) ** 2) / variance[..., None]
    expected = marginals(metrics, constellation.labels, exact=True).reshape(len(h), -1)
    detector = LinearDetector(scheme, constellation, kind, exact=True)
    assert np.allclose(detector.equalise(blocks), symbols, atol=5e-3)
    assert np.allclose(detector.detect(blocks), np.clip(expected, -100, 100), atol=5e-3, rtol=1e-3)


@pytest.mark.parametrize("name", ["alamouti", "ostbc3", "ostbc4", "ostbc3-half", "ostbc4-half"])
def test_the_combiner_is_maximum_likelihood_on_a_still_channel(name):
    scheme, constellation, blocks, bits = case(name, None, "qpsk", 2, still=True, noise=2.0)
    expected = brute_force(scheme, constellation, blocks, np.zeros(bits.shape), exact=False)
    llr = LinearDetector(scheme, constellation, "matched").detect(blocks)
    assert np.allclose(llr, expected, atol=1e-3)


def test_an_impossible_search_is_refused_at_once():
    with pytest.raises(SetupError, match=r"16,777,216 candidates.*use the detector"):
        EnumeratingDetector(named_scheme("mux", 4), Constellation.named("64qam"))


def test_wrong_shapes_never_reach_a_kernel():
    _, constellation, blocks, _ = case("mux", 2, "qpsk", 2)
    with pytest.raises(ValueError, match="needs samples"):
        LinearDetector(named_scheme("mux", 3), constellation).detect(blocks)
