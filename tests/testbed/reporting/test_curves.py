from types import SimpleNamespace

import pytest
from scipy.stats import binomtest

from testbed.reporting.curves import _values


@pytest.mark.parametrize(
    ("found", "wrong", "missed"), [(0, 0, 9), (20, 0, 0), (40, 7, 10), (1, 1, 0)]
)
def test_goodputs_interval_is_clopper_and_pearsons_over_the_frames_sent(found, wrong, missed):
    entry = SimpleNamespace(point={"frames_missed": missed}, rate=1e6)
    score = {"frames": found, "frame_errors": wrong, "fer_interval": None}
    exact = binomtest(found - wrong, found + missed)
    expected = exact.statistic, *exact.proportion_ci()
    assert _values("throughput", entry, score) == pytest.approx(expected, abs=1e-9)
