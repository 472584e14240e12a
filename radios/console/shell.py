"""Logging in to a Linux shell on a serial line, and running commands there."""

import errno
import re
import time

import serial

from radios.errors import RadioError

_SETTLE = 0.1  # seconds of quiet after which the last line counts as a prompt
_NUDGE = 1.0  # seconds of quiet without a prompt, after which we press Enter
_NOISE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|\[ *\d+\.\d+\] [^\n]*\n|[\r\0]")
_PROMPTS = {
    "login": re.compile(r"login: ?$"),
    "password": re.compile(r"[Pp]assword: ?$"),
    "shell": re.compile(r"(^|\n)[^#\n]*# $"),
    "boot loader": re.compile(r"(^|\n)\w+> $"),
}


class Shell:
    """A serial line at 115200 8N1. Nothing that it reads or writes is logged."""

    def __init__(self, port: str, timeout: float) -> None:
        self.port, self._timeout = port, timeout
        try:
            self._line = serial.Serial(
                port, 115200, timeout=_SETTLE, write_timeout=timeout, exclusive=True
            )
        except (serial.SerialException, ValueError) as error:
            remedies = {
                errno.EACCES: "Join the group dialout, and log in again.",
                errno.ENOENT: "Check the name and the cable.",
            }
            busy = "Close any terminal program on it, and tell ModemManager to ignore it."
            remedy = remedies.get(getattr(error, "errno", 0), busy)
            raise RadioError(f"cannot open the console {port} ({error}). {remedy}") from None

    def close(self) -> None:
        self._line.close()

    def send(self, text: str) -> None:
        try:
            self._line.write(text.encode() + b"\n")
        except OSError as error:
            raise RadioError(f"the console {self.port} went away ({error})") from None

    def wait_for(
        self, *prompts: str, timeout: float | None = None, nudge: bool = False
    ) -> tuple[str, str]:
        """Read until one of the `prompts` stands last; return its name and all that came."""
        deadline = time.monotonic() + (timeout or self._timeout)
        raw, quiet_since = b"", time.monotonic()
        while time.monotonic() < deadline:
            try:
                more = self._line.read(self._line.in_waiting or 1)
            except OSError as error:
                raise RadioError(f"the console {self.port} went away ({error})") from None
            if more:
                raw, quiet_since = (raw + more)[-65536:], time.monotonic()
                continue
            text = _NOISE.sub("", raw.decode(errors="replace"))
            for name in prompts:
                if _PROMPTS[name].search(text):
                    return name, text
            if nudge and time.monotonic() - quiet_since > _NUDGE:
                self.send("")
                quiet_since = time.monotonic()
        heard = "gave no prompt" if raw else "is silent"
        raise RadioError(
            f"the console {self.port} {heard}. Check that it is the board's port and that the "
            "board has finished booting, or raise --timeout."
        )

    def log_in(self, user: str, password: str) -> None:
        """Reach a shell from wherever the console stands."""
        self.send("")
        prompt, _ = self.wait_for(*_PROMPTS, nudge=True)
        if prompt == "password":  # somebody left a login half done
            self.send("")
            prompt, _ = self.wait_for("login", "shell", nudge=True)
        if prompt == "boot loader":
            raise RadioError(
                f"the board on {self.port} is in its boot loader: switch it off and on"
            )
        if prompt == "login":
            self.send(user)
            if self.wait_for("password", "shell")[0] == "password":
                self.send(password)
                if self.wait_for("login", "shell")[0] == "login":
                    raise RadioError(
                        f"the board on {self.port} refused the password for {user}: "
                        "give the right one in TESTBED_PASSWORD"
                    )

    def run(self, command: str) -> str:
        """Return a command's output, without its echo and the next prompt."""
        self.send(command)
        lines = self.wait_for("shell")[1].split("\n")[:-1]
        return "\n".join(line for line in lines if not line.endswith(command)).strip()
