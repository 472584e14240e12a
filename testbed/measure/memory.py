"""Refusing, before any work, a frame that cannot fit in memory.

A frame is received whole, so memory grows with its uses, its paths and its samples. Each limit
of a link file fits in 4 GB alone, but their products need not.
"""

import os
import sys
from contextlib import suppress
from pathlib import Path

from dsp import SetupError
from testbed.link import Link

# Measured slopes of the peak, in bytes.
_FOR_A_PATH = 80  # and a use: estimates of the channel, and their copies
_FOR_A_CODED_BIT = 64  # a decoder works on up to 16 frames at once, even if it is given one
_FOR_A_SAMPLE = 24  # and a channel


def needed_bytes(link: Link, samples: int) -> int:
    """Return about what one frame takes, of which so many `samples` are held on each channel."""
    form, rx = link.format, link.link.rx
    return (
        _FOR_A_PATH * form.layout.uses * form.tx * rx
        + _FOR_A_CODED_BIT * form.capacity * bool(form.code)
        + _FOR_A_SAMPLE * samples * rx
    )


def usable_bytes() -> float:
    """Return the machine's memory, or less if a container or ``ulimit -v`` says so."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(address_space - _mapped_bytes())
    with suppress(OSError, ValueError):  # "max" is no limit
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def _mapped_bytes() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
    return 0


def check_memory(link: Link, samples: int = 0) -> None:
    """Raise a `SetupError` if `needed_bytes` exceeds `usable_bytes`."""
    needed = needed_bytes(link, samples)
    if needed < 2**28 or needed <= (usable := usable_bytes()):
        return
    keys = "frame.uses"
    if 2 * needed_bytes(link, 0) < needed:
        keys += ", frame.gap" * (samples > 2 * link.waveform.duration) + ", the samples in a symbol"
    raise SetupError(
        f"one frame of this {link.format.tx} x {link.link.rx} link needs about {needed / 1e9:.1f} "
        f"GB of memory, and {usable / 1e9:.1f} GB can be had: "
        f"lower {keys} or the number of antennas"
    )
