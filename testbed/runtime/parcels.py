"""Handing large arrays to forked workers in shared memory, which costs far less than a pipe."""

import mmap
import pickle
from dataclasses import dataclass
from typing import Any

_SLOTS, _SLOT_BYTES = 8, 2**24  # only the pages that are written take memory
_LEAST_BYTES = 2**16
_ALIGNMENT = 64


@dataclass(frozen=True)
class Parcel:
    """A pickle, and the `places` in a `slot` where its large buffers lie."""

    pickled: bytes
    slot: int
    places: list[slice]


class Shelf:
    """Memory that the processes forked after its making share."""

    def __init__(self) -> None:
        self._memory = memoryview(mmap.mmap(-1, _SLOTS * _SLOT_BYTES))
        self._free = list(range(_SLOTS))

    def pack(self, value: object) -> Parcel | None:
        """Return a parcel, to `release` after its use; None if no slot is free."""
        if not self._free:
            return None
        slot = self._free.pop()
        places: list[slice] = []

        def left_in_pickle(buffer: pickle.PickleBuffer) -> bool:
            data = buffer.raw()
            start = places[-1].stop if places else slot * _SLOT_BYTES
            start += -start % _ALIGNMENT
            if not _LEAST_BYTES <= len(data) <= (slot + 1) * _SLOT_BYTES - start:
                return True
            places.append(slice(start, start + len(data)))
            self._memory[places[-1]] = data
            return False

        return Parcel(pickle.dumps(value, 5, buffer_callback=left_in_pickle), slot, places)

    def unpack(self, parcel: Parcel) -> Any:
        """Return the value. Its arrays last until the parcel is released."""
        return pickle.loads(parcel.pickled, buffers=[self._memory[at] for at in parcel.places])

    def release(self, parcel: Parcel) -> None:
        self._free.append(parcel.slot)
