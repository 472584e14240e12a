from contextlib import ExitStack

import pytest
from support import link

from testbed.serving import virtual_board


@pytest.fixture
def serve(libiio):
    """Start a virtual board; link keys describe its air."""
    with ExitStack() as stack:
        yield lambda channels=2, **keys: stack.enter_context(virtual_board(link(**keys), channels))
