"""The schemes that a link file can name. Rows are channel uses; columns are antennas."""

from collections.abc import Callable

import numpy as np

from dsp.arrays import Array
from dsp.errors import SetupError
from dsp.spacetime.linear import LinearScheme

MAX_ANTENNAS = 8


def _alamouti(s: Array) -> Array:
    return np.array([[s[0], s[1]], [-s[1].conj(), s[0].conj()]])


def _rate_three_quarters(s: Array) -> Array:
    (a, b, c), (a_, b_, c_) = s, s.conj()
    return np.array([[a, b, c, 0], [-b_, a_, 0, c], [-c_, 0, a_, -b], [0, -c_, b_, a]])


def _rate_half(s: Array) -> Array:
    a, b, c, d = s
    real_design = np.array([[a, b, c, d], [-b, a, -d, c], [-c, d, a, -b], [-d, -c, b, a]])
    return np.vstack([real_design, real_design.conj()])


# name: antennas, symbols in a block, codeword
_BLOCK_CODES: dict[str, tuple[int, int, Callable[[Array], Array]]] = {
    "alamouti": (2, 2, _alamouti),
    "ostbc3": (3, 3, _rate_three_quarters),
    "ostbc4": (4, 3, _rate_three_quarters),
    "ostbc3-half": (3, 4, _rate_half),
    "ostbc4-half": (4, 4, _rate_half),
}
SCHEMES = ("mux", *_BLOCK_CODES)


def named_scheme(name: str, tx: int | None = None) -> LinearScheme:
    """Return one of `SCHEMES`. Left out, `tx` is the scheme's own number, or 2 for ``mux``.

    >>> alamouti = named_scheme("alamouti")
    >>> np.round(alamouti.encode(np.array([1, 1j])) * np.sqrt(2)) + 0
    array([[1.+0.j, 0.+1.j],
           [0.+1.j, 1.+0.j]])
    """
    if name == "mux":
        tx = 2 if tx is None else tx
        if not 1 <= tx <= MAX_ANTENNAS:
            raise SetupError(f"mux takes 1 to {MAX_ANTENNAS} transmit antennas, not {tx}")
        return LinearScheme.from_codeword(name, tx, lambda s: s[None, :])
    if name not in _BLOCK_CODES:
        raise SetupError(f"unknown scheme {name!r}; choose from {', '.join(SCHEMES)}")
    antennas, symbols, codeword = _BLOCK_CODES[name]
    if tx not in (None, antennas):
        raise SetupError(
            f"{name} sends from {antennas} antennas, not {tx}: "
            f"set link.tx = {antennas}, or use the scheme mux"
        )
    return LinearScheme.from_codeword(name, symbols, lambda s: codeword(s)[:, :antennas])
