"""Labels and tooltips that show text as it is. Qt would read a name such as <b> as markup."""

import html

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QFont, QPainter, QPaintEvent
from PySide6.QtWidgets import QLabel, QSizePolicy, QVBoxLayout, QWidget


def label(text: str = "", wrap: bool = False) -> QLabel:
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setWordWrap(wrap)
    return widget


def heading(text: str, scale: float = 1.0) -> QLabel:
    widget = label(text)
    font = widget.font()
    font.setWeight(QFont.Weight.DemiBold)
    if font.pointSizeF() > 0:
        font.setPointSizeF(font.pointSizeF() * scale)
    else:
        font.setPixelSize(round(font.pixelSize() * scale))
    widget.setFont(font)
    return widget


def hint(text: str = "") -> QLabel:
    """Return a dimmed label that wraps."""
    widget = label(text, wrap=True)
    widget.setStyleSheet("color: palette(placeholder-text);")
    return widget


def tip(text: str) -> str:
    """Return a tooltip that wraps, and shows `text` literally."""
    return "<qt>" + html.escape(text).replace("\n", "<br>") + "</qt>" if text else ""


def menu_text(text: str) -> str:
    """Return the text for a menu, tab or button, where & would mark a shortcut."""
    return " ".join(text.split()).replace("&", "&&")


class ElidedLabel(QLabel):
    """One line that shrinks with an ellipsis, and has its whole text as its tooltip."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        self.setText(text)

    def setText(self, text: str) -> None:
        super().setText(" ".join(text.split()))
        self.setToolTip(tip(text))

    def minimumSizeHint(self) -> QSize:
        return QSize(0, super().minimumSizeHint().height())

    def paintEvent(self, event: QPaintEvent) -> None:
        area = self.contentsRect()
        text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, area.width())
        with QPainter(self) as painter:
            painter.drawText(area, self.alignment(), text)


class EmptyState(QWidget):
    """Stands where there is nothing to show yet, and says what to do."""

    def __init__(self, title: str = "", advice: str = "") -> None:
        super().__init__()
        self.title = heading(title, 1.15)
        self.title.setWordWrap(True)
        self.advice = hint(advice)
        layout = QVBoxLayout(self)
        layout.addStretch()
        for line in (self.title, self.advice):
            line.setAlignment(Qt.AlignmentFlag.AlignCenter)
            layout.addWidget(line)
        layout.addStretch()

    def set_text(self, title: str, advice: str = "") -> None:
        self.title.setText(title)
        self.advice.setText(advice)
