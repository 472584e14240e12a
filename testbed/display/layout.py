"""Fitting a figure's axes, labels and legend into its width."""

from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.transforms import ScaledTranslation

_PAD = 0.45  # of the font's size
_LEGEND_GAP = 0.05  # inches


class ColumnLayout(TightLayoutEngine):
    """Gives the axes and their labels `height` inches, and makes room for any legend beneath.

    It measures the text once, where matplotlib's constrained layout does so twice. So the ticks
    must not depend on the size of the axes.
    """

    def __init__(self, height: float) -> None:
        super().__init__(pad=_PAD, h_pad=2 * _PAD)
        self._height = height

    def execute(self, fig: Figure) -> None:
        legends = sum(
            each.get_window_extent().height / fig.dpi + _LEGEND_GAP for each in fig.legends
        )
        fig.set_figheight(self._height)
        super().execute(fig)
        whole, margins = self._height + legends, fig.subplotpars
        bottom, top = ((y * self._height + legends) / whole for y in (margins.bottom, margins.top))
        fig.set_figheight(whole)
        fig.subplots_adjust(bottom=bottom, top=top)

    def settle(self, fig: Figure) -> None:
        """Lay `fig` out for good, so that saving it in each format measures nothing again."""
        fig.set_figheight(self._height)
        measured = {axes: axes.bbox.frozen() for axes in fig.axes}
        self.execute(fig)
        fig.set_layout_engine(None)
        for axes, box in measured.items():
            if axes.get_aspect() == "auto" and axes.yaxis.get_label_position() == "left":
                # While it is measured, a label's distance from its axes is in pixels.
                left = (axes.yaxis.label.get_position()[0] - box.x0) / fig.dpi
                below = (axes.xaxis.label.get_position()[1] - box.y0) / fig.dpi
                inches, sides = fig.dpi_scale_trans, axes.transAxes
                axes.yaxis.set_label_coords(0, 0.5, sides + ScaledTranslation(left, 0, inches))
                axes.xaxis.set_label_coords(0.5, 0, sides + ScaledTranslation(0, below, inches))
