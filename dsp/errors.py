"""The error that `dsp` raises for parameters that cannot work."""


class SetupError(ValueError):
    """Parameters that cannot work. The message names the cause and the remedy."""
