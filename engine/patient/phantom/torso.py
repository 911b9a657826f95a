"""The liver and lung phantoms: a tumor and its target volumes in the normal torso."""

import numpy as np

from ..structure import Structure
from .canvas import Canvas
from .solid import Solid
from .structures import contoured
from .torso_anatomy import TorsoAnatomy
from .variation import Variation

PTV_MARGIN_MM = 5.0
_CTV_MARGIN_MM = 5.0
_LOW_DOSE_MARGIN_MM = 10.0

_LIVER_TUMORS = ((-92, 8, -52), (-88, -38, -58), (-78, 42, -50), (-60, -12, -30), (-14, -56, -44))
_LUNG_TUMORS = ((-72, 28, 92), (74, 34, 104), (-80, 46, 30), (84, 48, 34), (-74, -36, 72))


def liver(vary: Variation, spacing_mm: float) -> tuple[Canvas, tuple[Structure, ...]]:
    """Paint the lower chest and upper abdomen, and return the CT with its structures."""
    canvas = _canvas(vary, spacing_mm, low_mm=-216, high_mm=92)
    anatomy = TorsoAnatomy(canvas, vary)
    organs = anatomy.organs
    gtv = _tumor(canvas, vary, vary.choice(_LIVER_TUMORS), 22) & organs["Liver"].grown(-1)
    canvas.paint(gtv, 38 + 4 * canvas.ripple(gtv, 20))
    doses = vary.choice([(60,), (60,), (58,), (66,), (60, 50)])
    ctvs = _ctvs(canvas, gtv, doses, organs["Liver"])
    del organs["Trachea"]
    canvas.paint_skin(anatomy.body)
    return canvas, contoured(canvas, anatomy.body, organs, gtv, ctvs, PTV_MARGIN_MM)


def lung(vary: Variation, spacing_mm: float) -> tuple[Canvas, tuple[Structure, ...]]:
    """Paint the chest, and return the CT with its structures."""
    canvas = _canvas(vary, spacing_mm, low_mm=-104, high_mm=206)
    anatomy = TorsoAnatomy(canvas, vary)
    organs = {
        n: anatomy.organs[n] for n in ("Esophagus", "Heart", "Lungs", "SpinalCord", "Trachea")
    }
    gtv = _tumor(canvas, vary, vary.choice(_LUNG_TUMORS), 20) & organs["Lungs"]
    canvas.paint(gtv, 35)
    doses = vary.choice([(70,), (70,), (66,), (60,), (70, 56)])
    ctvs = _ctvs(canvas, gtv, doses, organs["Lungs"].grown(2))
    organs["Lungs"] -= gtv  # Lung limits are stated for the lungs without the tumor.
    canvas.paint_skin(anatomy.body)
    return canvas, contoured(canvas, anatomy.body, organs, gtv, ctvs, PTV_MARGIN_MM)


def _canvas(vary: Variation, spacing_mm: float, low_mm: float, high_mm: float) -> Canvas:
    stretch = vary.number(1, 0.9, 1.05) * vary.near((1, 1, 1), 0.05)
    return Canvas(196, (-124, low_mm), (134, high_mm), spacing_mm, stretch)


def _tumor(canvas: Canvas, vary: Variation, center: tuple[int, ...], radius_mm: float) -> Solid:
    radii = vary.number(1, 0.6, 1.5) * radius_mm * np.array(vary.near((1, 1.1, 0.95), 0.15))
    ball = canvas.ellipsoid(vary.near(center, 8), radii)
    return canvas.roughened(ball, 1.4, 28, seed=vary.choice(range(1000)))


def _ctvs(canvas: Canvas, gtv: Solid, doses_gy: tuple[int, ...], host: Solid) -> dict[float, Solid]:
    margins = (_CTV_MARGIN_MM, _LOW_DOSE_MARGIN_MM)
    return {
        float(dose): canvas.expanded(gtv, margin) & host
        for dose, margin in zip(doses_gy, margins, strict=False)
    }
