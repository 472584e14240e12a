"""Boards as a radio: one repeats a few frames, and one captures them a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any

from dsp.arrays import Array
from dsp.channel.faults import digitise
from radios.board.bench import Bench
from radios.board.programme import SPARE_FRAMES, Programme
from radios.board.tuning import Tuning
from radios.interface import Radio, Segment

Predistortion = Callable[[Array, dict[str, Any]], Array]
"""Corrects a cyclic buffer, given the boards' settings as read back."""


def send(bench: Bench, iq: Array, tuning: Tuning, predistortion: Predistortion | None) -> None:
    if predistortion:
        iq = digitise(predistortion(iq, bench.settings()), 0, clip=True)
    bench.transmitter.transmit(iq, tuning.tx_gain_db)


class BoardRadio(Radio):
    """Measures `frames` frames on `rx` channels. It takes over `bench`, and closes it."""

    def __init__(
        self,
        bench: Bench,
        programme: Programme,
        frames: int,
        rx: int,
        tuning: Tuning,
        predistortion: Predistortion | None = None,
    ) -> None:
        self._bench, self._programme, self._rx = bench, programme, rx
        self._tuning, self._predistortion = tuning, predistortion
        whole, rest = divmod(frames, programme.block_frames)
        self._blocks = [programme.block_frames] * whole + [rest] * bool(rest)
        self._buffers = programme.buffers(self._blocks)
        try:
            bench.tune(tuning, programme.streams, rx)
            self._send_next()
            if tuning.rx_gain_db is None:
                bench.find_rx_gain(rx)
            self.info = bench.info(rx, tuning)
        except BaseException:
            self.close()
            raise
        self.notices = bench.notices

    def _send_next(self) -> None:
        if self._bench.transmits and (iq := next(self._buffers)) is not None:
            send(self._bench, iq, self._tuning, self._predistortion)

    def segments(self) -> Iterator[Segment]:
        for index, frames in enumerate(self._blocks):
            if index:
                self._send_next()
            samples = (frames + SPARE_FRAMES) * self._programme.waveform.period // 8 * 8
            iq = self._bench.receiver.capture(self._rx, samples)
            yield Segment([iq], samples, frames, self._programme.cycle(frames))

    def close(self) -> None:
        self._bench.close()
