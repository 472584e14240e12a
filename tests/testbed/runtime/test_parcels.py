import numpy as np

from testbed.runtime.parcels import Shelf


def test_large_arrays_lie_on_the_shelf_and_what_does_not_fit_is_pickled():
    shelf, sizes = Shelf(), (10, 2**14 + 1, 2**20, 2**21)
    arrays = [np.arange(size) for size in sizes]
    parcel = shelf.pack(arrays)
    assert [place.stop - place.start for place in parcel.places] == [8 * n for n in sizes[1:3]]
    for found, array in zip(shelf.unpack(parcel), arrays, strict=True):
        assert np.array_equal(found, array) and found.flags.aligned and found.flags.writeable


def test_a_slot_is_used_again_only_once_it_is_released():
    shelf, parcels = Shelf(), []
    while parcel := shelf.pack(np.full(2**14, len(parcels))):
        parcels.append(parcel)
    shelf.release(parcels[0])
    assert (shelf.unpack(shelf.pack(np.full(2**14, -1))) == -1).all()
    assert [set(shelf.unpack(each)) for each in parcels[1:]] == [{n} for n in range(1, 8)]
