"""The sequences, the places and the code, against the tests' own base station."""

import numpy as np
import pytest
from base_station import BaseStation, pss, sss
from hypothesis import given, settings
from hypothesis import strategies as st

from dsp.arrays import bit_patterns
from dsp.coding import ConvolutionalCode
from dsp.lte import mib, sequences
from dsp.lte.cell import Cell, broadcast_format
from dsp.lte.tail_biting import TailBitingCode


def test_all_synchronisation_signals():
    for sector in range(3):
        assert np.allclose(sequences.primary(sector), pss(sector))
        table = [[sss(group, sector, subframe) for subframe in (0, 5)] for group in range(168)]
        assert np.array_equal(sequences.secondary(sector), table)


@settings(max_examples=6)
@given(st.integers(0, 503), st.sampled_from([1, 2, 4]), st.integers(0, 1023), st.integers(1, 1023))
def test_a_frame_is_what_a_base_station_sends_and_decodes_again(identity, ports, sfn, spare):
    station = BaseStation(identity, ports=ports, resource_blocks=50, sfn=sfn, spare=spare)
    cell, message = Cell(identity, "FDD", ports), int(station.mib(0), 2) << 2 | sfn % 4
    form, bits = broadcast_format(cell), mib.encode(cell, np.array([message]))
    symbol, subcarrier = form.layout.grid.symbol, form.layout.grid.subcarrier
    sent = station.grid(0)[:, symbol // 7, symbol % 7, subcarrier + 36 - (subcarrier > 0)]
    assert np.allclose(form.bodies(bits)[0], sent.T, atol=1e-6)
    decoded = mib.decode(cell, mib.descrambled(cell, 1.0 - 2 * bits), np.arange(4))
    assert decoded[0, sfn % 4] == message
    assert (mib.frame_number(message), mib.resource_blocks(message)) == (sfn, 50)
    assert mib.as_hex(int(mib.later(np.array(message), 1021))) == station.mib_hex(1021)


@pytest.mark.parametrize("ports", [1, 2, 4])
def test_silence_is_no_message(ports):
    decoded = mib.decode(Cell(5, "FDD", ports), np.zeros((1, 4, 120)), np.arange(4))
    assert (decoded == mib.NO_MESSAGE).all()


def test_the_ring_is_decoded_as_well_as_by_trying_every_codeword():
    rng, code = np.random.default_rng(0), TailBitingCode(ConvolutionalCode.from_octal("5,7,7"))
    words = bit_patterns(12)
    signs = 1.0 - 2 * code.encode(words)
    sent = rng.integers(len(words), size=400)
    llr = signs[sent] + rng.normal(size=(400, 36))
    best = np.count_nonzero((llr @ signs.T).argmax(axis=1) != sent)
    ours = np.count_nonzero((code.decode(llr) != words[sent]).any(axis=1))
    assert best > 10 and ours <= 1.2 * best
