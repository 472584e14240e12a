"""Closed forms to hold results against."""

from dsp.theory.error_rates import awgn_ber, mrc_ber, ostbc_ber, zero_forcing_ber

__all__ = ["awgn_ber", "mrc_ber", "ostbc_ber", "zero_forcing_ber"]
