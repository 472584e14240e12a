"""The work on a group of frames that needs no other group, and so can go to any core."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from dsp.arrays import Array
from dsp.estimation import Estimate, Observation
from dsp.estimation.statistics.spectra import Spectra
from dsp.receiver import Reception
from dsp.synchronisation import read_headers
from testbed.link import Link
from testbed.receivers import plugins
from testbed.receivers.names import Receivers, build_receivers

_NO_ESTIMATE = Estimate(np.empty(0), 0.0, 0.0)


class GroupReceiver:
    """A link's receivers. A worker that is sent one builds them anew, once.

    Args:
        keep_estimates: Whether receptions keep their channel estimates and LLRs, which are bulky.
    """

    def __init__(self, link: Link, names: Receivers, keep_estimates: bool) -> None:
        self._link, self._keep_estimates = link, keep_estimates
        self.receivers = build_receivers(link, names, link.format.layout)
        home = str(Path(plugins.home.get()).resolve())
        self._recipe = link.model_dump_json(), tuple(self.receivers), keep_estimates, home, uuid4()

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, self._recipe

    def __call__(
        self, samples: Array, tail: Array | None, spectra: Spectra | None, with_headers: bool
    ) -> tuple[Array | None, dict[str, Reception]]:
        """Return the headers' soft bits, if any are wanted, and each receiver's work."""
        form = self._link.format
        observation = Observation(samples, form.layout, tail=tail, spectra=spectra)
        receptions = {name: each.receive(observation) for name, each in self.receivers.items()}
        if not self._keep_estimates:
            receptions = {
                n: replace(r, estimate=_NO_ESTIMATE, llr=None) for n, r in receptions.items()
            }
        return read_headers(observation, form) if form.header and with_headers else None, receptions


@lru_cache(maxsize=1)
def _rebuilt(
    keys: str, names: tuple[str, ...], keep_estimates: bool, home: str, identity: object
) -> GroupReceiver:
    with plugins.found_in(home):
        return GroupReceiver(Link.model_validate_json(keys), names, keep_estimates)
