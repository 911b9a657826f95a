"""Text on a page: measured, wrapped, and never read as markup."""

from dataclasses import dataclass
from functools import cache
from typing import cast

from matplotlib.artist import Artist
from matplotlib.backend_bases import RendererBase
from matplotlib.font_manager import FontProperties, findfont, fontManager
from matplotlib.ft2font import FT2Font, LoadFlags
from matplotlib.text import Text

POINT_MM = 25.4 / 72

_FALLBACKS = (
    "Noto Sans CJK JP",
    "Noto Sans CJK SC",
    "Droid Sans Fallback",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Arial Unicode MS",
)


@dataclass(frozen=True)
class Style:
    size: float = 8.0
    color: str = "#1c2430"
    bold: bool = False

    @property
    def line_mm(self) -> float:
        return 1.32 * self.size * POINT_MM


@cache
def families() -> list[str]:
    """Return matplotlib's own font, then those installed for scripts that it lacks."""
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


def plain(text: object) -> str:
    """Return one line with no control characters."""
    return "".join(c if c.isprintable() else " " for c in str(text))


def width_mm(text: str, style: Style) -> float:
    return sum(_advance(letter, style.bold) for letter in text) * style.size * POINT_MM


def elided(text: str, room_mm: float, style: Style) -> str:
    text = plain(text)[:400]
    if width_mm(text, style) <= room_mm:
        return text
    return text[: _fitting(text, room_mm - width_mm("…", style), style)] + "…"


def wrapped(text: object, room_mm: float, style: Style) -> list[str]:
    """Break text at spaces, and within a word that is longer than a line."""
    lines = []
    for rest in map(plain, str(text).split("\n")):
        while (count := _fitting(rest, room_mm, style)) < len(rest):
            space = rest.rfind(" ", 1, count + 1)
            count = space if space > 0 else max(count, 1)
            lines.append(rest[:count])
            rest = rest[count:].lstrip()
        lines.append(rest)
    return lines


class Lettering(Artist):
    """All text of a page outside its charts. A `Text` for each cell would be five times slower."""

    def __init__(self, page_height_mm: float) -> None:
        super().__init__()
        self._height_mm = page_height_mm
        self._runs: list[tuple[float, float, str, Style]] = []
        self.set_zorder(10)

    def add(self, x_mm: float, top_mm: float, text: str, style: Style, align: str = "l") -> None:
        """Write a line whose top is `top_mm` down the page; `align` is l, c or r."""
        x_mm -= width_mm(text, style) * "lcr".index(align) / 2
        if text:
            self._runs.append((x_mm, self._height_mm - top_mm - 0.76 * style.line_mm, text, style))

    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        per_mm = cast(float, renderer.points_to_pixels(1 / POINT_MM))
        # A ligature such as "fi" may defeat a search for a name.
        features = Text()
        if hasattr(features, "set_fontfeatures"):  # Ligatures came with matplotlib 3.11.
            features.set_fontfeatures(["-liga"])
        for x_mm, y_mm, text, style in self._runs:
            context.set_foreground(style.color)
            font = _properties(style.size, style.bold)
            renderer.draw_text(context, x_mm * per_mm, y_mm * per_mm, text, font, 0, mtext=features)
        context.restore()


def _fitting(text: str, room_mm: float, style: Style) -> int:
    """Return how many letters fit."""
    left = room_mm / (style.size * POINT_MM) + 1e-6
    for count, letter in enumerate(text):
        left -= _advance(letter, style.bold)
        if left < 0:
            return count
    return len(text)


@cache
def _properties(size: float, bold: bool) -> FontProperties:
    return FontProperties(family=families(), weight="bold" if bold else "normal", size=size)


@cache
def _font(bold: bool) -> FT2Font:
    return FT2Font(
        findfont(FontProperties(family=["DejaVu Sans"], weight="bold" if bold else "normal"))
    )


@cache
def _advance(letter: str, bold: bool) -> float:
    """Return a letter's width in ems. One from a fallback font is taken as square."""
    font = _font(bold)
    if not font.get_char_index(ord(letter)):
        return 1.0
    font.set_size(100, 72)
    return font.load_char(ord(letter), LoadFlags.NO_HINTING).linearHoriAdvance / 65536 / 100
