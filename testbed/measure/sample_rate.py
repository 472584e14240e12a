"""Noticing that a capture has another sample rate than it is read at.

A short preamble is still found at a rate that is some percent off, with a believable SNR, and the
body is then noise. So the rate is measured, and tried on the samples before it is offered. The
trial is an F-test on the two squared EVMs.

The rate comes from the line in the signal's power, or on OFDM that of the prefixes, within 12% of
the link's. It is tried if it is more than 220 ppm off, and drifts a frame by a tenth of a symbol.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import fdtri

from dsp.arrays import Array
from dsp.framing import Payload
from dsp.synchronisation.ofdm.symbol_period import prefix_period
from dsp.synchronisation.sfo import MAX_CLOCK_ERROR
from dsp.synchronisation.single_carrier.symbol_rate import symbol_period
from radios.files import CaptureFile, Hints, open_array
from testbed.link import Link
from testbed.link.loading import link_from_keys
from testbed.measure.board_feed import rate_step
from testbed.measure.pipeline import Measurer
from testbed.measure.results import Measurement

_SHORTEST, _LONGEST = 2**15, 2**21  # samples that are tried
_COHERENT_SYMBOLS = (256, 4096)
_HARMLESS_DRIFT = 0.1  # symbols in a frame
_CLEARLY_BETTER = 0.95  # in EVM, however long the trial
_FALSE_ALARMS = 1e-4
_AS_GOOD = 1.01


def roundest(rate: float, tolerance: float) -> float:
    """Return the rate with the fewest digits that lies within the share `tolerance` of `rate`.

    >>> roundest(1024317.0, 1e-3)
    1024000.0
    """
    rounded = (float(f"{rate:.{digits}g}") for digits in range(1, 18))
    return next(each for each in rounded if abs(each / rate - 1) <= tolerance)


def board_link(link: Link, board: CaptureFile) -> Link:
    """Return the `link` as one of its boards would receive it alone."""
    return link_from_keys(link.model_dump(exclude_unset=True), {"link.rx": board.info.channels})


def _excerpt(chunks: Iterable[Array], first: int, length: int) -> Array:
    pieces, place = [], 0
    for chunk in chunks:
        if place + chunk.shape[1] > first:
            pieces.append(chunk[:, max(first - place, 0) : first + length - place])
        if (place := place + chunk.shape[1]) >= first + length:
            break
    return np.hstack(pieces)


def _trial(link: Link, iq: Array, rate: float, payload: Payload | None) -> Measurement:
    measurer = Measurer(link, ["auto"])
    measurer.add(open_array(iq, Hints(sample_rate=rate)), payload, lambda samples: None)
    return measurer.result


def _evm(result: Measurement) -> float:
    return result.scores["auto"].evm_percent or np.inf


def _clearly_better(link: Link, other: Measurement, assumed: Measurement) -> bool:
    if not assumed.frames or len(other.frames) < len(assumed.frames) - 1:
        return False
    # A frame's symbols share the errors of its channel estimate, so only its training counts.
    layout = link.format.layout
    freedom = 2 * len(assumed.frames) * min(len(layout.training_uses), layout.data_uses.size)
    by_chance = fdtri(freedom, freedom, _FALSE_ALARMS) ** 0.5
    return bool(_evm(other) < min(_CLEARLY_BETTER, by_chance) * _evm(assumed))


def _true_rate(
    link: Link, capture: CaptureFile, start: float, payload: Payload | None
) -> float | None:
    """Return the rate at which `capture` decodes clearly better, if there is one."""
    waveform, uses, grid = link.waveform, link.format.layout.uses, link.format.layout.grid
    step = rate_step(capture.info, link)
    expected, assumed = step * waveform.symbol_period, step * link.radio.sample_rate
    length = int(np.clip(3 * step * waveform.duration, _SHORTEST, _LONGEST))
    chunks = (chunk for segment in capture.segments() for chunk in segment.chunks)
    first = max(int(start - 64 * expected), 0)
    iq = _excerpt(chunks, first, length + int(start) - first)
    symbols = int(np.clip(uses, *_COHERENT_SYMBOLS))
    if grid:
        # Other people's frames need not keep the symbols' rhythm from one to the next.
        span = length if link.frame.header else int(step * waveform.duration)
        period = prefix_period(iq[:, max(int(start) - first, 0) :][:, :span], grid, expected)
    else:
        period = symbol_period(iq, expected, symbols) or expected
    ratio = period / expected
    if abs(ratio - 1) < max(0 if grid else _HARMLESS_DRIFT / uses, 1.1 * MAX_CLOCK_ERROR):
        return None
    tolerance = max(0.25 / symbols, MAX_CLOCK_ERROR / 2)
    rates = dict.fromkeys(roundest(ratio * assumed, each) for each in (tolerance, 1e-5))
    for known in dict.fromkeys((payload, None)):  # the payload may be wrong as well
        scores = {rate: _trial(link, iq, rate, known) for rate in rates}
        best = min(scores.values(), key=_evm)
        if _clearly_better(link, best, _trial(link, iq, assumed, known)):
            return next(rate for rate in rates if _evm(scores[rate]) <= _AS_GOOD * _evm(best))
    return None


def _is_sure(link: Link, capture: CaptureFile) -> bool:
    """Whether we sent and recorded `capture` at the rate that it is read at."""
    sent = capture.provenance.get("link", {}).get("radio")
    rate = sent.get("sample_rate") if isinstance(sent, dict) else None
    return rate == link.radio.sample_rate and rate_step(capture.info, link) == 1


def rate_notices(
    link: Link, capture: CaptureFile, starts: Sequence[float | None], payload: Payload | None
) -> list[str]:
    """Return a notice for each of the `capture`'s boards whose rate is wrong.

    Args:
        starts: For each board, the sample at which a frame starts, or None if it found none.
    """
    notices = []
    for board, start in zip(capture.boards, starts, strict=True):
        if start is None or _is_sure(link, board):
            continue
        alone = board_link(link, board) if capture.members else link
        if rate := _true_rate(alone, board, start, payload):
            assumed = rate_step(board.info, link) * link.radio.sample_rate
            remedy = f"Add --sample-rate {rate:.10g}"
            if capture.members:
                remedy += ", or if the boards' rates differ, testbed convert that file with it"
            notices.append(
                "the sample rate is wrong, which spoils these figures and any notice on the "
                f"signal: the symbols in {board.path} fit {rate:,.0f} Hz, and it was read at "
                f"{assumed:,.0f}. {remedy}"
            )
    return notices
