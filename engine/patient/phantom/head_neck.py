"""The head-and-neck phantom: a tumor and its target volumes in the normal anatomy."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from ..grid import Vector
from ..structure import Structure
from .canvas import Canvas
from .head_anatomy import HeadAnatomy
from .solid import Solid, union
from .structures import contoured
from .variation import Variation

PTV_MARGIN_MM = 3.0
MAX_PLANNING_STRUCTURES = 50


@dataclass(frozen=True)
class _Primary:
    """A typical tumor on the left, and how many sides of the neck are treated with it."""

    center: Vector
    radii: Vector
    necks: tuple[int, ...]


_TONSIL = _Primary((15, -20, -32), (9, 10, 14), (2, 2, 1))
_PRIMARIES = (
    _TONSIL,
    _TONSIL,
    _Primary((7, -33, -46), (14, 12, 12), (2,)),  # Base of tongue
    _Primary((14, -58, -28), (9, 15, 10), (1, 1, 2)),  # Oral tongue
    _Primary((8, -22, -82), (11, 11, 14), (2,)),  # Larynx
    _Primary((8, -14, 8), (14, 10, 12), (2,)),  # Nasopharynx
    _Primary((49, -4, -12), (9, 11, 14), (1,)),  # Parotid
    _Primary((4, -17, 32), (13, 12, 12), (0,)),  # Clivus
    _Primary((14, -56, 25), (13, 16, 13), (0, 0, 1)),  # Nasal cavity and sinuses
)
_DOSES_GY = (
    (70, 63, 56),
    (70, 63, 56),
    (70, 60, 54),
    (66, 60, 54),
    (70, 56),
    (60, 54),
    (70, 66, 60, 54),
    (70, 63, 60, 56),
    (66,),
)
_SKULL_BASE_DOSES_GY = ((70,), (66,), (70, 60), (66, 54))

# Lymph node levels II to IV on the left, as rows of `Canvas.loft`.
_NODE_LEVELS = (
    (-142, 35, 49, -12, -1),
    (-133, 29, 54, -17, 4),
    (-115, 27, 53, -18, 7),
    (-90, 27, 49, -18, 11),
    (-65, 26, 48, -17, 17),
    (-42, 25, 48, -12, 20),
    (-26, 25, 42, -7, 15),
    (-17, 27, 37, -3, 9),
)


def head_neck(vary: Variation, spacing_mm: float) -> tuple[Canvas, tuple[Structure, ...]]:
    """Paint the CT and return it with its structures."""
    stretch = vary.number(1, 0.92, 1.05) * vary.near((1, 1, 1), 0.04)
    canvas = Canvas(216, (-132, -204), (130, 162), spacing_mm, stretch)
    anatomy = HeadAnatomy(canvas, vary)
    gtv, ctvs = _targets(canvas, anatomy, vary)
    canvas.paint(gtv, 68)
    canvas.paint_skin(anatomy.body)
    organs = anatomy.organs
    # Each dose level takes a CTV, a PTV and a ring. Organs that have no goal make room for them.
    excess = len(organs) + 3 * len(ctvs) - MAX_PLANNING_STRUCTURES
    for name in ("Oropharynx", "Nasopharynx", "VocalCords")[: max(excess, 0)]:
        del organs[name]
    return canvas, contoured(canvas, anatomy.body, organs, gtv, ctvs, PTV_MARGIN_MM)


def _targets(c: Canvas, anatomy: HeadAnatomy, vary: Variation) -> tuple[Solid, dict[float, Solid]]:
    """Return the GTV and the CTVs by dose. Each CTV holds those of higher dose."""
    site = vary.choice(_PRIMARIES)
    necks = vary.choice(site.necks)
    doses = vary.choice(_DOSES_GY if necks else _SKULL_BASE_DOSES_GY)
    radii = vary.number(1, 0.8, 1.45) * vary.near(site.radii, 2)
    tumors = [c.ellipsoid(vary.near(site.center, 3), radii)]
    for z in vary.choice([(-56,), (), (-45,), (-48, -80), (-72,)]) if necks else ():
        size = vary.number(1, 0.7, 1.35) * np.array((7.5, 9, 12))
        tumors.append(c.ellipsoid(vary.near((37, 3, z), 2), size))
    gtv = c.roughened(union(*tumors), 0.7, 22, seed=vary.choice(range(1000)))

    organs = anatomy.organs
    critical = ("Brainstem", "SpinalCanal", "OpticChiasm", "OpticNrv_L", "OpticNrv_R")
    clearance = vary.number(6, 2, 6)
    barriers = union(
        *(organs[name].grown(clearance) for name in (*critical, "Eye_L", "Eye_R")),
        organs["Bone_Mandible"].grown(vary.number(6, 0, 5)),
        anatomy.vertebrae.grown(1),
        anatomy.airway.grown(-1),
    )
    room = anatomy.body.grown(-PTV_MARGIN_MM - 5)

    def confined(solid: Solid) -> Solid:
        return (solid & room).carved(barriers, 3)

    gtv = confined(gtv)
    nodes = c.loft(_NODE_LEVELS, 2.4).grown(vary.number(0, -1, 3))
    lowest, highest = vary.number(-142, -142, -105), vary.number(-15, -26, -12)

    def levels(low: float, high: float) -> Solid:
        return nodes & c.ellipsoid((38, 0, (low + high) / 2), (28, 34, (high - low) / 2), 3)

    near, wide = c.expanded(gtv, 5), c.expanded(gtv, 8)
    upper_neck = [levels(vary.number(-92, -100, -75), highest)] if necks else []
    whole_neck = [levels(lowest, highest).grown(1), c.mirrored(levels(lowest, highest - 8))][:necks]
    widest = [wide.grown(2), *(part.grown(1.5) for part in upper_neck), *whole_neck]
    volumes = {
        1: [[wide, *upper_neck]],
        2: [[near], widest],
        3: [[near], [wide, *upper_neck], widest],
        4: [[near], [wide], [wide, *upper_neck], widest],
    }[len(doses)]
    ctvs = [confined(union(*parts, blend_mm=4)) for parts in volumes]
    ctvs = list(accumulate(ctvs, union, initial=gtv))[1:]
    if vary.choice(("left", "right")) == "right":
        gtv, ctvs = c.mirrored(gtv), [c.mirrored(ctv) for ctv in ctvs]
    return gtv, dict(zip(map(float, doses), ctvs, strict=True))
