"""Fine timing and carrier offset, from the preamble."""

from collections.abc import Callable, Sequence

import numpy as np

from dsp.arrays import Array
from dsp.modulation import Pulse
from dsp.synchronisation.preamble import Fit, Preamble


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
) -> tuple[Array, Array]:
    """Return better `starts` and `cfo`, after one round for each of the shrinking `steps`.

    A step is in symbols for the timing, and in resolution cells for the carrier. The timing fit
    lets the channel move, or fast fading would pass for a timing error.
    """
    starts, cfo = starts.astype(float), cfo.astype(float)
    terms = int(np.clip(preamble.uses // (5 * preamble.tx), 1, min(4, preamble.most_terms)))

    def delayed(samples: float) -> Fit:
        return preamble.fit(hear(iq, pulse, starts + samples, cfo, preamble.uses), cfo, terms)

    def shifted(cycles: float) -> Fit:
        return preamble.fit(hear(iq, pulse, starts, cfo + cycles, preamble.uses), cfo + cycles)

    for step in steps:
        starts += _descend(delayed, step * pulse.samples_per_symbol)
        cfo += _descend(shifted, step / preamble.uses)
    return starts, cfo
