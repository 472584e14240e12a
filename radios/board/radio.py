"""A board as a radio: it repeats a few frames, and captures them a block at a time."""

from collections.abc import Iterator

import numpy as np

from dsp import SetupError
from dsp.arrays import Array, from_db
from dsp.framing import Payload, Waveform
from radios.board.driver import ADC_BITS, BLOCK_BYTES, Board, Tuning
from radios.interface import CaptureInfo, Radio, Segment

DAC_RMS = from_db(-12) ** 0.5
"""Of each antenna's samples, so that every modulation leaves the board with the same power."""
_LONGEST_CYCLE = 64  # frames
_USUAL_BLOCK = 2**19  # samples: short enough to show progress, and to lose little to a fault
_SPARE_FRAMES = 2  # a block starts anywhere in a frame, and the clocks may differ


def for_dac(iq: Array, rms: float) -> Array:
    """Scale `iq`, of total `rms`, to `DAC_RMS` for each antenna, or less if it would clip."""
    peak = max(np.abs(iq.real).max(), np.abs(iq.imag).max())
    return iq * np.float32(min(DAC_RMS * np.sqrt(len(iq)) / rms, 0.999 / peak))


class BoardRadio(Radio):
    """Measures `frames` frames on `rx` channels of the board at `uri`."""

    def __init__(
        self, uri: str, waveform: Waveform, payload: Payload, frames: int, rx: int, tuning: Tuning
    ) -> None:
        tx, period = waveform.format.tx, waveform.period
        room = BLOCK_BYTES // (4 * max(tx, rx)) // period
        if room <= _SPARE_FRAMES:
            raise SetupError(
                f"a frame of {period:,} samples does not fit {_SPARE_FRAMES + 1} times in a "
                "board's 16 MiB buffer: lower frame.uses or pulse.samples_per_symbol"
            )
        self._period, self._frames, self._rx = period, frames, rx
        self._per_block = max(1, min(room, _USUAL_BLOCK // period) - _SPARE_FRAMES)
        # A multiple of 8 frames suits every DMA alignment.
        wanted = min(_LONGEST_CYCLE, -(-frames // 8) * 8)
        self._cycle = wanted if wanted <= room else room // 8 * 8 or room
        cycle = for_dac(waveform.cycle(payload, self._cycle), waveform.amplitude)
        self._board = Board(uri)
        try:
            self._board.require(max(tx, rx))
            self._board.tune(tuning)
            self._board.transmit(cycle, tuning.tx_gain_db)
            settings = self._board.settings()
        except BaseException:
            self.close()
            raise
        source = "virtual-board" if self._board.virtual else "board"
        self.info = CaptureInfo(
            source, rx, settings["sample_rate"], settings["rx_lo"], ADC_BITS, settings
        )

    def segments(self) -> Iterator[Segment]:
        for first in range(0, self._frames, self._per_block):
            frames = min(self._per_block, self._frames - first)
            samples = (frames + _SPARE_FRAMES) * self._period // 8 * 8
            yield Segment([self._board.capture(self._rx, samples)], samples, frames, self._cycle)

    def close(self) -> None:
        self._board.close()
