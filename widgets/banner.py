"""An amber strip for what the user must not miss, with the buttons that deal with it."""

from PySide6.QtWidgets import QAbstractButton, QFrame, QLabel, QSizePolicy

from .controls import row
from .plain import label
from .theme import palette, pixmap


class Banner(QFrame):
    def __init__(self, *buttons: QAbstractButton) -> None:
        super().__init__()
        self.setProperty("role", "banner")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
        sign = QLabel()
        sign.setPixmap(pixmap("warning", 16, palette.warning))
        self.line = label(wrap=True)
        layout = row(sign, self.line, *buttons, spacing=8)
        layout.setContentsMargins(8, 3, 4, 3)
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
