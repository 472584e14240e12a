"""One AD936x board: settings, transmission and capture."""

import errno
from contextlib import ExitStack, suppress
from math import gcd
from typing import Any, Self

import numpy as np

from dsp import SetupError
from dsp.arrays import Array
from radios.board.connection import check_uri, load_libraries, talking_to
from radios.board.signals import exit_on_termination, uninterrupted
from radios.board.tuning import Tuning, advertised, check_tuning, require_within
from radios.errors import RadioError

ADC_BITS = 12
BLOCK_BYTES = 16 * 2**20
"""The largest buffer that every board grants."""
QUIETEST_GAIN_DB = -89.75
_PATIENCE = 2.0  # seconds that a reply may take, beyond a block's own time
_TRACKERS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")


def _of_stream(name: str, stream: int) -> str:
    """pyadi-iio's property for a stream; an FMCOMMS5's second chip has its own."""
    return f"{name}{'_chip_b' if stream >= 2 else ''}_chan{stream % 2}"


def _optional(holder: Any, name: str) -> str | None:
    return holder.attrs[name].value if holder is not None and name in holder.attrs else None


def _set_optional(holder: Any, name: str, value: int) -> None:
    if name in holder.attrs:
        holder.attrs[name].value = str(value)


class Board:
    """A connection to a board. Closing it silences any transmission that it began.

    Attributes:
        channels: Streams in each direction, counted on the board rather than taken from its name.
        identity: The context's attributes, such as ``hw_serial``.
    """

    def __init__(self, uri: str) -> None:
        check_uri(uri)
        iio, adi = load_libraries()
        self.uri = uri
        self._transmission: ExitStack | None = None
        self._lost = False
        with talking_to(uri, "reach"):
            # Opened here, because pyadi-iio hides the errno of a failed connection.
            context = iio.Context(uri)
        adc = context.find_device("cf-ad9361-lpc") or context.find_device("cf-ad9361-A")
        self.channels = sum(bool(c.scan_element) for c in adc.channels) // 2 if adc else 0
        if self.channels not in (1, 2, 4) or not context.find_device("ad9361-phy"):
            raise RadioError(f"the device at {uri} is no AD936x board: check the URI")
        self.identity: dict[str, str] = dict(context.attrs)
        adc_name = adc.name
        if self.channels == 4:
            del context, adc  # this class opens its own, and USB admits only one
            self._sdr = adi.FMComms5(uri)
        else:
            self._sdr = (adi.ad9361 if self.channels == 2 else adi.ad9364)(context)
        find = self._sdr.ctx.find_device
        self._adc = find(adc_name)
        self._phys = [
            find(name) for name in ("ad9361-phy", "ad9361-phy-B")[: 1 + (self.channels > 2)]
        ]
        self._wait_up_to(_PATIENCE)

    @property
    def virtual(self) -> bool:
        return "virtual_board" in self.identity

    @property
    def serial(self) -> str | None:
        return self.identity.get("hw_serial")

    def _wait_up_to(self, seconds: float) -> None:
        with talking_to(self.uri, "talk to"):
            self._sdr.ctx.set_timeout(int(1000 * seconds))

    def _set_on_chips(self, name: str, value: int) -> None:
        for suffix in ("", "_chip_b")[: len(self._phys)]:
            setattr(self._sdr, name + suffix, value)

    def require(self, streams: int, side: str) -> None:
        """Refuse more antennas on one `side` of the link than the board has."""
        if streams > self.channels:
            upgrade = ", or on a Pluto rev C or D run testbed board enable-2r2t"
            raise SetupError(
                f"the link needs {streams} channels to {side}, and the board at {self.uri} has "
                f"{self.channels}: use fewer antennas{upgrade if streams == 2 else ''}"
            )

    def tune(self, tuning: Tuning, receives: bool = True, transmits: bool = True) -> None:
        """Check `tuning` and apply it to the sides in use, with manual receive gain."""
        sdr = self._sdr
        with talking_to(self.uri, "configure"):
            check_tuning(self._phys[0], tuning, receives, transmits, self.uri)
            if transmits:
                self.silence()  # or its tone generators would follow the oscillator to our band
            try:
                # Built-in ints only: the wrapper rejects floats and NumPy integers.
                filtered = _optional(self._phys[0].find_channel("out"), "voltage_filter_fir_en")
                if abs(sdr.sample_rate - tuning.sample_rate) > 2 or filtered != "1":
                    sdr.sample_rate = round(tuning.sample_rate)
                for side, used, offset in (
                    ("rx", receives, tuning.rx_offset),
                    ("tx", transmits, 0),
                ):
                    if used:
                        self._set_on_chips(f"{side}_lo", round(tuning.frequency + offset))
                        self._set_on_chips(f"{side}_rf_bandwidth", round(tuning.bandwidth))
            except OSError as error:
                if error.errno != errno.EINVAL:
                    raise
                raise SetupError(
                    f"the board at {self.uri} refused radio.frequency = {tuning.frequency:g} or "
                    f"radio.sample_rate = {tuning.sample_rate:g}. An AD9363 tunes from 325 MHz to "
                    "3.8 GHz, and a Pluto's two channels run at up to 30.72 MS/s."
                ) from None
            if receives:
                for stream in range(self.channels):
                    setattr(sdr, _of_stream("gain_control_mode", stream), "manual")
                for phy, name in ((phy, name) for phy in self._phys for name in _TRACKERS):
                    _set_optional(phy.find_channel("voltage0"), name, int(tuning.tracking))
                if tuning.rx_gain_db is not None:
                    self.set_rx_gain(tuning.rx_gain_db)
            if len(self._phys) == 2:
                self._synchronise_chips()

    def _synchronise_chips(self) -> None:
        """Align the two chips' sample timing. Their carrier phases stay unrelated.

        pyadi-iio skips this when libad9361 is absent, and always after a change of frequency.
        """
        first, second = self._phys
        for register in (0x6, 0x7):
            second.reg_write(register, first.reg_read(register))
        modes = [phy.attrs["ensm_mode"].value for phy in self._phys]
        try:
            for phy in self._phys:
                phy.attrs["ensm_mode"].value = "alert"
            for stage in range(6):
                for phy in (second, first):
                    # Older drivers keep this among the debug attributes.
                    table = phy.attrs if "multichip_sync" in phy.attrs else phy.debug_attrs
                    table["multichip_sync"].value = str(stage)
        finally:
            for phy, mode in zip(self._phys, modes, strict=True):
                phy.attrs["ensm_mode"].value = mode

    @property
    def rx_gain_range(self) -> tuple[float, float]:
        """In decibels, at the present frequency. If the board does not say, what all bands take."""
        with talking_to(self.uri, "read the settings of"):
            return advertised(self._phys[0].find_channel("voltage0"), "hardwaregain") or (-1, 62)

    def set_rx_gain(self, gain_db: float) -> None:
        require_within("rx_gain_db", gain_db, self.rx_gain_range, self.uri)
        with talking_to(self.uri, "configure"):
            for stream in range(self.channels):
                setattr(self._sdr, _of_stream("rx_hardwaregain", stream), round(gain_db))

    def settings(self) -> dict[str, Any]:
        """Return what the board says of itself now. What it lacks is None."""
        sdr, phy = self._sdr, self._phys[0]

        def each(name: str) -> list[Any]:
            return [getattr(sdr, _of_stream(name, stream)) for stream in range(self.channels)]

        with talking_to(self.uri, "read the settings of"):
            millidegrees = _optional(phy.find_channel("temp0"), "input")
            reference = _optional(phy, "xo_correction")
            loops = {name: _optional(phy.find_channel("voltage0"), name) for name in _TRACKERS}
            return {
                "uri": self.uri,
                "channels": self.channels,
                "model": self.identity.get("hw_model"),
                "serial": self.serial,
                "firmware": self.identity.get("fw_version"),
                "temperature_c": None if millidegrees is None else int(millidegrees) / 1000,
                "reference_hz": None if reference is None else int(reference),
                "sample_rate": sdr.sample_rate,
                "rx_lo": sdr.rx_lo,
                "tx_lo": sdr.tx_lo,
                "rx_bandwidth": sdr.rx_rf_bandwidth,
                "tx_bandwidth": sdr.tx_rf_bandwidth,
                "gain_control": each("gain_control_mode"),
                "rx_gain_db": each("rx_hardwaregain"),
                "tx_gain_db": each("tx_hardwaregain"),
                "tracking": {name: text == "1" for name, text in loops.items() if text is not None},
            }

    def transmit(self, iq: Array, gain_db: float | None) -> None:
        """Repeat `iq` ``[tx, sample]``, full scale 1, until `silence`.

        A stream of zeros is muted. With no `gain_db` the samples never reach the antennas.
        """
        if not max(np.abs(iq.real).max(), np.abs(iq.imag).max()) <= 1:
            raise SetupError("the waveform exceeds full scale, and would wrap around in the DAC")
        counts = np.rint(iq * 2047) * 16  # the DAC takes the top 12 of 16 bits
        counts = np.tile(counts, 2 // gcd(2, counts.size))  # DMA moves 8 bytes at a time
        sdr = self._sdr
        self.silence()
        self._transmission = ExitStack()
        self._transmission.enter_context(exit_on_termination())
        with talking_to(self.uri, "transmit on"):
            sdr.tx_enabled_channels = list(range(len(iq)))
            sdr.tx_cyclic_buffer = True
            sdr.tx(list(counts) if len(iq) > 1 else counts[0])
            if gain_db is not None:
                self._power_down(False)
                for stream in np.flatnonzero(counts.any(axis=1)).tolist():
                    setattr(sdr, _of_stream("tx_hardwaregain", stream), float(gain_db))

    def capture(self, channels: int, samples: int) -> Array:
        """Return one fresh, contiguous block ``[channel, sample]``, full scale 1."""
        sdr = self._sdr
        try:
            with talking_to(self.uri, "capture from"):
                self._wait_up_to(_PATIENCE + samples * (2 / sdr.sample_rate + 1e-6 * channels))
                # Queued kernel blocks would be stale, and need not follow on from each other.
                self._adc.set_kernel_buffers_count(1)
                sdr.rx_enabled_channels = list(range(channels))
                sdr.rx_buffer_size = samples
                counts = np.atleast_2d(np.asarray(self._read_block(), np.complex64))
                sdr.rx_destroy_buffer()
                self._wait_up_to(_PATIENCE)
        except RadioError:
            self._lost = True
            raise
        return counts / np.float32(2 ** (ADC_BITS - 1))

    def _read_block(self) -> Any:
        # Opened here to be cancelled on failure, or closing it would wait out a second timeout.
        self._sdr._rx_init_channels()
        buffer = self._sdr._rxbuf
        try:
            return self._sdr.rx()
        except OSError:
            buffer.cancel()
            raise

    def loop_back(self, enabled: bool) -> None:
        """Return the transmit samples to the receiver digitally, or stop doing so."""
        with talking_to(self.uri, "configure"):
            self._set_on_chips("loopback", int(enabled))  # never 2, which retransmits what is heard

    def _power_down(self, down: bool) -> None:
        for phy in self._phys:
            _set_optional(phy.find_channel("altvoltage1", True), "powerdown", int(down))

    def silence(self) -> None:
        """Stop transmitting. A closed buffer alone leaves the tone generators and the LO on."""
        sdr = self._sdr
        with uninterrupted(), talking_to(self.uri, "silence"):
            for stream in range(self.channels):
                setattr(sdr, _of_stream("tx_hardwaregain", stream), QUIETEST_GAIN_DB)
            sdr.dds_scales = [0] * (4 * self.channels)
            sdr.tx_destroy_buffer()
            self._power_down(True)
        self._end_transmission()

    def _end_transmission(self) -> None:
        if self._transmission:
            self._transmission.close()
        self._transmission = None

    def _disconnect(self) -> None:
        # Buffers go before the context. Cancelled, they do not wait for a board that is gone.
        for name in ("_rxbuf", "_txbuf"):
            if buffer := getattr(self._sdr, name, None):
                buffer.cancel()
        self._sdr.rx_destroy_buffer()
        self._sdr.tx_destroy_buffer()
        self._sdr = self._adc = None
        self._phys = []

    def close(self) -> None:
        """Silence the board if this connection transmits; over a new one, if this one is lost."""
        if self._sdr is None:
            return
        if self._transmission and not self._lost:
            with suppress(RadioError):
                self.silence()
        self._disconnect()
        if self._transmission:
            self._end_transmission()
            try:
                with Board(self.uri) as again:
                    again.silence()
            except RadioError:
                raise RadioError(
                    f"the board at {self.uri} stopped answering, and MAY STILL BE TRANSMITTING: "
                    "check its cable, and switch it off and on again."
                ) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
