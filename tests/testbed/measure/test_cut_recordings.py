"""Frames beyond the end of a recording were not missed, and those within it were."""

import hashlib
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import link

import testbed
from radios import CaptureError, RadioError
from radios.files import open_capture
from testbed.captures.convert import convert

RELEASED = Path(__file__).parents[2] / "compatibility/d277c6f"
SHORT = {"frame_uses": 60, "channel_model": "awgn"}


def counts(path):
    result = testbed.replay(path, receivers=["ls"])
    return len(result.frames), result.frames_expected, result.frames_missed


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, SystemExit])
def test_an_interrupted_run_misses_nothing(tmp_path, interruption):
    def interrupt(*_):
        raise interruption

    with pytest.raises(interruption):
        testbed.run(link(), "emulator", frames=100_000, out=tmp_path, observer=interrupt)
    found, expected, missed = counts(tmp_path)
    assert (found > 0, expected, missed) == (True, found, 0)
    copy = convert(open_capture(tmp_path / "capture"), tmp_path / "copy/x.sigmf-collection")
    assert counts(copy) == (found, found, 0)
    assert "neither as sent nor as missed" in open_capture(copy).notices[0]


def test_a_lost_board_misses_nothing(tmp_path, serve):
    server = serve(channel_model="awgn")

    def unplug(*_):
        server.mishaps.drop_after = server.blocks_read

    with pytest.raises(RadioError):
        testbed.run(
            link(), server.uri, frames=5000, receivers=["ls"], out=tmp_path, observer=unplug
        )
    found, expected, missed = counts(tmp_path)
    assert (0 < found < 5000, expected, missed) == (True, found, 0)


@pytest.mark.parametrize("keys", [{}, {"faults_delay": 2500, "channel_clock_ppm": 90}])
def test_a_data_file_truncated_anywhere_misses_nothing(tmp_path, keys):
    chosen = link(**SHORT, **keys)
    run = testbed.run(chosen, "emulator", frames=8, receivers=["ls"], out=tmp_path)
    starts, period = run.frames.column("start"), chosen.waveform.period
    for end in np.linspace(starts[5], starts[4], 17):
        os.truncate(tmp_path / "capture.sigmf-data", int(8 * end))
        found, expected, missed = counts(tmp_path)
        assert (expected, missed) == (found, 0)
        assert np.sum(starts + period + 40 < end) <= found <= np.sum(starts < end)


def test_frames_lost_before_the_cut_are_still_missed(tmp_path):
    run = testbed.run(link(**SHORT), "emulator", frames=20, receivers=["ls"], out=tmp_path)
    edges = run.frames.column("start").astype(int) - 16
    data = np.fromfile(tmp_path / "capture.sigmf-data", "<i2").reshape(-1, 4)[: edges[12] + 200]
    for lost in (0, 1, 5, 10, 11):
        data[edges[lost] : edges[lost + 1]] = 0
    data.tofile(tmp_path / "capture.sigmf-data")
    assert counts(tmp_path) == (7, 12, 5)
    (0 * data).tofile(tmp_path / "capture.sigmf-data")
    assert counts(tmp_path)[1] in (11, 12)


@pytest.mark.parametrize("converted", [False, True])
def test_a_recording_that_the_first_release_cut_short(tmp_path, converted):
    """It kept the plan's frames, and its `convert` then dropped the plan's samples."""
    meta = shutil.copytree(RELEASED / "coded", tmp_path / "x") / "capture.sigmf-meta"
    tree, data = json.loads(meta.read_text()), meta.with_suffix(".sigmf-data")
    (capture,) = tree["captures"]
    kept = capture["testbed:samples"] * 3 // 4
    os.truncate(data, 8 * kept)
    tree["global"]["core:sha512"] = hashlib.sha512(data.read_bytes()).hexdigest()
    capture |= {"testbed:frames": 100_000, "testbed:samples": kept * (1 if converted else 25_000)}
    meta.write_text(json.dumps(tree))
    assert counts(meta) == (3, 3, 0)


def test_a_boards_block_truncated_anywhere_misses_nothing(tmp_path):
    data = shutil.copytree(RELEASED / "board", tmp_path / "x") / "capture.sigmf-data"
    size, seen = data.stat().st_size, set()
    for share in np.linspace(0.99, 0.4, 14):
        os.truncate(data, int(share * size))
        found, expected, missed = counts(data)
        assert (expected, missed) == (found, 0)
        seen.add(found)
    assert seen >= {2, 3, 4, 5}


@pytest.mark.parametrize("workers", [1, 2])
def test_a_changed_recording_gives_no_result_and_no_output(tmp_path, workers):
    """With two workers, the checksum is checked beside the replay."""
    testbed.run(link(), "emulator", frames=3, receivers=["ls"], out=tmp_path / "run")
    assert len(testbed.replay(tmp_path / "run", receivers=["ls"], workers=workers).frames) == 3
    data = tmp_path / "run" / "capture.sigmf-data"
    data.write_bytes(data.read_bytes()[:-4] + b"edit")
    with pytest.raises(CaptureError, match="checksum"):
        testbed.replay(tmp_path / "run", workers=workers, bytes_out=tmp_path / "bytes")
    assert not (tmp_path / "bytes").exists()
