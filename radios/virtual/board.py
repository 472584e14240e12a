"""A virtual board's devices, and what its transmitter is doing."""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from dsp.arrays import Array
from radios.virtual.chip import REFERENCE_HZ, Chip, Limits, flag, register_access, stored, within
from radios.virtual.tree import Attribute, Channel, Device

STATUS_REGISTER = 0x80000088
_PIECE = 2**14
_AD9363 = (325_000_000, 3_800_000_000)
_MODELS = {
    1: ("Pluto", Limits(_AD9363, _AD9363, bandwidth=20_000_000)),
    2: ("Pluto 2r2t", Limits(sample_rate=30_720_000)),
    4: ("FMCOMMS5", Limits(tunable_reference=False)),
}


def _scan_channels(streams: int, output: bool) -> list[Channel]:
    form = "le:S16/16>>0" if output else "le:S12/16>>0"
    return [Channel(f"voltage{k}", output, scan=(k, form)) for k in range(2 * streams)]


class VirtualBoard:
    """A Pluto with 1 or 2 channels, or an FMCOMMS5 with 4.

    Attributes:
        dac_samples: IQ ``[stream, sample]`` in the open transmit buffer, if any.
        cyclic: Whether that buffer repeats.
        tones_selected: Whether the tone generators drive the DAC while no buffer does.
        hears: The board whose transmitter reaches this one's receiver: at first, itself.
    """

    def __init__(
        self, channels: int, serial: str = "virtual-1", reference_ppm: float = 0.0
    ) -> None:
        model, limits = _MODELS[channels]
        self.channels = channels
        self.identity = {
            "virtual_board": "mimo-testbed",
            "hw_model": f"Virtual {model}",
            "hw_serial": serial,
            "fw_version": "virtual",
        }
        self.hears, self._reference_ppm = self, reference_ppm
        names = ("ad9361-phy", "ad9361-phy-B")[: 1 + (channels > 2)]
        self.chips = [Chip(name, min(channels, 2), limits) for name in names]
        self.dac_samples: Array | None = None
        self.cyclic = False
        self.tones_selected = True
        self.adc_registers: dict[int, int] = {}
        self._tones: list[dict[str, Any]] = [
            {"frequency": 1_000_000, "scale": 0.25, "phase": 0 if index & 2 else 90_000}
            for index in range(4 * channels)
        ]
        tones = [self._tone(index) for index in range(4 * channels)]
        status = {"direct_reg_access": register_access(self.adc_registers, (STATUS_REGISTER,))}
        self.adc = Device(
            "cf-ad9361-A" if channels > 2 else "cf-ad9361-lpc",
            _scan_channels(channels, False),
            debug=status,
        )
        self.dac = Device(
            "cf-ad9361-dds-core-lpc",
            _scan_channels(channels, True) + tones[:8],
            debug={"direct_reg_access": register_access({}, (STATUS_REGISTER,))},
        )
        devices = [*(chip.device for chip in self.chips), self.dac, self.adc]
        if channels > 2:  # all four streams pass through the first chip's devices
            devices += [Device("cf-ad9361-dds-core-B", tones[8:]), Device("cf-ad9361-B", [])]
        self.devices = {f"iio:device{index}": device for index, device in enumerate(devices)}

    def _tone(self, index: int) -> Channel:
        def select(text: str) -> None:
            self.tones_selected = bool(flag(text))

        tone = self._tones[index]
        attributes = {
            "raw": Attribute(lambda: int(self.tones_selected), select),
            "frequency": stored(tone, "frequency", lambda text: int(within(text, 0, 30_720_000))),
            "scale": stored(tone, "scale", lambda text: within(text, -1, 1), "{:f}"),
            "phase": stored(tone, "phase", lambda text: int(within(text, 0, 360_000))),
        }
        name = f"TX{index // 4 + 1}_{'IQ'[index >> 1 & 1]}_F{index % 2 + 1}"
        return Channel(f"altvoltage{index % 8}", True, attributes, name)

    def setting(self, key: str, stream: int = 0) -> Any:
        """Return a setting of the chip that serves `stream`; ``{}`` stands for its index there."""
        return self.chips[stream // 2].state[key.format(stream % 2)]

    @property
    def clock(self) -> float:
        """True frequencies over those that the driver believes it has set."""
        return (
            (1 + 1e-6 * self._reference_ppm) * REFERENCE_HZ / float(self.setting("xo_correction"))
        )

    def per_stream(self, key: str) -> Array:
        return np.array([self.setting(key, stream) for stream in range(self.channels)])

    def dac_output(self, start: int) -> Iterator[Array]:
        """Return the DAC's IQ from the sample `start` on, as the board is set now."""
        samples, cyclic, rate = self.dac_samples, self.cyclic, self.setting("sample_rate")
        tones = [dict(tone) for tone in self._tones] if self.tones_selected else []

        def piece(first: int) -> Array:
            time = np.arange(first, first + _PIECE)
            if samples is not None:
                playing = cyclic | (time - start < samples.shape[1])
                return samples[:, (time if cyclic else time - start) % samples.shape[1]] * playing
            iq = np.zeros((self.channels, _PIECE), np.complex64)
            for index, tone in enumerate(tones):
                cycles = tone["frequency"] / rate * time + tone["phase"] / 360_000
                iq[index // 4] += (
                    tone["scale"] * np.sin(2 * np.pi * cycles) * (1j if index & 2 else 1)
                )
            return iq

        return map(piece, count(start, _PIECE))
