import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from pathlib import Path

import pytest
from hypothesis import settings

from radios import RadioError
from radios.board.connection import load_libraries

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """Other people's recordings, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MIMO_TESTBED_DATA", default))
    if not (folder / "bursts").is_dir():
        pytest.skip(f"no real recordings in {folder}: set MIMO_TESTBED_DATA")
    return folder


@pytest.fixture(scope="session")
def libiio():
    """The real `iio` and `adi`. CI must have them."""
    try:
        return load_libraries()
    except RadioError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.fixture(autouse=True)
def no_attached_board(monkeypatch):
    """`--radio auto` must not transmit on a board that happens to be plugged in."""
    monkeypatch.setattr("serial.tools.list_ports.comports", list)
