"""What a newcomer meets: the help, and the answers to the usual slips."""

import os
import pty
import re
import subprocess
import sys
import warnings
from contextlib import suppress

import numpy as np
import pytest
from support import cli, gaussian

from testbed.cli import app

COMMANDS = [each.callback.__name__.replace("_", "-") for each in app.registered_commands]


def test_the_help_groups_every_command_with_its_whole_summary():
    for arguments in (["-h"], ["board", "-h"]):
        listed = cli(*arguments).out.partition("Options:")[2]
        assert "..." not in listed
    text = cli("-h").out
    assert "Start:" in text
    assert "Commands:" not in text
    for name in (*COMMANDS, "board"):
        assert re.search(rf"^  {name} +\w.*\.$", text, re.MULTILINE), name


@pytest.mark.parametrize("name", [*COMMANDS, "board serve"])
def test_every_command_takes_h(name):
    assert cli(*name.split(), "-h").out == cli(*name.split(), "--help").out != ""


@pytest.mark.parametrize(
    ("words", "offered"), [("testbed sim", "simulate"), ("testbed simulate --fra", "--frames")]
)
def test_the_shell_completes_commands_and_options(words, offered):
    asked = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
    program = "import sys; sys.argv[0] = 'testbed'; from testbed.cli import main; main()"
    ended = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | asked | {"_TESTBED_COMPLETE": "complete_bash"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert ended.stdout.split() == [offered]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("simulate --set snr=10", 2, "did you mean channel.snr_db?"),
        ("simulate --set tx_gain=-10", 2, "did you mean radio.tx_gain_db?"),
        ("simulate --frames 1 --snr 0:2:10", 0, "so one point. If you meant MATLAB's"),
        ("simulate --frames 1 --ebn0 0:2:10", 0, "write --ebn0 0:10:2"),
        ("simulate --frames 1 --snr 5:2:15", 2, "write --snr 5:15:2"),
        ("simulate --frames 1 --snr -10:2:10", 0, "write --snr -10:10:2"),
        ("replay x.cf32 own.toml", 2, "give it as --link own.toml"),
        ("replay x.cf32", 1, "no --link was given"),
        ("run x.cf32", 2, "testbed replay x.cf32"),
        ("run x.bin", 2, "testbed replay x.bin"),
        ("run --radio 127.0.0.1:1", 2, "Did you mean ip:127.0.0.1:1?"),
        ("doctor --radio localhost:1", 2, "Did you mean ip:localhost:1?"),
        # 2.5 MS/s over 4 samples a symbol, or over 80 on OFDM.
        ("simulate --set channel.doppler=50", 2, "set channel.doppler=8e-05"),
        ("simulate --set channel.doppler=50Hz --set link.waveform=ofdm", 2, "doppler=0.0016"),
    ],
)
def test_a_slip_is_named(tmp_path, monkeypatch, arguments, status, words):
    monkeypatch.chdir(tmp_path)
    for name in ("x.cf32", "x.bin"):
        gaussian(np.random.default_rng(0), 20_000).astype(np.complex64).tofile(name)
    (tmp_path / "own.toml").write_text("[link]\nrx = 1\n")
    outcome = cli(*arguments.split())
    assert outcome.status == status
    assert words in outcome.err + outcome.out


@pytest.mark.parametrize(
    ("setting", "meant"),
    [
        ("radio.frequency=2.4", "2.4GHz"),
        ("radio.frequency=915", "915MHz"),
        ("radio.sample_rate=2.5", "2.5MS/s"),
    ],
)
def test_a_number_without_its_unit_gets_a_warning_and_the_remedy_none(setting, meant):
    command = ("simulate", "--frames", 1, "--snr", 10, "--set")
    with pytest.warns(UserWarning, match=f"did you mean {meant}"):
        assert cli(*command, setting).status == 0
    with warnings.catch_warnings(action="error"):
        assert cli(*command, f"{setting.partition('=')[0]}={meant}").status == 0


@pytest.mark.parametrize("levels", ["0:10:2", "0:20:5", "0:10:3", "10:0:-2", "0:10:10", "5:5:1"])
def test_an_ordinary_range_is_not_taken_for_matlab_s(levels):
    assert "MATLAB" not in cli("simulate", "--frames", 1, "--snr", levels, "--workers", 1).err


def test_the_note_on_compiling_has_a_line_of_its_own_beside_a_bar_that_is_not_full():
    program = (
        "import time; from testbed.cli import command, output\n"
        "with output.progress_bar('Working') as progress:\n"
        "    progress(5, 5); time.sleep(0.3); command._above_the_bar('compiling')"
    )
    ours, theirs = pty.openpty()
    terminal, written = os.environ | {"TERM": "xterm", "COLUMNS": "80"}, b""
    with subprocess.Popen([sys.executable, "-c", program], stderr=theirs, env=terminal) as child:
        os.close(theirs)
        with suppress(OSError):  # as a terminal ends on Linux
            while piece := os.read(ours, 4096):
                written += piece
    os.close(ours)
    assert child.returncode == 0
    shown = written.decode()
    assert "\r\x1b[Knote: compiling\r\n" in shown
    assert ("99%" in shown, "100%" in shown) == (True, False)
