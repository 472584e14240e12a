"""Bounds on channel estimation: Cramer-Rao's, and the error of Karami and Shiva's tracker."""

import numpy as np

from dsp.arrays import Array, hermitian
from dsp.errors import SetupError


def _inverse_trace(sent: Array) -> Array:
    return np.einsum("...ii->...", np.linalg.inv(hermitian(sent) @ sent)).real


def known_symbol_bound(sent: Array, rx: int, noise_variance: float) -> Array:
    """Return the least ``E |H_hat - H|^2``, summed over the paths, when `sent` is all known.

    >>> float(known_symbol_bound(np.eye(2), rx=3, noise_variance=0.5))
    3.0

    Args:
        sent: ``[..., use, tx]``.
    """
    return noise_variance * rx * _inverse_trace(sent)


def conditional_bound(sent: Array, known_uses: Array, rx: int, noise_variance: float) -> Array:
    """Return the same bound when the other symbols are unknown complex numbers.

    With none known the Fisher matrix is singular, since ``H x = (H T)(T^-1 x)``. Unknown symbols
    inform only the ``rx - tx`` directions outside the channel's span.
    """
    tx = sent.shape[-1]
    if rx < tx or len(known_uses) < tx:
        raise SetupError(f"this bound needs at least {tx} receive antennas and {tx} known uses")
    inside = tx * _inverse_trace(sent[..., known_uses, :])
    return noise_variance * (inside + (rx - tx) * _inverse_trace(sent))


def tracking_error(alpha: complex, noise_variance: float, tx: int, uses: int) -> Array:
    """Return `dd-ml`'s error variance for one path after each of `uses` known uses."""
    kept, predicted = abs(alpha) ** 2, 1.0
    errors = np.empty(uses)
    for use in range(uses):
        errors[use] = predicted * (1 - predicted / (tx * (noise_variance + predicted)))
        predicted = kept * errors[use] + 1 - kept
    return errors


def steady_tracking_error(alpha: complex, noise_variance: float, tx: int) -> tuple[float, float]:
    """Return the limits of `tracking_error`: just before a use, and just after it."""
    kept = abs(alpha) ** 2
    drive = 1 - kept
    square, linear = drive + kept / tx, drive * (1 - noise_variance)
    predicted = (linear + np.sqrt(linear**2 + 4 * square * drive * noise_variance)) / (2 * square)
    return float(predicted), float((predicted - drive) / kept)
