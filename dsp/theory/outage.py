"""The outage probability of a linear MMSE receiver."""

import numpy as np

from dsp.arrays import from_db, hermitian, power
from dsp.seeding import complex_normal, generator


def mmse_outage(
    tx: int, rx: int, snr_db: float, rate: float, draws: int = 100_000, seed: int = 0
) -> tuple[float, float]:
    """Return ``P(sum_k log2(1 + SINR_k) < rate)`` on Rayleigh fading, and its standard error.

    The streams are coded jointly. Half the channels are drawn faded as a whole, and weighted
    back, so that the rare outages at low rates are seen.
    """
    snr = from_db(snr_db) / tx
    faded = min(1.0, 2 ** (rate / tx) / (snr * rx))
    channel = complex_normal(generator(seed), (draws, rx, tx)).astype(np.complex128)
    channel[: draws // 2] *= np.sqrt(faded)
    energy = power(channel).sum(axis=(1, 2))
    share = (draws // 2) / draws
    weight = 1 / (1 - share + share * np.exp(energy * (1 - 1 / faded) - rx * tx * np.log(faded)))
    errors = np.linalg.inv(np.eye(tx) + snr * hermitian(channel) @ channel)
    capacity = -np.log2(np.einsum("nii->ni", errors).real).sum(axis=1)
    outages = weight * (capacity < rate)
    return float(outages.mean()), float(outages.std() / np.sqrt(draws))
