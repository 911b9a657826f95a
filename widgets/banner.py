"""An amber strip for what the user must not miss, with the buttons that deal with it."""

from PySide6.QtWidgets import QAbstractButton, QFrame, QLabel, QSizePolicy

from .controls import row
from .plain import ElidedLabel, label
from .theme import palette, pixmap


class Banner(QFrame):
    def __init__(self, *buttons: QAbstractButton, one_line: bool = False) -> None:
        super().__init__()
        self.setProperty("role", "banner")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        sign = QLabel()
        sign.setPixmap(pixmap("warning", 16, palette.warning))
        self.line = ElidedLabel() if one_line else label(wrap=True)
        layout = row(sign, self.line, *buttons, spacing=8)
        edge = 0 if one_line else 3
        layout.setContentsMargins(8, edge, edge + 1, edge)
        layout.setStretch(1, 1)
        self.setLayout(layout)
        self.hide()

    @property
    def text(self) -> str:
        return self.line.text()

    def set_text(self, text: str) -> None:
        """Show the banner with this text, or hide it if there is none."""
        self.line.setText(text if len(text) < 400 else text[:400] + "…")
        self.setVisible(bool(text))
