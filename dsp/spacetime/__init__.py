"""Space-time schemes."""

from dsp.spacetime.catalogue import SCHEMES, named_scheme
from dsp.spacetime.linear import LinearScheme

__all__ = ["SCHEMES", "LinearScheme", "named_scheme"]
