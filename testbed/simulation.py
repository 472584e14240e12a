"""Error rates at symbol level."""

from collections.abc import Sequence

from dsp import SetupError
from dsp.arrays import frames_per_group
from dsp.scoring import Score, score_frames
from dsp.simulation import simulate_group
from testbed.link import Link
from testbed.link.emulation import channel_model
from testbed.progress import Progress, check_frames, silent
from testbed.receivers import build_receivers
from testbed.results import Point


def simulate(
    link: Link,
    snr_db: Sequence[float] | None = None,
    *,
    frames: int = 200,
    receivers: Sequence[str] = ("auto",),
    seed: int = 0,
    progress: Progress = silent,
) -> list[Point]:
    """Send `frames` independent frame bodies through the link's channel at each SNR.

    There is no front end here, so the link's offsets and ``[faults]`` play no part.
    """
    check_frames(frames)
    levels = [link.channel.snr_db] if snr_db is None else [float(level) for level in snr_db]
    if not all(abs(level) <= 200 for level in levels):
        raise SetupError("every SNR must lie between -200 and 200 dB")
    form, channel, payload = link.format, channel_model(link), link.payload(seed)
    chosen = build_receivers(link, receivers, form.body)
    group = frames_per_group(form.body.uses)
    points: list[Point] = []
    for level in levels:
        scores = {name: Score(form.payload_bits) for name in chosen}
        for first in range(0, frames, group):
            numbers = range(first, min(first + group, frames))
            observation, bits = simulate_group(form, channel, payload, level, numbers)
            for name, receiver in chosen.items():
                scores[name].add(score_frames(form, receiver.receive(observation), bits))
            progress(len(points) * frames + numbers.stop, len(levels) * frames)
        points.append(Point(level, scores))
    return points
