"""Whole links, from bits to bits."""

from typing import Any

import numpy as np
from workload import NOISE, Workload, median_seconds

import testbed


def _fast_fading_link() -> testbed.Link:
    keys = {"link.scheme": "mux", "frame.pilots": "none", "channel.model": "block"}
    return testbed.load_link(overrides={**keys, "channel.fade_uses": 1})


def flat_link(frames: int) -> Workload:
    """The output is the BER, about 0.03; the tolerance is 5 deviations of the smallest run."""
    link, snr_db = _fast_fading_link(), float(10 * np.log10(2 / NOISE))

    def work(frames: int) -> Any:
        points = testbed.simulate(link, [snr_db], frames=frames, receivers=["perfect+mmse"])
        return points[0].scores["perfect+mmse"]

    return Workload(
        "simulate, 2x2 qpsk, perfect+mmse",
        "bits/s",
        f"{frames * 400:,}",
        work(frames).bits / median_seconds(lambda: work(frames)),
        np.array([work(10_000).bit_errors.rate]),
        1.2e-3,
        {"kind": "link", "noise": NOISE, "sionna_batch": min(2**17, frames * 400)},
        ("link", NOISE),
    )


def coded_link(receiver: str, interpolation: str, snr_db: float = 7, frames: int = 280) -> Workload:
    """2x2 QPSK on OFDM with LDPC, from bits to bits. The output is the BER."""
    task = {"kind": "ofdm", "spread": 300e-9, "doppler": 0.004, "rate": 5e6, "snr_db": snr_db}
    keys = {"link.waveform": "ofdm", "link.scheme": "mux", "link.code": "ldpc"}
    keys |= {"channel.profile": "tdl-a", "channel.delay_spread": task["spread"]}
    keys |= {"channel.doppler": task["doppler"], "radio.sample_rate": task["rate"]}
    link = testbed.load_link(overrides=keys)

    def work() -> Any:
        return testbed.simulate(link, [snr_db], frames=frames, receivers=[receiver])[0].scores

    score = work()[receiver]
    return Workload(
        f"OFDM with LDPC at {snr_db:g} dB: {receiver}; Sionna's {interpolation} interpolation",
        "bits/s",
        f"{frames} frames",
        score.bits / median_seconds(work, 3),
        np.array([score.bit_errors.rate]),
        0.0,
        {**task, "interpolation": interpolation, "frames": frames, "sionna_batch": 14},
        error_rate=True,
    )
