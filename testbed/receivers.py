"""The receivers that a measurement compares."""

from collections.abc import Sequence
from dataclasses import fields

from dsp import SetupError
from dsp.estimation import Options
from dsp.framing import Layout
from dsp.receiver import Receiver, build_receiver
from testbed.link import Link


def build_receivers(link: Link, names: Sequence[str], layout: Layout) -> dict[str, Receiver]:
    """Return each named receiver once, in the order given."""
    if not names or isinstance(names, str):
        raise SetupError('give a list of one or more receivers, such as ["auto"]')
    options = Options(**link.receiver.model_dump(include={f.name for f in fields(Options)}))
    return {
        name: build_receiver(name, link.format, layout, link.link.rx, options) for name in names
    }
