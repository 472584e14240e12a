"""Separate boards' captures as one receiver, through a channel of the tests' own."""

import json

import numpy as np
import pytest
from scipy.signal import resample_poly
from separate_boards import Board, arriving, captured
from support import cli, link

import testbed
from dsp import SetupError
from radios import CaptureError

APART = [Board(2, -35), Board(2, 35, lead=8500.3, gain_db=-13)]  # 70 ppm and 3 ms
WAVEFORMS = {"single-carrier": 60, "ofdm": 16}  # with their frames
MUX = link(link_scheme="mux")
PERIOD = MUX.waveform.period


def evm_db(result):
    return 20 * np.log10(result.scores_json()["auto"]["evm_percent"])


def errors(result):
    return result.scores["auto"].bit_errors.errors


def said(result, words):
    return any(words in notice for notice in result.notices)


@pytest.mark.parametrize("taps", [1, 4])
@pytest.mark.parametrize(("tx", "snr_db"), [(2, 6), (4, 12)])
@pytest.mark.parametrize(("waveform", "frames"), WAVEFORMS.items())
def test_two_boards_match_the_same_antennas_on_one_clock(waveform, frames, tx, snr_db, taps):
    chosen = link(link_scheme="mux", link_tx=tx, link_rx=4, link_waveform=waveform)
    heard = arriving(chosen, frames, 4, seed=2, taps=taps)
    one = testbed.replay(captured(chosen, heard, [Board(4, 10)], snr_db)[0], chosen)
    two = testbed.replay(captured(chosen, heard, APART, snr_db), chosen, array=True)
    assert (len(two.frames), two.frames_missed, two.notices) == (frames, 0, [])
    assert evm_db(two) == pytest.approx(evm_db(one), abs=0.3)
    assert two.snr_db == pytest.approx(one.snr_db, abs=0.5)
    first, second = two.captures[0]["boards"]
    assert (first["cfo_hz"], second["cfo_hz"]) == pytest.approx((85_750, -85_750), abs=100)
    assert second["start_s"] == pytest.approx(-0.003, abs=1e-5)
    assert (first["frames_used"], second["frames_used"]) == (frames, frames)


def test_two_one_channel_boards_have_the_diversity_of_one_with_two():
    chosen, counts = link(frame_uses=100), []
    heard = arriving(chosen, 600, 2, seed=3)
    for snr_db in (4, 8):
        one = testbed.replay(captured(chosen, heard, [Board(2)], snr_db)[0], chosen)
        boards = [Board(1, -20), Board(1, 20, lead=4000.5)]
        two = testbed.replay(captured(chosen, heard, boards, snr_db), chosen, array=True)
        assert two.frames_missed == 0
        counts.append((errors(one), errors(two)))
    # The fades are the same, so only the noise differs: two Poisson counts of one mean.
    for one, two in counts:
        assert abs(one - two) < 4.5 * np.sqrt(one + two)
    assert counts[0][1] > 6 * counts[1][1]  # second-order diversity could give at most 6.3


@pytest.mark.parametrize("fault", ["weak", "dead", "holes", "cut short"])
@pytest.mark.parametrize(("waveform", "frames"), WAVEFORMS.items())
def test_a_poor_board_is_no_worse_than_none(waveform, frames, fault):
    chosen = link(link_scheme="mux", link_waveform=waveform)
    heard = arriving(chosen, frames, 4, seed=4, taps=4)
    if fault == "holes":
        heard[2:] *= np.arange(heard.shape[1]) // chosen.waveform.period % 5 == 3
    loss_db = {"weak": 16, "dead": 80}.get(fault, 0)
    good, poor = captured(chosen, heard, [Board(2), Board(2, 30, 5000, loss_db=loss_db)], 14)
    poor = poor[:, : poor.shape[1] // 2] if fault == "cut short" else poor
    alone = testbed.replay(good, chosen)
    for order in ([good, poor], [poor, good]):
        both = testbed.replay(order, chosen, array=True)
        assert (len(both.frames), both.frames_missed) == (frames, 0)
        assert errors(both) < errors(alone) + 4.5 * np.sqrt(2 * errors(alone))
        assert said(both, "found no frame") == (fault == "dead")
        assert both.interference_share == 0


def test_a_board_that_loses_samples_is_joined_again_by_the_numbers():
    first, second = captured(MUX, arriving(MUX, 60, 4, seed=5), APART, 25)
    for loser in (0, 1):
        boards = [first, second]
        boards[loser] = np.delete(boards[loser], np.s_[60_000:65_300], axis=1)
        result = testbed.replay(boards, MUX, array=True)
        assert (len(result.frames), errors(result)) == (60, 0)
        assert [b["sample_gaps"] for b in result.captures[0]["boards"]] == [1 - loser, loser]
        assert said(result, f"board {loser + 1}: samples were lost")


@pytest.mark.parametrize("late", [3, 200])
def test_frames_that_one_capture_lacks_count_unless_their_streams_cannot_be_separated(late):
    heard = arriving(MUX, late + 20, 4, seed=6)
    for channels, frames in ((2, late + 20), (1, 20)):
        boards = [Board(channels), Board(channels, 20, lead=1000 - late * PERIOD)]
        first, second = captured(MUX, heard, boards, 45)
        result = testbed.replay([first, second], MUX, array=True)
        assert (len(result.frames), errors(result)) == (frames, 0)
        assert said(result, f"lacks {late} of" if channels == 2 else f"{late} frame(s) lie outside")


def test_a_cyclic_buffer_fills_the_edges_from_another_turn_and_says_so():
    sent = np.tile(MUX.waveform.cycle(MUX.payload(0), 32), 4)
    heard = arriving(MUX, 128, 2, seed=7, sent=sent)
    boards = [Board(1, 0, -10.5 * PERIOD, samples=80 * PERIOD)]
    boards.append(Board(1, 40, -14.5 * PERIOD, samples=80 * PERIOD))
    result = testbed.replay(captured(MUX, heard, boards, 45), MUX, array=True)
    assert (len(result.frames), errors(result)) == (79, 0)
    assert result.captures[0]["frames_from_other_turn"] == 4
    assert said(result, "in 4 frame(s), a board's part is from another turn")
    assert result.captures[0]["boards"][1]["start_s"] == pytest.approx(4 * PERIOD / 2.5e6, rel=0.01)


def test_a_short_cycle_leaves_the_instant_unsure():
    heard = arriving(MUX, 40, 4, seed=7, sent=np.tile(MUX.waveform.cycle(MUX.payload(0), 4), 10))
    result = testbed.replay(captured(MUX, heard, APART, 25), MUX, array=True)
    assert (errors(result), said(result, "repeats every 3.26 ms")) == (0, True)
    assert result.captures[0]["boards"][1]["start_s"] is None


def headerless(gaps, rng):
    """Return the link, frames with payloads of their own after these `gaps`, and their bits."""
    chosen = link(link_scheme="mux", link_tx=1, frame_header=False)
    seeds = rng.permutation(1000)[: len(gaps)].tolist()
    period = chosen.waveform.period
    frames = [testbed.waveform(chosen, 1, seed)[:, :period] for seed in seeds]
    sent = np.hstack([np.pad(f, ((0, 0), (gap, 0))) for f, gap in zip(frames, gaps, strict=True)])
    gains = np.array([[1], [0.8j]]) / chosen.waveform.amplitude
    return chosen, gains * sent, np.vstack([chosen.payload(seed).fixed for seed in seeds])


@pytest.mark.parametrize(
    ("uneven", "leads", "joined"),
    [
        (True, (1000, -9000), True),
        (False, (4000, 11_500), True),  # the silence around the train shows its first frame
        (False, (-3000, -10_500), False),
    ],
)
def test_frames_without_headers_are_joined_by_spacing_or_not_at_all(uneven, leads, joined):
    rng = np.random.default_rng(8)
    chosen, heard, bits = headerless(rng.integers(3000, size=24) * uneven, rng)
    length = heard.shape[1] + 16_000 if joined else 30_000
    boards = [Board(1, ppm, lead, samples=length) for ppm, lead in zip((0, 50), leads, strict=True)]
    result = testbed.replay(captured(chosen, heard, boards, 20), chosen, array=True, keep=True)
    decoded = result.arrays["auto"]["bits"]
    assert len(decoded) == 24 or not joined
    assert all((row == bits).all(axis=1).any() for row in decoded)
    assert said(result, "board(s) 2 were LEFT OUT") != joined
    assert (result.captures[0]["boards"][1]["frames_used"] > 15) == joined


@pytest.mark.parametrize("name", ["six", "three"])
def test_real_receivers_combine(data, name):
    files, keys = sorted((data / "array").glob(f"{name}_*.npy")), data / f"array/{name}.toml"
    singles = [testbed.replay(file, keys) for file in files]
    outcome = cli("replay", *files, "--array", "--link", keys, "--json")
    score = outcome.json["receivers"]["auto"]
    assert (score["frames"], score["bit_errors"]) == (1, 0)
    assert 20 * np.log10(score["evm_percent"]) <= min(map(evm_db, singles))
    assert [notice for notice in outcome.json["notices"] if "in order" not in notice] == []
    rng, losses = np.random.default_rng(0), []
    for _ in range(4):  # noise 10 dB below each signal, at 8 samples a symbol
        noisy = [
            np.load(file)
            + np.sqrt(0.4 * each.frames.signal)
            * rng.normal(size=(*np.load(file).shape, 2))
            @ [1, 1j]
            for file, each in zip(files, singles, strict=True)
        ]
        ideal = -10 * np.log10(sum(10 ** (-evm_db(testbed.replay(iq, keys)) / 10) for iq in noisy))
        losses.append(evm_db(testbed.replay(noisy, keys, array=True)) - ideal)
    assert abs(np.mean(losses)) < 1


def test_formats_rates_and_workers_change_nothing(tmp_path):
    first, second = captured(MUX, arriving(MUX, 500, 4, seed=9), APART, 8)
    np.save(tmp_path / "a.npy", first)
    resample_poly(second, 2, 1, axis=1).T.astype("c8").tofile(raw := tmp_path / "b_5Msps.cf32")
    flags = "--array", "--set", "link.scheme=mux", "--json"
    one, two = (cli("replay", tmp_path / "a.npy", raw, *flags, "--workers", n).json for n in (1, 2))
    assert json.dumps(one) == json.dumps(two)
    plain = testbed.replay([first, second], MUX, array=True)
    assert one["receivers"]["auto"]["bit_errors"] == pytest.approx(errors(plain), rel=0.05)
    assert "board 2: resampled from 5e+06 Hz to the link's 2.5e+06" in one["notices"]


@pytest.mark.parametrize(("waveform", "frames"), [("single-carrier", 40), ("ofdm", 12)])
@pytest.mark.parametrize(("channels", "per_mille"), [(2, 1002), (1, 990)])
def test_one_boards_wrong_rate_is_named_and_mended(tmp_path, waveform, frames, channels, per_mille):
    chosen = link(link_scheme="mux", link_waveform=waveform)
    boards = [Board(channels, -35), Board(channels, 35, lead=8500.3)]
    first, second = captured(chosen, arriving(chosen, frames, 2 * channels, seed=9), boards, 25)
    np.save(right := tmp_path / "a.npy", first)
    np.save(wrong := tmp_path / "b.npy", resample_poly(second, per_mille, 1000, axis=1))
    result = testbed.replay([right, wrong], chosen, array=True)
    (notice,) = [each for each in result.notices if "sample rate is wrong" in each]
    assert str(wrong) in notice
    assert f"--sample-rate {2500 * per_mille}," in notice
    cli("convert", wrong, "--sample-rate", 2500 * per_mille, "--out", tmp_path / "b.sigmf-meta")
    mended = testbed.replay([right, tmp_path / "b.sigmf-meta"], chosen, array=True)
    assert (len(mended.frames), errors(mended), said(mended, "is wrong")) == (frames, 0, False)
    starts = [board["first_frame"] for board in mended.captures[0]["boards"]]
    assert 1000 * starts[1] / per_mille - starts[0] == pytest.approx(8500.3 - boards[0].lead, abs=2)


def test_kept_arrays_have_each_boards_own_units():
    chosen = link(link_scheme="mux", link_tx=1)
    heard = np.ones((2, 1)) * testbed.waveform(chosen, 10) / chosen.waveform.amplitude
    boards = [Board(1), Board(1, 50, 3000, gain_db=-20)]
    result = testbed.replay(captured(chosen, heard, boards, 30), chosen, array=True, keep=True)
    channel = result.arrays["auto"]["channel"][..., 0]
    assert np.abs(channel).mean(axis=(0, 1)) == pytest.approx([0.05, 0.005], rel=0.02)
    between = np.angle(channel[..., 1] * channel[..., 0].conj()).mean(axis=1)
    assert np.abs(np.diff(np.unwrap(between))).max() < 0.1  # and not a leap at each frame


def test_wrong_arrays_are_explained(tmp_path):
    noise = np.random.default_rng(0).normal(size=(5, 9000, 2)) @ [1, 1j]
    np.save(file := tmp_path / "a.npy", noise[:2])
    with pytest.raises(CaptureError, match="given for two boards"):
        testbed.replay([file, file], array=True)
    with pytest.raises(SetupError, match="array of 2 boards has 10 channels"):
        testbed.replay([noise, -noise], array=True)
    with pytest.raises(SetupError, match=r"use --set link\.rx=4"):
        testbed.replay([noise[:2], noise[2:4]], link(link_rx=2), array=True)
    with pytest.raises(SetupError, match="not both"):
        testbed.replay([file], array=True, file_per_channel=True)
    silent = testbed.replay([noise[:2], noise[2:3]], array=True)
    assert (len(silent.frames), bool(silent.likely_cause), silent.notices) == (0, True, [])
