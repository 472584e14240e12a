"""Fine timing and carrier offset, from the preamble."""

from collections.abc import Callable, Sequence

import numpy as np

from dsp.arrays import Array
from dsp.frames import turned
from dsp.modulation import Pulse
from dsp.synchronisation.preamble import Fit, Preamble

_FINE = 0.1  # a round with such a step that moves less than it leaves nothing to gain


def hear(iq: Array, pulse: Pulse, starts: Array, cfo: Array, uses: int) -> Array:
    """Return `uses` matched-filter outputs from each start; `cfo` is in cycles per use."""
    sps = pulse.samples_per_symbol
    return pulse.match(iq, starts, uses, cfo / sps, sps)


def _descend(fit_at: Callable[[float], Fit], step: float) -> Array:
    """Return the move to the vertex of a parabola through the unexplained share of the energy."""
    below, centre, above = (
        fit.residual / fit.energy for fit in (fit_at(-step), fit_at(0.0), fit_at(step))
    )
    # Dividing by the centre weighs each channel by its own SNR.
    slope = np.sum((above - below) / centre, axis=1) / 2
    curvature = np.sum((above + below - 2 * centre) / centre, axis=1)
    return -step * slope / np.maximum(curvature, np.abs(slope) / 2 + 1e-12)


def refine(
    iq: Array, pulse: Pulse, preamble: Preamble, starts: Array, cfo: Array, steps: Sequence[float]
) -> tuple[Array, Array, Array]:
    """Return better `starts` and `cfo` and what is heard there, after rounds of shrinking `steps`.

    A step is in symbols for the timing, and in resolution cells for the carrier. The timing fit
    lets the channel move, or fast fading would pass for a timing error.
    """
    starts, cfo = starts.astype(float), cfo.astype(float)
    terms = int(np.clip(preamble.uses // (5 * preamble.tx), 1, min(4, preamble.most_terms)))

    def delayed(samples: float) -> Fit:
        return preamble.fit(hear(iq, pulse, starts + samples, cfo, preamble.uses), cfo, terms)

    def shifted(cycles: float) -> Fit:
        # A step is so small against the bandwidth that it may follow the filter.
        return preamble.fit(turned(heard, np.full(len(cfo), -cycles)), cfo + cycles)

    for step in steps:
        delay = _descend(delayed, step * pulse.samples_per_symbol)
        starts += delay
        heard = hear(iq, pulse, starts, cfo, preamble.uses)
        shift = _descend(shifted, step / preamble.uses)
        cfo += shift
        near = np.abs(delay).max() / pulse.samples_per_symbol, np.abs(shift).max() * preamble.uses
        if step <= _FINE and max(near) < step:
            break
    return starts, cfo, turned(heard, -shift)
