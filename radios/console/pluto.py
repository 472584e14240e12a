"""What we ask a Pluto over its console."""

import re
import time
from contextlib import suppress
from typing import Any, Self

from dsp import SetupError
from radios.board.connection import pluto_ports
from radios.console.shell import Shell
from radios.errors import RadioError

TWO_CHANNELS = {
    "attr_name": "compatible",
    "attr_val": "ad9361",
    "compatible": "ad9361",
    "mode": "2r2t",
}
"""The boot variables that turn on the second transmitter and receiver."""
FACTORY_PASSWORD = "analog"  # published by the maker


def find_port() -> str:
    """Return the console of the one Pluto on USB."""
    ports = pluto_ports()
    if not ports:
        raise RadioError("no Pluto is attached by USB: plug one in, or give --port or --radio")
    if len(ports) > 1:
        names = ", ".join(f"{port.device} (serial {port.serial_number})" for port in ports)
        raise SetupError(f"several Plutos are attached: choose one with --port. They are {names}")
    return str(ports[0].device)


class PlutoConsole:
    """A logged-in console. `timeout` is the seconds to wait for each answer."""

    def __init__(self, port: str, password: str | None = None, timeout: float = 10.0) -> None:
        self._password, self._timeout = password or FACTORY_PASSWORD, timeout
        self._usb_serial = next((p.serial_number for p in pluto_ports() if p.device == port), None)
        self._shell = Shell(port, timeout)
        try:
            self._shell.log_in("root", self._password)
        except BaseException:
            self._shell.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._shell.close()

    def _first(self, pattern: str, command: str) -> str | None:
        match = re.search(pattern, self._shell.run(command), re.MULTILINE)
        return match[1].strip() if match else None

    def variables(self) -> dict[str, str | None]:
        """Return the boot variables that decide the channels; None where one is not set."""
        return {name: self._first(f"^{name}=(.*)$", f"fw_printenv {name}") for name in TWO_CHANNELS}

    def channels(self) -> int | None:
        """Count the receive channels that the running system has, if it shows them."""
        listing = self._shell.run("ls /sys/bus/iio/devices/*/scan_elements")
        return len(set(re.findall(r"\bin_voltage(\d+)_en\b", listing))) // 2 or None

    def info(self) -> dict[str, Any]:
        return {
            "port": self._shell.port,
            "model": self._first(r"(Analog Devices[^\n]*?\))", "cat /proc/device-tree/model; echo"),
            "serial": self._first(r"^([0-9a-f]{16,})$", "cat /etc/serial") or self._usb_serial,
            "firmware": self._first(r"^device-fw (\S+)", "cat /opt/VERSIONS"),
            "channels": self.channels(),
            **self.variables(),
        }

    def enable_two_channels(self, boot_time: float = 90.0) -> int | None:
        """Set `TWO_CHANNELS`, reboot, and return the channels counted afterwards."""
        for name, value in TWO_CHANNELS.items():
            self._shell.run(f"fw_setenv {name} {value}")
        if self.variables() != TWO_CHANNELS:
            raise RadioError(
                "the board did not store its boot variables, so it was not rebooted: "
                "update its firmware (v0.39 or later), and try again"
            )
        self._reboot(boot_time)
        channels = self.channels()
        if channels == 1 or self.variables() != TWO_CHANNELS:
            raise RadioError(
                "the board has one channel after the reboot. Only a Pluto rev C or D has two, "
                "and some clones ignore the setting: check the revision, and the firmware "
                "(v0.39 or later)"
            )
        return channels

    def _reboot(self, boot_time: float) -> None:
        self._shell.send("reboot")
        deadline = time.monotonic() + boot_time
        while (left := deadline - time.monotonic()) > 0:
            try:
                # Only a login prompt will do: the old shell prompts once more as it goes down.
                self._shell.wait_for("login", timeout=left, nudge=True)
                self._shell.log_in("root", self._password)
                return
            except RadioError:
                self._shell.close()
                self._reopen(deadline)
        raise RadioError(
            f"the variables are stored, but the board did not come back within {boot_time:g} s: "
            "plug it in again, and check with testbed board info"
        )

    def _reopen(self, deadline: float) -> None:
        """The port vanishes during a reboot, and may return under another name."""
        while time.monotonic() < deadline:
            time.sleep(0.3)
            same = [p.device for p in pluto_ports() if p.serial_number == self._usb_serial]
            with suppress(RadioError):
                self._shell = Shell(same[0] if same else self._shell.port, self._timeout)
                return
