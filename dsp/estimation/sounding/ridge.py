"""Ridge regression on a batch of frames, under noise that may couple the antennas."""

import numpy as np
from scipy.linalg import lapack

from dsp.arrays import Array, hermitian, power


class Posterior:
    """A ridge regression. The antennas ``r`` are coupled by the noise, and the antennas ``k`` not.

    Attributes:
        design: ``[frame, use, column]``.
        mean: ``[frame, column, rx]``.
        residual: ``[frame, use, r, k]``.
        evidence: The samples' log-likelihood, up to a constant.
    """

    def __init__(self, design: Array, samples: Array, precision: Array) -> None:
        (frames, uses, columns), coupled = design.shape, precision.shape[-1]
        self.design, self.precision = design, precision
        adjoint, size = hermitian(design), coupled * columns
        gram = np.zeros((frames, columns, coupled, columns, coupled), np.complex128)
        for r, s in zip(*np.triu_indices(coupled), strict=True):
            gram[:, :, r, :, s] = adjoint @ (design * precision[:, :, r, s, None])
            if s > r:
                gram[:, :, s, :, r] = hermitian(gram[:, :, r, :, s])
        self._factors = _cholesky(gram.reshape(frames, size, size))
        heard = samples.reshape(frames, uses, coupled, -1)
        target = (adjoint @ product(precision, heard).reshape(samples.shape)).reshape(
            frames, size, -1
        )
        mean = [lapack.zpotrs(f, t, lower=1)[0] for f, t in zip(self._factors, target, strict=True)]
        self.mean = np.array(mean, np.complex64).reshape(frames, columns, -1)
        self.residual = heard - (design @ self.mean).reshape(heard.shape)
        misfit = np.vdot(self.residual, product(precision, self.residual).astype(np.complex128))
        determinant = 2 * np.log(np.einsum("fii->fi", self._factors).real).sum()
        self.evidence = -float(misfit.real + power(self.mean).sum() + heard.shape[-1] * determinant)

    def covariance(self) -> Array:
        """Return ``[frame, column, r, column, r]``."""
        lower = np.array([lapack.zpotri(f, lower=1)[0] for f in self._factors], np.complex64)
        frames, _, columns = self.design.shape
        whole = lower + hermitian(np.tril(lower, -1))
        return whole.reshape(frames, columns, self.precision.shape[-1], columns, -1)


def _cholesky(gram: Array) -> Array:
    """Factor ``gram + I``, loaded enough to cover the float32 rounding of its sums."""
    diagonal = np.arange(gram.shape[-1])
    sums, loading = gram[:, diagonal, diagonal].real, 2e-6
    while True:
        gram[:, diagonal, diagonal] = sums * (1 + loading) + 1
        try:
            return np.linalg.cholesky(gram)
        except np.linalg.LinAlgError:
            if (loading := 30 * loading) > 1:
                raise


def product(left: Array, right: Array) -> Array:
    return left * right if left.shape[-1] == 1 else left @ right


def spread(design: Array, covariance: Array) -> Array:
    """Return ``[frame, use, r, r]``: the covariance of `design` times the coefficients."""
    frames, _, coupled = covariance.shape[:3]
    spread = np.empty((frames, design.shape[-2], coupled, coupled), np.complex64)
    for r, s in zip(*np.triu_indices(coupled), strict=True):
        spread[..., r, s] = np.vecdot(
            design, design @ np.ascontiguousarray(covariance[:, :, r, :, s])
        )
        spread[..., s, r] = spread[..., r, s].conj()
    return spread
