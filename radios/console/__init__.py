"""A Pluto's serial console."""

from radios.console.pluto import TWO_CHANNELS, PlutoConsole, find_port

__all__ = ["TWO_CHANNELS", "PlutoConsole", "find_port"]
