import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.text import Text

from testbed.display.fonts import SUPERSCRIPTS
from testbed.display.plots import (
    COLUMN_WIDTH,
    column_figure,
    legend_below,
    print_style,
    save_figure,
    style,
)
from testbed.display.rates import NoErrorStrip, draw_rates


def drawn(curves, label="curve"):
    figure, axes = column_figure()
    for index, rates in enumerate(map(np.array, curves)):
        high, trials = np.where(rates > 0, 2 * rates, 9.5e-3), np.full(len(rates), 10**7)
        x = np.arange(len(rates))
        draw_rates(axes, x, rates, rates / 2, high, f"{label} {index}", style(index), trials)
    return figure, axes


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.just(0.0) | st.floats(1e-7, 0.5), min_size=1, max_size=3), max_size=8))
def test_error_free_points_lie_below_every_rate_and_every_tick(curves):
    _, axes = drawn([*curves[:4], [0.0], *curves[4:]])
    strip = NoErrorStrip.of(axes)
    ticks = [*axes.yaxis.get_majorticklocs(), *axes.yaxis.get_minorticklocs()]
    on_scale = [*ticks, *(rate for curve in curves for rate in curve if rate)]
    heights = (axes.transData - axes.transAxes).transform([(0, y) for y in on_scale])[:, 1]
    markers = np.concatenate([row.get_ydata() for row in strip.rows])
    assert len(markers) == 1 + sum(curve.count(0) for curve in curves)
    assert markers.max() < strip.get_height() < heights.min()
    assert strip.caption.get_text() == "no errors in 10,000,000 bits"


@pytest.mark.parametrize("label", ["ls", "mismatched, 4 pilots", "alamouti, doppler 0.01: " * 4])
def test_at_a_columns_width_all_text_is_inside_and_legible(label):
    with print_style():
        figure, axes = drawn([[0.1, 1e-3, 0.0]] * 12, label)
        legend_below(figure)
        figure.draw_without_rendering()
        box = figure.get_tightbbox()
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) > 6.5
    assert 0 <= box.x0 < box.x1 <= figure.get_figwidth() == COLUMN_WIDTH
    assert axes.bbox.height / figure.dpi > 1.8


@pytest.mark.parametrize("rates", [[0.1, 1e-3, 0.0], [0.5, 0.3]])
def test_a_saved_figure_has_true_ticks_and_its_labels_clear_of_them(rates, tmp_path):
    with print_style():
        figure, axes = drawn([rates] * 3)
        axes.set(xlabel="SNR (dB)", ylabel="Two\nlines")
        legend_below(figure)
        save_figure(figure, tmp_path / "figure")
        figure.draw_without_rendering()
        low, high = axes.get_ylim()
        ticks = [t for t in axes.get_yticklabels(which="both") if low < t.get_position()[1] < high]
        boxes = [t.get_window_extent() for t in [*ticks, *axes.get_xticklabels()] if t.get_text()]
        names = [each.get_window_extent() for each in (axes.xaxis.label, axes.yaxis.label)]
        legend = figure.legends[0].get_window_extent()
    assert not any(name.count_overlaps([*boxes, legend]) for name in names)
    assert names[1].x0 >= 0 and legend.y0 >= 0
    plain = str.maketrans(SUPERSCRIPTS, "-0123456789")
    for tick in filter(Text.get_text, ticks):
        factor, _, rest = tick.get_text().rpartition("\u00d7")
        value = float(factor or 1) * 10.0 ** int(rest.removeprefix("10").translate(plain))
        assert value == pytest.approx(tick.get_position()[1])
