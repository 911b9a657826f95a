"""Plots in the theme's colors."""

import html
from pathlib import Path

import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QContextMenuEvent, QFont, QPen
from PySide6.QtWidgets import QMenu

from . import theme
from .theme import palette

LINE_STYLES = ((), (5, 3), (1, 2), (7, 2, 1, 2), (10, 5), (6, 2, 1, 2, 1, 2))
"""Dash patterns in line widths, one for each plan."""


class ThemedPlot(pg.PlotWidget):
    """A plot whose right-click menu fits it and saves it."""

    def __init__(self, x_label: str, y_label: str) -> None:
        super().__init__(background=palette.panel, enableMenu=False)
        item = self.getPlotItem()
        assert item is not None
        self.chart: pg.PlotItem = item
        self.box: pg.ViewBox = item.getViewBox()  # pyright: ignore[reportAttributeAccessIssue]
        self.setAntialiasing(True)
        item.hideButtons()
        item.setContentsMargins(0, 6, 8, 0)
        item.showGrid(x=True, y=True, alpha=0.13)
        font = QFont(self.font())
        font.setPointSizeF(max(font.pointSizeF() - 1, 7))
        for side in ("bottom", "left"):
            axis = item.getAxis(side)
            axis.setPen(pg.mkPen(palette.muted))
            axis.setTextPen(pg.mkPen(palette.muted))
            axis.setStyle(tickFont=font, maxTickLevel=1)
            axis.enableAutoSIPrefix(False)
        self.set_labels(x_label, y_label)

    def set_labels(self, x_label: str, y_label: str) -> None:
        for side, text in (("bottom", x_label), ("left", y_label)):
            self.chart.getAxis(side).setLabel(html.escape(text), color=palette.muted)

    def fit(self) -> None:
        self.box.enableAutoRange()

    def save_png(self, path: str | Path) -> None:
        theme.save_png(self, path)

    def contextMenuEvent(self, event: QContextMenuEvent) -> None:
        menu = QMenu(self)
        menu.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        menu.addAction(theme.icon("fit"), "Fit", self.fit)
        menu.addAction(theme.icon("image"), "Save as PNG…", self._ask_save_png)
        menu.popup(event.globalPos())

    def _ask_save_png(self) -> None:
        theme.ask_save_png(self, "plot")


def themed_plot(x_label: str, y_label: str) -> ThemedPlot:
    return ThemedPlot(x_label, y_label)


def line_pen(color: QColor | str, plan: int = 0, width: float = 1.6) -> QPen:
    """Return the pen of the plan with this index."""
    pen = QPen(QColor(color), width)
    pen.setCosmetic(True)
    pen.setCapStyle(Qt.PenCapStyle.FlatCap)
    if dashes := LINE_STYLES[plan % len(LINE_STYLES)]:
        pen.setDashPattern(list(dashes))
    return pen
