"""Our driver, through the real pyadi-iio and libiio, against the virtual board."""

import socket
from types import SimpleNamespace

import numpy as np
import pytest
from support import cli, link

import testbed
from dsp import SetupError
from radios.board import attached_uri


def is_silent(server):
    board = server.board
    return (
        board.dac_samples is None
        and not np.any(next(board.dac_output(0)))
        and set(board.per_stream("tx_gain{}")) == {-89.75}
        and set(board.per_stream("tx_powerdown")) == {1}
    )


def test_a_run_of_several_blocks_counts_exactly_its_frames_and_replays(serve, tmp_path):
    server = serve(channel_snr_db=10, channel_cfo_hz=-60e3, channel_clock_ppm=-24)
    live = cli("run", "--radio", server.uri, "--frames", 300, "--out", tmp_path, "--json").json
    assert live["source"] == "virtual-board"
    assert (
        live["frames_expected"] == len(live["frames"]) == live["receivers"]["auto"]["frames"] == 300
    )
    assert live["snr_db"] == pytest.approx(10, abs=0.7)
    assert live["cfo_hz"] == pytest.approx(-60e3, abs=100)
    assert 3e-4 < live["receivers"]["auto"]["ber"] < 3e-3  # theory: 1.0e-3
    assert live["captures"][0]["settings"]["rx_gain_db"] == [40, 40]
    assert is_silent(server)
    again = cli("replay", tmp_path, "--json").json
    assert (again["frames"], again["receivers"]) == (live["frames"], live["receivers"])
    assert again["captures"][0]["source"] == "virtual-board"


@pytest.mark.parametrize("channels", [1, 2])
def test_a_plain_link_runs_on_either_size_again_and_again(serve, channels):
    server = serve(channels, channel_model="awgn")
    plain = link(link_scheme="mux", link_tx=1, link_rx=1, radio_sample_rate=1e6)
    for frames in (1, 2, 9):
        score = testbed.run(plain, server.uri, frames=frames).scores["auto"]
        assert (score.frames, score.bit_errors.errors) == (frames, 0)


def test_the_transmitter_is_silenced_after_an_interrupt(serve):
    server = serve()

    def interrupt(done, total):
        assert not is_silent(server)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        testbed.run(link(), server.uri, frames=5, progress=interrupt)
    assert is_silent(server)


def test_a_board_that_is_too_small_is_refused(serve):
    outcome = cli("run", "--radio", serve(1).uri)
    assert outcome.status == 2
    assert "needs 2 channels" in outcome.err


def test_a_named_board_that_is_not_there_is_an_error(libiio):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        outcome = cli("run", "--radio", f"ip:127.0.0.1:{unused.getsockname()[1]}", "--json")
    assert (outcome.status, outcome.out) == (1, "")
    assert "errno 111" in outcome.err
    assert "reboot" in outcome.err


def test_a_usb_board_is_found_without_touching_the_network(monkeypatch):
    ports = [SimpleNamespace(vid=0x0403, pid=0x6001, serial_number="other")]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: ports)
    assert attached_uri() is None
    ports.append(SimpleNamespace(vid=0x0456, pid=0xB673, serial_number="A"))
    assert attached_uri() == "usb:"
    ports.append(SimpleNamespace(vid=0x0456, pid=0xB673, serial_number="B"))
    with pytest.raises(SetupError, match=r"2 boards.*A, B"):
        attached_uri()
