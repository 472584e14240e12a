"""Jiao Xianjun's RTL-SDR recordings of real cells, against a plain receiver's results."""

import json

import numpy as np
import pytest

import testbed
from radios.files import Hints

FILES = ("1860_fdd_weak", "1890_tdd", "2565_tdd", "2585_tdd", "2605_tdd_4port", "2645_tdd")


def column(cell, key):
    return [frame[key] for frame in cell["frames"]]


@pytest.mark.parametrize("name", FILES)
def test_every_cell_is_read_with_no_more_errors_than_by_a_plain_receiver(data, name):
    path = data / "lte" / f"lte_{name}.cu8"
    answers = json.loads((data / "lte" / "answers.json").read_text())[path.name]["cells"]
    found = {cell["cell_id"]: cell for cell in testbed.replay_lte(path).to_json()["cells"]}
    for rank, answer in enumerate(answers):
        cell = found.pop(answer["cell_id"])
        assert all(cell[key] == answer[key] for key in ("duplex", "ports", "resource_blocks"))
        assert cell["cfo_hz"] == pytest.approx(answer["cfo_hz"], abs=100)
        assert all(column(cell, key) == column(answer, key) for key in ("sfn", "mib"))
        assert column(cell, "start") == pytest.approx(column(answer, "start"), abs=2)
        assert all(column(cell, "crc_ok"))
        share = 0.85 if rank else 1  # the stronger cell is cancelled
        assert sum(column(cell, "bit_errors")) <= share * sum(column(answer, "bit_errors"))
    # Cancelling uncovers further cells. Each proves itself by CRCs, and keeps the network's time.
    for cell in found.values():
        assert cell["frames_crc_ok"] and set(column(cell, "sfn")) <= set(column(answers[0], "sfn"))


def test_wifi_is_no_cell(data):
    wifi = np.fromfile(data / "interference" / "wifi_n_air_mcs7.ci16", "<i2").astype(np.float32)
    iq = np.resize(wifi.view(np.complex64), 60_000)[None]
    assert not testbed.replay_lte(iq, hints=Hints(sample_rate=1.92e6)).cells
