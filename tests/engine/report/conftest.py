import re
import shutil
import subprocess

import pytest


class Pdf:
    """A PDF as poppler reads it."""

    def __init__(self, path):
        self.path = path
        self.pages = [" ".join(page.split()) for page in self._text("-layout").split("\f")[:-1]]
        self.text = " ".join(self.pages)

    def _text(self, option):
        return subprocess.check_output(["pdftotext", option, self.path, "-"], encoding="utf-8")

    def collisions(self):
        """Return the words that leave the margins, or whose baseline runs into another word."""
        found = []
        number = r'="([-\d.]+)"'
        for page in self._text("-bbox").split("<page ")[1:]:
            words = re.findall(rf"xMin{number} yMin{number} xMax{number} yMax{number}>(.*?)<", page)
            boxes = [(*map(float, word[:4]), word[4]) for word in words]
            for index, (x0, y0, x1, y1, text) in enumerate(boxes):
                found += [text] * (x0 < 36 or x1 > 561 or y1 > 825)
                found += [
                    f"{text} on {other}"
                    for a0, b0, a1, b1, other in boxes[:index]
                    if min(x1, a1) - max(x0, a0) > 1
                    and abs(0.2 * (y0 - b0) + 0.8 * (y1 - b1)) < 4.5
                ]
        return found


@pytest.fixture
def read_pdf():
    if not shutil.which("pdftotext"):
        pytest.skip("needs poppler's pdftotext")
    return Pdf
