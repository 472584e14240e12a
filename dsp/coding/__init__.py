"""Error-correcting codes."""

from dsp.coding.convolutional import ConvolutionalCode
from dsp.coding.interleaved import InterleavedCode

__all__ = ["ConvolutionalCode", "InterleavedCode"]
