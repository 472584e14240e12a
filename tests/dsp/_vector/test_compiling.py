import importlib
import logging
import sys

import pytest

from dsp._vector import compiling

HELPER = """
from dsp._vector.compiling import step
OFFSET = {offset}

@step
def scaled(x):
    return {factor} * x
"""
KERNEL = """
from dsp._vector.compiling import kernel
from a_helper import OFFSET, scaled

@kernel
def work(x):
    return scaled(x) + OFFSET
"""


@pytest.fixture
def run_anew(tmp_path, monkeypatch, caplog):
    """Rewrite the helper and import both modules, as a new process would."""
    (tmp_path / "a_kernel.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    caplog.set_level(logging.INFO, "dsp.compiling")

    def run(factor, offset):
        (tmp_path / "a_helper.py").write_text(HELPER.format(factor=factor, offset=offset))
        importlib.invalidate_caches()
        compiling._digest_of.cache_clear()
        caplog.clear()
        result = importlib.import_module("a_kernel").work(10)
        del sys.modules["a_kernel"], sys.modules["a_helper"]
        return result, caplog.messages

    return run


def test_a_kernel_is_compiled_again_only_when_a_helper_changes_and_says_so(run_anew):
    assert run_anew(2, 1) == (21, ["compiling work"])
    assert run_anew(2, 1) == (21, [])
    assert run_anew(3, 1) == (31, ["compiling work"])
    assert run_anew(3, 5) == (35, ["compiling work"])
