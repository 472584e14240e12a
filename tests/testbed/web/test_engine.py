"""What a page may ask for, and what comes of it, without a browser."""

import logging
from logging.handlers import BufferingHandler

import numpy as np
import pytest
from support import cli, is_silent, link

import testbed
from dsp import SetupError
from radios.files import Hints
from testbed.bench.sources import Watched
from testbed.web.choices import Offer
from testbed.web.engine import Engine
from testbed.web.history import READINGS, Notices, Shown
from testbed.web.server import serving


def watching(radio, tmp_path, *receivers, **keys):
    watched = Watched.radios(link(**keys), testbed.Radios.of(radio), 0, print)
    return Engine(watched, receivers, tmp_path / "live", print)


def playing(path, tmp_path):
    watched = Watched.recording([path], None, (), (Hints(), False, False), None)
    return Engine(watched, (), tmp_path / "live", print)


def one_more(engine):
    engine.run(0, engine.shown.number + 1 if engine.shown else 1)
    return engine.shown


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tx_gain_db", -29.9),
        ("tx_gain_db", float("nan")),
        ("tx_gain_db", "0"),
        ("tx_gain_db", None),
        ("frequency", 915e6),
        ("snr_db", 10),
        ("scheme", "ostbc4"),
        ("receivers", ["examples/my_receiver.py:Mine"]),
        ("receivers", []),
        ("receivers", ["auto", "overlay-dd+nothing"]),
    ],
)
def test_a_page_cannot_go_beyond_the_command_line(name, value):
    offer = Offer.of(Watched(link(), "radio", "", True, None), ["auto"])
    with pytest.raises(SetupError):
        offer.changed(offer.first, name, value)


def test_a_choice_changes_its_own_key_alone():
    offer = Offer.of(Watched(link(radio_frequency=915e6), "radio", "", True, None), ["auto"])
    lower = offer.changed(offer.changed(offer.first, "tx_gain_db", -41), "scheme", "mux")
    wanted = link(radio_frequency=915e6, radio_tx_gain_db=-41, link_scheme="mux")
    assert offer.link_for(lower).record() == wanted.record()
    assert set(offer.options["scheme"]) == {"mux", "alamouti", "golden", "sttc4", "differential"}


def test_a_receiver_that_does_not_suit_the_scheme_is_refused_with_the_reason(tmp_path):
    engine = watching("emulator", tmp_path, "ostbc-kalman")
    engine.choose("scheme", "mux")
    assert engine.choices.scheme == "alamouti"
    assert "relies on an orthogonal code" in engine.notices.latest[-1][1]


def test_the_emulators_snr_shows_and_the_totals_begin_afresh(tmp_path):
    engine = watching("emulator", tmp_path, channel_model="awgn")
    engine.run(0, 3)
    assert (engine.shown.totals.frames, engine.shown.totals.errors) == (48, {"auto": 0, "ls": 0})
    engine.choose("snr_db", 3)
    shown = one_more(engine)
    assert [each.snr_db for each in shown.readings[-2:]] == pytest.approx([20, 3], abs=0.7)
    assert shown.totals.frames == 16 and shown.totals.errors["ls"] > 0
    assert "doppler" not in engine.offer.ranges


@pytest.mark.parametrize("scheme", ["golden", "sttc4", "differential"])
def test_every_scheme_on_offer_can_be_shown(tmp_path, scheme):
    engine = watching("emulator", tmp_path, "auto")
    engine.choose("scheme", scheme)
    view = one_more(engine).view
    assert (view.block.link.link.scheme, len(view.result.frames)) == (scheme, 16)
    assert (view.channel is None) == (scheme == "differential")


@pytest.mark.parametrize("radio", ["emulator", ["emulator", "emulator"], "board"])
def test_what_is_saved_replays_to_the_counts_on_the_screen(tmp_path, serve, radio):
    radio = serve(channel_snr_db=8).uri if radio == "board" else radio
    engine = watching(radio, tmp_path, "ls", channel_snr_db=4, link_scheme="mux")
    engine.run(0, 2)
    engine.save(engine.shown)
    again = testbed.replay(tmp_path / "live", receivers=["ls"]).scores_json()["ls"]
    shown = engine.shown.view.result.scores_json()["ls"]
    assert (again["bits"], again["bit_errors"]) == (shown["bits"], shown["bit_errors"])
    assert shown["bit_errors"] > 0 and "saved" in engine.notices.latest[-1][1]


def test_a_boards_gain_is_lowered_and_a_pause_silences_it(tmp_path, serve):
    server = serve(channel_model="awgn", channel_snr_db=30)
    engine = watching(server.uri, tmp_path, "ls")
    before = one_more(engine).readings[-1].snr_db
    engine.choose("tx_gain_db", -42)
    assert before - one_more(engine).readings[-1].snr_db == pytest.approx(12, abs=1)
    assert engine.title.startswith("the virtual board (no hardware), ip:127.0.0.1")
    silent, wait = [], engine._wait

    def pause_once(seconds):
        if engine.paused or not silent:
            silent.append(is_silent(server))
            engine.pause(not engine.paused)
        wait(0)

    engine._wait = pause_once
    engine.run(0, engine.shown.number + 2)
    assert silent == [False, True] and is_silent(server)


def test_a_gain_that_the_board_refuses_is_taken_back(tmp_path, serve):
    engine = watching(serve().uri, tmp_path, "ls", radio_frequency=5.8e9)
    one_more(engine)
    engine.choose("rx_gain_db", 73)
    assert one_more(engine).view.block.link.radio.rx_gain_db == "auto"
    assert any(text.startswith("not changed") for _, text in engine.notices.latest)


def test_a_long_recording_plays_each_frame_once_and_then_again(tmp_path):
    testbed.run(link(channel_model="awgn"), "emulator", frames=64, out=tmp_path / "run")
    engine, numbers = playing(tmp_path / "run", tmp_path), []
    engine._wait = lambda _: numbers.extend(engine.shown.view.result.frames.column("number"))
    engine.run(0, 7)
    assert numbers[:70] == [*range(64), *range(6)]
    assert (engine.shown.totals.missed, engine.shown.totals.errors["auto"]) == (0, 0)
    assert list(engine.offer.options) == ["receivers"] and not engine.offer.ranges
    reading = cli("monitor", tmp_path / "run", "--json").json["readings"][0]
    assert (reading["source"], reading["ber"]) == ("replay", 0)


def test_what_is_remembered_is_bounded(tmp_path):
    view = one_more(watching("emulator", tmp_path, "ls")).view
    shown, notices = Shown(view), Notices()
    for count in range(3 * READINGS):
        shown = shown.after(view, afresh=False)
        notices.add(f"{count} frame(s) were missed")
        notices.add("x" * count)
    assert (len(shown.readings), len(shown.waterfall), len(notices.latest)) == (
        READINGS,
        READINGS,
        6,
    )
    assert sum("missed" in text for _, text in notices.latest) == 1
    assert shown.totals.frames == 3 * READINGS * 16 and np.isfinite(shown.waterfall).all()


def test_a_librarys_errors_become_notices_and_its_warnings_stay_off_the_terminal(tmp_path):
    engine, log = watching("emulator", tmp_path), logging.getLogger("bokeh.server.views.ws")
    terminal = BufferingHandler(10)
    logging.getLogger().addHandler(terminal)
    try:
        with serving(engine):
            log.warning("the connection was closed")
            log.error("no such model")
        log.error("afterwards")
    finally:
        logging.getLogger().removeHandler(terminal)
    assert [record.getMessage() for record in terminal.buffer] == ["afterwards"]
    assert [text for _, text in engine.notices.latest] == [
        "a page's request failed, so reload it: no such model"
    ]
