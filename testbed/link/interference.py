"""The interferer that a link file asks the emulator for."""

from pathlib import Path

import numpy as np
from scipy import fft

from dsp import SetupError
from dsp.channel import Interferer, Noise, Recorded, Tone
from radios.files import Hints, open_capture
from testbed.link.model import Link

_TONE_OFFSET = 0.137  # of our bandwidth: well inside it, and on no subcarrier
_LONGEST_CAPTURE = 2**21  # samples that are played


def _recorded(link: Link, offset: float) -> Recorded:
    keys = link.interference
    if keys.capture is None:
        raise SetupError('interference.kind = "capture" needs interference.capture, a file\'s path')
    capture = open_capture(Path(keys.capture), Hints(keys.format, sample_rate=keys.sample_rate))
    if not capture.info.sample_rate:
        raise SetupError(f"{keys.capture} does not say its rate: set interference.sample_rate")
    samples = np.zeros(0, np.complex64)
    for chunk in (chunk for segment in capture.segments() for chunk in segment.chunks):
        samples = np.append(samples, chunk[0])[:_LONGEST_CAPTURE]
        if len(samples) == _LONGEST_CAPTURE:
            break
    # The recorder's own DC was never on the air.
    spectrum = fft.fft(samples.astype(np.complex128) - samples.mean())
    rate = capture.info.sample_rate / link.symbol_rate
    return Recorded(keys.sir_db, offset, spectrum=spectrum, sample_rate=rate)


def interferer(link: Link, bandwidth: float) -> Interferer | None:
    """Return the link's interferer, beside a signal of `bandwidth` cycles per symbol period."""
    keys = link.interference
    offset = (keys.offset_hz or 0) / link.symbol_rate
    match keys.kind:
        case "tone":
            return Tone(keys.sir_db, _TONE_OFFSET * bandwidth if keys.offset_hz is None else offset)
        case "noise":
            return Noise(keys.sir_db, offset, keys.bandwidth / link.symbol_rate)
        case "bursts":
            width = keys.bandwidth / link.symbol_rate
            return Noise(keys.sir_db, offset, width, keys.duty, keys.burst_symbols)
        case "capture":
            return _recorded(link, offset)
    return None
