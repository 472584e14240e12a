"""Measured channels on disk: ``.npz`` with ``h`` ``[time, rx, tx]`` and ``t`` in seconds."""

from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from dsp.channel import Trace
from radios.errors import CaptureError

__all__ = ["load_trace"]


def load_trace(path: Path, tx: int, rx: int, uses_per_second: float) -> Trace:
    """Return the trace's first `tx` by `rx` antennas, with its time counted in uses."""
    try:
        with np.load(path, allow_pickle=False) as arrays:
            gains, seconds = arrays["h"].astype(np.complex128), arrays["t"].astype(np.float64)
    except OSError as error:
        raise CaptureError(f"cannot read the trace {path}: {error.strerror or error}") from None
    except (KeyError, ValueError, TypeError, EOFError, BadZipFile):
        raise CaptureError(
            f"{path} is not a trace: it must be an .npz file with h [time, rx, tx] and t in seconds"
        ) from None
    if gains.ndim != 3 or gains.shape[1] < rx or gains.shape[2] < tx:
        raise CaptureError(
            f"{path} has h shaped {gains.shape}, and the link needs [time, {rx}, {tx}] or more "
            "antennas: lower link.rx or link.tx, or use another trace"
        )
    return Trace(gains[:, :rx, :tx], seconds * uses_per_second)
