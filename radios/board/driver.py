"""One AD936x board: settings, transmission and capture."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dsp import SetupError
from dsp.arrays import Array
from radios.board.connection import check_uri, load_libraries, talking_to
from radios.errors import RadioError

ADC_BITS = 12
BLOCK_BYTES = 16 * 2**20
"""The largest buffer that every board grants."""
QUIETEST_GAIN_DB = -89.75
_TIMEOUT_MS = 3000


@dataclass(frozen=True)
class Tuning:
    """What to ask of a board. Frequencies and rates are in hertz."""

    sample_rate: float
    frequency: float
    tx_gain_db: float
    rx_gain_db: float
    bandwidth: float


class Board:
    """A connection to a board. Closing it silences any transmission that it began.

    Attributes:
        channels: Streams in each direction, counted on the board rather than taken from its name.
    """

    def __init__(self, uri: str) -> None:
        check_uri(uri)
        iio, adi = load_libraries()
        self.uri = uri
        self._transmitting = False
        with talking_to(uri, "reach"):
            # Opened here, because pyadi-iio hides the errno of a failed connection.
            context = iio.Context(uri)
            context.set_timeout(_TIMEOUT_MS)
        self._phy = context.find_device("ad9361-phy")
        self._adc = context.find_device("cf-ad9361-lpc")
        if self._phy is None or self._adc is None:
            raise RadioError(f"the device at {uri} is no AD936x board: it has no ad9361-phy")
        self.channels = sum(bool(channel.scan_element) for channel in self._adc.channels) // 2
        self._sdr = (adi.ad9361 if self.channels == 2 else adi.ad9364)(context)
        self._identity: dict[str, str] = dict(context.attrs)

    @property
    def virtual(self) -> bool:
        return "virtual_board" in self._identity

    def require(self, streams: int) -> None:
        """Refuse a link with more antennas than the board has."""
        if streams > self.channels:
            raise SetupError(
                f"the link needs {streams} channels, and the board at {self.uri} has "
                f"{self.channels}: lower link.tx and link.rx"
            )

    def tune(self, tuning: Tuning) -> None:
        """Apply `tuning`, with manual receive gain."""
        sdr = self._sdr
        with talking_to(self.uri, "configure"):
            # Built-in ints only: the wrapper rejects floats and NumPy integers.
            sdr.sample_rate = round(tuning.sample_rate)
            sdr.rx_lo = sdr.tx_lo = round(tuning.frequency)
            sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = round(tuning.bandwidth)
            for channel in range(self.channels):
                setattr(sdr, f"gain_control_mode_chan{channel}", "manual")
                setattr(sdr, f"rx_hardwaregain_chan{channel}", float(tuning.rx_gain_db))

    def settings(self) -> dict[str, Any]:
        """Return what the board says of itself now."""
        sdr, channels = self._sdr, range(self.channels)
        with talking_to(self.uri, "read the settings of"):
            return {
                "uri": self.uri,
                "model": self._identity.get("hw_model"),
                "serial": self._identity.get("hw_serial"),
                "firmware": self._identity.get("fw_version"),
                "sample_rate": sdr.sample_rate,
                "rx_lo": sdr.rx_lo,
                "tx_lo": sdr.tx_lo,
                "rx_bandwidth": sdr.rx_rf_bandwidth,
                "tx_bandwidth": sdr.tx_rf_bandwidth,
                "rx_gain_db": [getattr(sdr, f"rx_hardwaregain_chan{k}") for k in channels],
                "tx_gain_db": [getattr(sdr, f"tx_hardwaregain_chan{k}") for k in channels],
            }

    def transmit(self, iq: Array, gain_db: float) -> None:
        """Repeat `iq` ``[tx, sample]``, full scale 1, until `silence`."""
        if max(np.abs(iq.real).max(), np.abs(iq.imag).max()) > 1:
            raise SetupError("the waveform exceeds full scale, and would wrap around in the DAC")
        counts = np.rint(iq * 2047) * 16  # the DAC takes the top 12 of 16 bits
        sdr = self._sdr
        self._transmitting = True
        with talking_to(self.uri, "transmit on"):
            sdr.tx_destroy_buffer()
            sdr.tx_enabled_channels = list(range(len(iq)))
            sdr.tx_cyclic_buffer = True
            sdr.tx(list(counts) if len(iq) > 1 else counts[0])
            self._power_down(False)
            for channel in range(self.channels):
                gain = float(gain_db) if channel < len(iq) else QUIETEST_GAIN_DB
                setattr(sdr, f"tx_hardwaregain_chan{channel}", gain)

    def capture(self, channels: int, samples: int) -> Array:
        """Return one fresh, contiguous block ``[channel, sample]``, full scale 1."""
        sdr = self._sdr
        with talking_to(self.uri, "capture from"):
            # Queued kernel blocks would be stale, and need not follow on from each other.
            self._adc.set_kernel_buffers_count(1)
            sdr.rx_enabled_channels = list(range(channels))
            sdr.rx_buffer_size = samples
            try:
                counts = np.atleast_2d(np.asarray(sdr.rx(), np.complex64))
            finally:
                sdr.rx_destroy_buffer()
        return counts / np.float32(2 ** (ADC_BITS - 1))

    def _power_down(self, down: bool) -> None:
        attributes = self._phy.find_channel("altvoltage1", True).attrs
        if "powerdown" in attributes:
            attributes["powerdown"].value = str(int(down))

    def silence(self) -> None:
        """Stop transmitting. A closed buffer alone leaves the tone generators and the LO on."""
        sdr = self._sdr
        with talking_to(self.uri, "silence"):
            try:
                for channel in range(self.channels):
                    setattr(sdr, f"tx_hardwaregain_chan{channel}", QUIETEST_GAIN_DB)
                sdr.dds_scales = [0] * (4 * self.channels)
            finally:
                sdr.tx_destroy_buffer()
                with suppress(OSError):
                    self._power_down(True)
        self._transmitting = False

    def close(self) -> None:
        if self._transmitting:
            self.silence()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
