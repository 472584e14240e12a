"""Error-correcting codes."""

from dsp.coding.convolutional import ConvolutionalCode

__all__ = ["ConvolutionalCode"]
