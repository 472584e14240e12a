"""Stacks ``[..., n, n]`` of small matrices. For two antennas LAPACK is mostly overhead."""

import numpy as np

from dsp.arrays import Array, power


def _entries(matrices: Array) -> list[Array]:
    return [matrices[..., row, column].astype(np.complex128) for row, column in np.ndindex(2, 2)]


def _assembled(entries: list[Array], dtype: type) -> Array:
    matrices: Array = np.empty((*np.shape(entries[0]), 2, 2), dtype)
    for place, entry in zip(np.ndindex(2, 2), entries, strict=True):
        matrices[..., *place] = entry
    return matrices


def inverse(matrices: Array) -> Array:
    """Return the inverses, as complex64."""
    if matrices.shape[-1] != 2:
        found = 1 / matrices if matrices.shape[-1] == 1 else np.linalg.inv(matrices)
        return found.astype(np.complex64)
    a, b, c, d = _entries(matrices)
    scale = 1 / (a * d - b * c)
    return _assembled([d * scale, -b * scale, -c * scale, a * scale], np.complex64)


def log_determinant(covariance: Array) -> Array:
    """Return ``[...]``, the logarithm of each determinant's magnitude."""
    if covariance.shape[-1] == 1:
        return np.log(np.abs(covariance[..., 0, 0]))
    if covariance.shape[-1] > 2:
        return np.linalg.slogdet(covariance)[1]
    a, b, c, d = _entries(covariance)
    return np.log(np.abs(a * d - b * c) + 1e-300)


def eigen(covariance: Array) -> tuple[Array, Array]:
    """Return the ascending eigenvalues of Hermitian matrices, and the eigenvectors as columns."""
    if covariance.shape[-1] != 2:
        return np.linalg.eigh(covariance)
    a, b, _, d = _entries(covariance)
    middle, half, size = (a + d).real / 2, (a - d).real / 2, np.abs(b)
    radius, angle = np.hypot(half, size), np.arctan2(size, half) / 2
    cosine, sine = np.cos(angle), np.sin(angle) * np.where(size > 0, b / (size + 1e-300), 1)
    values = np.stack([middle - radius, middle + radius], axis=-1)
    return values, _assembled([-sine, cosine, cosine, sine.conj()], np.complex128)


def whitening(covariance: Array) -> Array:
    """Return the lower triangular ``W`` with ``W covariance W^H = I``, as complex64."""
    loading = 1e-6 * np.einsum("...rr->...", covariance).real + 1e-30
    if covariance.shape[-1] != 2:
        loaded = covariance + loading[..., None, None] * np.eye(covariance.shape[-1])
        return inverse(np.linalg.cholesky(loaded))
    a, _, c, d = _entries(covariance)
    first = a.real + loading
    second = (d.real + loading - power(c) / first) ** -0.5
    return _assembled([first**-0.5, 0 * first, -c / first * second, second], np.complex64)
