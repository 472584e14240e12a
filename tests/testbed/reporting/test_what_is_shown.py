"""Which figures a report has, how it labels them, and what it says of the methods."""

import csv
import json
import re

import numpy as np
import pytest
from support import cli, link, sets

import testbed
from testbed.reporting.contents import read_contents
from testbed.reporting.curves import draw_curves, families
from testbed.reporting.methods import methods


def figures(folder):
    return {path.stem for path in (folder / "figures").glob("*.pdf")}


def paragraph(folder):
    contents = read_contents(folder)
    return methods(contents.link, [entry.point for entry in contents.entries], contents.versions)


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curve")
    receivers = ["--receiver", "perfect", "--receiver", "ls", "--receiver", "wiener"]
    outcome = cli(
        "simulate", "--snr", "0:8:4", "--frames", 20, *receivers, "--out", folder, "--json"
    )
    return folder, outcome.json["points"]


def test_a_simulation_writes_its_curve(curve):
    folder, points = curve
    with (folder / "results.csv").open(encoding="utf-8-sig") as file:
        rows = [(float(r["snr_db"]), r["receiver"], float(r["ber"])) for r in csv.DictReader(file)]
    assert rows == [
        (point["snr_db"], name, score["ber"])
        for point in points
        for name, score in point["receivers"].items()
    ]
    assert figures(folder) == {"ber", "fer", "throughput"}
    page = (folder / "report.html").read_text()
    assert cli("report", folder).status == 0
    assert (folder / "report.html").read_text() == page


def test_the_bars_at_one_x_stand_apart_and_the_curves_do_not_move(curve):
    grouped = families(read_contents(curve[0]).entries, "channel.snr_db")
    axes = draw_curves("ber", grouped, "channel.snr_db").axes[0]
    axes.figure.draw_without_rendering()
    pixels = [
        bars.get_transform().transform(bars.get_segments()[0])[0, 0] for bars in axes.collections
    ]
    points = np.diff(pixels) * 72 / axes.figure.dpi
    assert points.size == 2
    assert np.all(points > axes.collections[0].get_linewidth())
    assert all(line.get_transform() == axes.transData for line in axes.lines[:3])
    assert axes.get_xlabel() == "SNR (dB)"


def test_a_later_curve_replaces_the_earlier_one_and_its_figures(tmp_path):
    assert "figures/" in cli("simulate", "--ebn0", "0,4", "--frames", 10, "--out", tmp_path).err
    assert "Eb/N0 (dB)" in (tmp_path / "report.html").read_text()
    assert "ber" in figures(tmp_path)
    assert "figures/" not in cli("simulate", "--snr", 3, "--frames", 10, "--out", tmp_path).err
    assert figures(tmp_path) == set()


def test_a_simulation_keeps_out_of_other_results_and_knows_a_damaged_file(tmp_path, curve):
    (tmp_path / "results.csv").write_text("mine")
    assert "holds other results" in cli("simulate", "--frames", 1, "--out", tmp_path).err
    assert (tmp_path / "results.csv").read_text() == "mine"
    stored = json.loads((curve[0] / "simulation.json").read_text())
    for change, words in (({"format_version": 2}, "upgrade"), ({"points": []}, "is damaged")):
        (tmp_path / "simulation.json").write_text(json.dumps(stored | change))
        assert words in cli("report", tmp_path).err


def test_one_brief_run_has_no_curve_no_delay_profile_and_no_k_factor(tmp_path):
    cli("run", "--frames", 6, "--out", tmp_path, *sets(channel_doppler=1e-5))
    page = testbed.report(tmp_path).read_text()
    assert "point-0-constellation" in figures(tmp_path)
    assert not [name for name in figures(tmp_path) if re.search("ber|fer|through|delay", name)]
    assert not re.search(r"K-factor</t[hd]>\s*<td[^>]*>[+-]?\d", page)


def test_a_swept_gain_is_named_in_words_and_left_out_of_the_fixed_settings(tmp_path, serve):
    keys = {"sweep.radio.tx_gain_db": [-48, -40], "campaign.frames": 8, "radio.frequency": 915e6}
    testbed.run_campaign(testbed.load_link(overrides=keys), tmp_path, serve().uri)
    page = testbed.report(tmp_path, captures=0).read_text()
    assert "Transmit gain (dB)" in page
    assert {"ber", "ber-measured-snr"} <= figures(tmp_path)
    text = paragraph(tmp_path)
    assert "virtual AD936x board, with no hardware" in text
    assert "a carrier of 915 MHz" in text
    assert "We varied the transmit gain (-48 and -40 dB)." in text
    assert "a transmit gain of" not in text
    assert "Jakes" not in text


def test_the_methods_give_the_link_in_physical_units(tmp_path):
    keys = {"link_waveform": "ofdm", "link_code": "ldpc", "link_modulation": "16qam"}
    chosen = link(**keys, radio_sample_rate=4e6, channel_profile="epa", channel_doppler=0.002)
    testbed.run(chosen, "emulator", frames=2, receivers=["auto", "ls"], out=tmp_path)
    text = paragraph(tmp_path)
    for words in (
        "Alamouti's code, 16QAM, a 5G NR LDPC code",
        "52 subcarriers 62.5 kHz apart, a prefix of 4 µs",
        "a maximum Doppler shift of 100 Hz",  # 0.002 in a symbol of 20 µs
        "the EPA delay profile",
        "The receivers auto and ls were scored on the same samples, over 2 frames",
        f"mimo-testbed {testbed.__version__}",
    ):
        assert words in text
