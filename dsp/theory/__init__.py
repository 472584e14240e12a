"""Closed forms and bounds to hold results against."""

from dsp.theory.bounds import (
    conditional_bound,
    known_symbol_bound,
    steady_tracking_error,
    tracking_error,
)
from dsp.theory.error_rates import awgn_ber, mrc_ber, ostbc_ber, zero_forcing_ber
from dsp.theory.outage import mmse_outage

__all__ = [
    "awgn_ber",
    "conditional_bound",
    "known_symbol_bound",
    "mmse_outage",
    "mrc_ber",
    "ostbc_ber",
    "steady_tracking_error",
    "tracking_error",
    "zero_forcing_ber",
]
