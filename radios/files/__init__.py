"""Capture files."""

from radios.files.capture import CaptureFile
from radios.files.opening import open_capture
from radios.files.recorder import Recorder

__all__ = ["CaptureFile", "Recorder", "open_capture"]
