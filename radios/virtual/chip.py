"""The transceiver chip's control device, with the real driver's limits and quirks."""

import errno
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from radios.virtual.tree import Attribute, Channel, Device, constant, refusal

REFERENCE_HZ = 40_000_000
_SLOWEST_UNFILTERED = 2_083_333
_GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_TRACKERS = ("quadrature_tracking_en", "rf_dc_offset_tracking_en", "bb_dc_offset_tracking_en")


@dataclass(frozen=True)
class Limits:
    """What differs between the parts, in hertz."""

    rx_lo: tuple[int, int] = (70_000_000, 6_000_000_000)
    tx_lo: tuple[int, int] = (46_875_001, 6_000_000_000)
    bandwidth: int = 56_000_000
    sample_rate: int = 61_440_000
    tunable_reference: bool = True


def number(text: str) -> float:
    """Parse a written value, which may carry the unit that it was read with."""
    try:
        value = float(text.removesuffix("dB"))
    except ValueError:
        raise refusal() from None
    if not math.isfinite(value):
        raise refusal()
    return value


def within(text: str, low: float, high: float) -> float:
    if not low <= (value := number(text)) <= high:
        raise refusal()
    return value


def one_of(*choices: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if text not in choices:
            raise refusal()
        return text

    return check


def flag(text: str) -> int:
    return int(within(text, 0, 1))


def stored(
    state: dict[str, Any], key: str, parse: Callable[[str], Any], form: str = "{}"
) -> Attribute:
    """Return an attribute that keeps its value in ``state[key]``."""
    return Attribute(lambda: form.format(state[key]), lambda text: state.update({key: parse(text)}))


def register_access(registers: dict[int, int], write_clears: tuple[int, ...] = ()) -> Attribute:
    """Return ``direct_reg_access``: write an address and read, or write an address and a value."""
    selected = [0]

    def write(text: str) -> None:
        try:
            selected[0], *values = (int(word, 0) for word in text.split())
        except ValueError:
            raise refusal() from None
        for value in values:
            old = registers.get(selected[0], 0)
            registers[selected[0]] = old & ~value if selected[0] in write_clears else value

    return Attribute(lambda: hex(registers.get(selected[0], 0)), write)


class Chip:
    """Settings in `state`, and the IIO `device` that guards them."""

    def __init__(self, name: str, streams: int, limits: Limits) -> None:
        self.streams, self._limits = streams, limits
        self.registers: dict[int, int] = {}
        self._sync_steps: list[int] = []
        self._synchronised_at: tuple[object, ...] = ()
        self.state: dict[str, Any] = {
            "sample_rate": 30_720_000,
            "fir_enabled": 0,
            "fir_decimation": 0,
            "rx_lo": 2_400_000_000,
            "tx_lo": 2_450_000_000,
            "rx_powerdown": 0,
            "tx_powerdown": 0,
            "rx_bandwidth": 18_000_000,
            "tx_bandwidth": 18_000_000,
            "ensm_mode": "fdd",
            "calib_mode": "auto",
            "xo_correction": REFERENCE_HZ,
            "loopback": 0,
            **dict.fromkeys(_TRACKERS, 1),
        }
        for stream in range(streams):
            self.state |= {f"mode{stream}": "slow_attack", f"rx_gain{stream}": 71.0}
            self.state[f"tx_gain{stream}"] = -10.0
        self.device = Device(name, self._channels(), self._attributes(), self._debug())

    @property
    def rx_gain_range(self) -> tuple[int, int]:
        frequency = self.state["rx_lo"]
        return (-1, 73) if frequency <= 1.3e9 else (-3, 71) if frequency <= 4e9 else (-10, 62)

    @property
    def _timing(self) -> tuple[object, ...]:
        return tuple(self.state[key] for key in ("sample_rate", "fir_enabled", "rx_lo", "tx_lo"))

    @property
    def synchronised(self) -> bool:
        """Whether the multichip sequence has run since the rate or an oscillator last changed."""
        return self._synchronised_at == self._timing

    def _sync_step(self, text: str) -> None:
        if self.state["ensm_mode"] == "alert":
            self._sync_steps = [*self._sync_steps[-5:], int(within(text, 0, 5))]
            if self._sync_steps == [*range(6)]:
                self._synchronised_at = self._timing

    @property
    def _rate_range(self) -> tuple[int, int]:
        decimation = self.state["fir_decimation"] if self.state["fir_enabled"] else 1
        return _SLOWEST_UNFILTERED // decimation, self._limits.sample_rate

    def _enable_fir(self, text: str) -> int:
        enable = flag(text)
        possible = (
            self.state["fir_decimation"]
            if enable
            else (self.state["sample_rate"] >= _SLOWEST_UNFILTERED)
        )
        if not possible:
            raise refusal()
        return enable

    def _load_fir(self, text: str) -> int:
        if not (match := re.search(r"\bDEC ([124])\b", text)):
            raise refusal()
        return int(match[1])

    def _path_rates(self, names: str) -> str:
        rate = self.state["sample_rate"]
        decimation = self.state["fir_decimation"] if self.state["fir_enabled"] else 1
        factors = (64 * decimation, 8 * decimation, 4 * decimation, 2 * decimation, decimation, 1)
        return " ".join(f"{n}:{rate * f}" for n, f in zip(names.split(), factors, strict=True))

    def _set_rx_gain(self, stream: int, text: str) -> float:
        if self.state[f"mode{stream}"] != "manual":
            raise refusal(errno.EOPNOTSUPP)
        low, high = self.rx_gain_range
        return float(max(int(within(text, -math.inf, high)), low))

    def _shared(self, side: str) -> dict[str, Attribute]:
        def clamp(text: str) -> int:
            advertised = 40_000_000 if side == "tx" else 56_000_000
            return int(min(max(number(text), 200_000), self._limits.bandwidth, advertised))

        return {
            "sampling_frequency": stored(
                self.state, "sample_rate", lambda text: int(within(text, *self._rate_range))
            ),
            "sampling_frequency_available": Attribute(
                lambda: "[{} 1 {}]".format(*self._rate_range)
            ),
            "rf_bandwidth": stored(self.state, f"{side}_bandwidth", clamp),
            "rf_bandwidth_available": constant(f"[200000 1 {40 if side == 'tx' else 56}000000]"),
        }

    def _receiver(self, stream: int) -> Channel:
        state = self.state
        attributes = {
            "gain_control_mode": stored(state, f"mode{stream}", one_of(*_GAIN_MODES)),
            "gain_control_mode_available": constant(" ".join(_GAIN_MODES)),
            "hardwaregain": stored(
                state, f"rx_gain{stream}", lambda text: self._set_rx_gain(stream, text), "{:f} dB"
            ),
            "hardwaregain_available": Attribute(lambda: "[{} 1 {}]".format(*self.rx_gain_range)),
            **{name: stored(state, name, flag) for name in _TRACKERS},
        }
        return Channel(f"voltage{stream}", False, attributes | self._shared("rx"))

    def _transmitter(self, stream: int) -> Channel:
        def quarter_steps(text: str) -> float:
            return round(4 * within(text, -89.75, 0)) / 4

        attributes = {
            "hardwaregain": stored(self.state, f"tx_gain{stream}", quarter_steps, "{:f} dB"),
            "hardwaregain_available": constant("[-89.750000 0.250000 0.000000]"),
        }
        return Channel(f"voltage{stream}", True, attributes | self._shared("tx"))

    def _oscillator(self, index: int, side: str, limits: tuple[int, int]) -> Channel:
        attributes = {
            # The driver stores the frequency halved.
            "frequency": stored(
                self.state, f"{side}_lo", lambda text: int(within(text, *limits)) // 2 * 2
            ),
            "frequency_available": constant("[{} 1 {}]".format(*limits)),
            "powerdown": stored(self.state, f"{side}_powerdown", flag),
        }
        return Channel(f"altvoltage{index}", True, attributes, f"{side.upper()}_LO")

    def _channels(self) -> list[Channel]:
        fir = stored(self.state, "fir_enabled", self._enable_fir)
        return [
            *map(self._receiver, range(self.streams)),
            *map(self._transmitter, range(self.streams)),
            self._oscillator(0, "rx", self._limits.rx_lo),
            self._oscillator(1, "tx", self._limits.tx_lo),
            Channel("out", False, {"voltage_filter_fir_en": fir}),
            Channel("temp0", False, {"input": constant(41228)}),
        ]

    def _attributes(self) -> dict[str, Attribute]:
        state = self.state
        pull = 8000 if self._limits.tunable_reference else 0
        low, high = REFERENCE_HZ - pull, REFERENCE_HZ + pull
        return {
            "filter_fir_config": stored(state, "fir_decimation", self._load_fir, "FIR Rx: 128,{0}"),
            "rx_path_rates": Attribute(lambda: self._path_rates("BBPLL ADC R2 R1 RF RXSAMP")),
            "tx_path_rates": Attribute(lambda: self._path_rates("BBPLL DAC T2 T1 TF TXSAMP")),
            "ensm_mode": stored(state, "ensm_mode", one_of("sleep", "wait", "alert", "fdd")),
            "calib_mode": stored(state, "calib_mode", one_of("auto", "manual")),
            "xo_correction": stored(state, "xo_correction", lambda t: int(within(t, low, high))),
            "xo_correction_available": constant(f"[{low} 1 {high}]"),
            "multichip_sync": Attribute(lambda: "", self._sync_step),
        }

    def _debug(self) -> dict[str, Attribute]:
        return {
            "loopback": stored(self.state, "loopback", lambda text: int(within(text, 0, 2))),
            "direct_reg_access": register_access(self.registers),
        }
