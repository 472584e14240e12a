"""Writing SigMF recordings."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from dsp.arrays import Array
from radios.interface import Radio, Segment

FORMAT_VERSION = 1
"""Of the ``testbed:`` keys, and of the frames that they describe."""


def sigmf_paths(base: Path) -> tuple[Path, Path]:
    """Return the metadata and the data file for a recording's bare name or either file's."""
    name = base.name.removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return base.with_name(f"{name}.sigmf-meta"), base.with_name(f"{name}.sigmf-data")


class Recorder(Radio):
    """Passes a radio's samples on, and writes them to a SigMF pair on the way.

    Converter samples are stored as ``ci16_le`` and all others as ``cf32_le``, both without loss.
    Closing it leaves a valid recording of all that was captured, also after an error.

    Args:
        provenance: JSON values, each stored as a global ``testbed:`` key.
        integers: Whether the samples fit 16 bits exactly; by default, if a converter made them.
        live: Whether they are being captured now, and so get the time.
    """

    def __init__(
        self,
        radio: Radio,
        base: Path,
        provenance: dict[str, Any],
        integers: bool | None = None,
        live: bool = True,
    ) -> None:
        self._radio, self.info = radio, radio.info
        self.meta_path, self._data_path = sigmf_paths(base)
        self._provenance = provenance
        self._integers = (self.info.adc_bits or 99) <= 16 if integers is None else integers
        self._live = live
        self._captures: list[dict[str, Any]] = []
        self._samples = 0
        self._hash = hashlib.sha512()
        self._data = self._data_path.open("wb")

    def segments(self) -> Iterator[Segment]:
        for segment in self._radio.segments():
            capture = {
                "core:sample_start": self._samples,
                "core:frequency": self.info.frequency,
                "core:datetime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
                if self._live
                else None,
                "testbed:frames": segment.frames,
                "testbed:cycle": segment.cycle,
                "testbed:samples": segment.samples,
            }
            self._captures.append(_present(capture))
            yield replace(segment, chunks=self._written(segment.chunks))

    def _written(self, chunks: Iterable[Array]) -> Iterator[Array]:
        for chunk in chunks:
            parts = np.ascontiguousarray(chunk.T, np.complex64).view(np.float32)
            stored = (parts * 32768).astype("<i2") if self._integers else parts.astype("<f4")
            self._data.write(stored.data)
            self._hash.update(stored.data)
            self._samples += chunk.shape[1]
            yield chunk

    def close(self) -> None:
        if self._data.closed:
            return
        self._data.close()
        if self._samples:
            self._write_metadata()
        else:
            self._data_path.unlink()

    def _write_metadata(self) -> None:
        from sigmf import SigMFFile  # slow to import

        info = self.info
        own = {
            "format_version": FORMAT_VERSION,
            "software_version": version("mimo-testbed"),
            "source": info.source,
            "adc_bits": info.adc_bits,
            "settings": info.settings,
            **self._provenance,
        }
        fields = {
            "core:datatype": "ci16_le" if self._integers else "cf32_le",
            "core:num_channels": info.channels,
            "core:sample_rate": info.sample_rate,
            "core:sha512": self._hash.hexdigest(),
            "core:recorder": f"mimo-testbed {own['software_version']}",
            "core:hw": own["source"],
            "core:extensions": [
                {"name": "testbed", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
            ],
            **{f"testbed:{key}": value for key, value in own.items()},
        }
        recording = SigMFFile(global_info=_present(fields))
        for capture in self._captures:
            recording.add_capture(capture["core:sample_start"], capture)
        recording.validate()
        self.meta_path.write_text(recording.dumps() + "\n", encoding="utf-8")


def _present(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
