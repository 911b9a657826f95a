"""The normal head, neck and shoulders.

z is 0 at the hard palate and y is 0 at the front of the upper spine. Paired parts are drawn on the
left and mirrored. Later paint covers earlier paint, so the order of the steps matters.
"""

import numpy as np

from .canvas import (
    AIR,
    BLOOD,
    CARTILAGE,
    ENAMEL,
    FAT,
    FLUID,
    GLAND,
    LUNG,
    MUSCLE,
    Canvas,
)
from .solid import Solid, union
from .spine import spine
from .variation import Variation

_CRANIUM = (0, -1, 72), np.array((76, 99, 83)), 2.3
_EYE = np.array((32, -76, 43))

# From the foramen magnum to T5; see `spine` for the columns.
_VERTEBRAE = (
    (-10, 10, 6, 6, 1),
    (-28, 9, 10, 7.5, 15),
    (-47, 7, 11, 8, 9),
    (-64, 6, 11.5, 8, 9),
    (-81, 7, 12, 8, 12),
    (-98, 11, 13, 8.5, 19),
    (-115, 17, 14, 8.5, 28),
    (-134, 25, 15, 9.5, 29),
    (-155, 34, 15, 10.5, 28),
    (-177, 43, 15, 11.5, 27),
    (-200, 50, 15, 12.5, 26),
    (-223, 55, 15, 13, 26),
)


class HeadAnatomy:
    """Paints a canvas, and keeps the shapes that become structures or bound the targets."""

    def __init__(self, canvas: Canvas, vary: Variation) -> None:
        self.canvas = canvas
        self.vary = vary
        self.organs: dict[str, Solid] = {}
        self.body = self._outline()
        self._under_fat = self.body.grown(-vary.number(6, 4.5, 8))
        canvas.paint(self.body, FAT)
        # Deep fat holds small vessels, nerves and nodes, which a scanner shows as mottle.
        deep = canvas.cut(self._under_fat.grown(-2), "z", high=30)
        canvas.paint(deep, FAT + 25 + 22 * np.clip(canvas.ripple(deep, 11), -1, 3))
        self._shoulder_muscles()
        self._neck_muscles()
        self._face_muscles()
        self._glands()
        self._vessels_and_nerves()
        self._chest()
        self._skull()
        self.vertebrae = self._spine()
        self._brain()
        self._orbits()
        self._ears()
        self._throat()
        self._jaws()
        self.airway = self._airway()
        self.organs["Skin"] = self.body.shell(3)

    def _both(self, name: str, left: Solid) -> None:
        self.organs[f"{name}_L"], self.organs[f"{name}_R"] = left, self.canvas.mirrored(left)

    def _muscles(self, *lefts: Solid) -> None:
        for left in lefts:
            self.canvas.paint_both(left & self._under_fat, MUSCLE, fat_mm=1.3)

    def _outline(self) -> Solid:
        c = self.canvas
        trunk = (  # z, half width, front, back, squareness
            (-240, 203, -72, 122, 2.8),
            (-200, 207, -60, 120, 2.8),
            (-170, 203, -48, 114, 2.6),
            (-150, 190, -41, 107, 2.3),
            (-137, 165, -39, 101, 1.95),
            (-126, 120, -41, 95, 1.8),
            (-114, 84, -44, 88, 1.9),
            (-100, 67, -49, 81, 2.1),
            (-85, 62, -52, 76, 2.2),
            (-60, 62, -52, 73, 2.3),
            (-30, 66, -48, 74, 2.4),
            (0, 69, -45, 80, 2.4),
            (25, 68, -50, 86, 2.3),
            (50, 62, -50, 84, 2.3),
        )
        face = (
            (-79, 10, -72, -40, 2),
            (-73, 26, -90, -20, 2),
            (-60, 42, -99, 0, 1.9),
            (-45, 54, -96, 15, 1.9),
            (-30, 62, -100, 25, 1.95),
            (-15, 67, -101, 30, 2.05),
            (0, 70, -98, 30, 2.2),
            (20, 72, -92, 30, 2.6),
            (40, 70, -88, 30, 2.6),
            (60, 62, -85, 20, 2.4),
        )
        trunk, face = (
            c.loft([(z, -w, w, front, back) for z, w, front, back, _ in rows], [r[4] for r in rows])
            for rows in (trunk, face)
        )
        head = union(c.ellipsoid(*_CRANIUM), face, blend_mm=5)
        head = head.carved(c.paired(c.ellipsoid((33, -101, 44), (21, 16, 13))), 9)
        nose = union(
            c.tube([(0, -91, 52, 6), (0, -102, 32, 6.5), (0, -112, 13, 8.5)]),
            c.tube([(0, -88, 36, 9), (0, -98, 12, 12)]),
            c.paired(c.ellipsoid((11, -102, 7), (7.5, 9, 7))),
            blend_mm=5,
        )
        self._lips = union(
            *(
                c.paired(c.tube([(0, y, z, 6), (12, y + 3, z, 5.5), (24, y + 12, -25, 3.5)]))
                for y, z in ((-100, -19), (-98.5, -31))
            )
        )
        lids = c.paired(c.ellipsoid(_EYE, (16, 15, 14)))
        rim = [(71, 2, 34), (77, 10, 47), (82, 22, 42), (82, 25, 26), (77, 16, 8), (72, 8, 2)]
        plate = c.tube([(70, 10, 26, 3.5), (79, 19, 29, 3)], (1, 1, 5.5))
        self._pinna = union(c.tube([(*point, 3.4) for point in rim]), plate, blend_mm=3)
        head = union(head, nose, lids, self._lips, c.paired(self._pinna), blend_mm=3)
        return union(trunk, head, blend_mm=6)

    def _shoulder_muscles(self) -> None:
        c = self.canvas
        self._muscles(
            c.loft(  # Trapezius
                [(-240, 1, 120, 60, 118), (-160, 1, 165, 45, 108), (-132, 1, 150, 35, 98),
                 (-112, 1, 80, 30, 85), (-90, 1, 52, 35, 74), (-30, 1, 40, 45, 72),
                 (24, 1, 26, 66, 84)], 3,
            ),
            c.tube([(20, -24, -176, 9), (80, -2, -172, 17), (135, 12, -182, 20)]),  # Subclavius
            c.ellipsoid((172, 28, -190), (40, 52, 58)),  # Deltoid
            c.ellipsoid((108, 62, -195), (52, 34, 52)),  # Rotator cuff
            c.tube([(22, -44, -196, 15), (80, -36, -194, 20), (145, -8, -196, 14)], (1, 0.8, 1.9)),
        )  # fmt: skip
        c.paint_bones(
            c.tube(
                [(15, -30, -158, 9), (55, -26, -152, 6), (105, 4, -146, 5.5), (148, 24, -146, 6)]
            ),
            union(
                c.ellipsoid((163, 28, -176), 22),
                c.tube([(171, 28, -188, 15), (177, 30, -235, 11)]),
                blend_mm=6,
            ),
            union(  # Scapula: glenoid, blade and spine
                c.ellipsoid((132, 38, -178), (7, 13, 17)),
                c.tube([(128, 42, -190, 5), (104, 70, -195, 3), (66, 92, -195, 3)], (1, 1, 8)),
                c.tube([(70, 93, -172, 3.5), (120, 70, -160, 4.5), (160, 40, -149, 5)]),
            ),
        )

    def _neck_muscles(self) -> None:
        c = self.canvas
        self._sternomastoid = c.loft(
            [(-156, 9, 27, -37, -27), (-125, 17, 50, -35, -12), (-95, 32, 58, -28, 10),
             (-65, 42, 59, -16, 30), (-35, 46, 63, 4, 44), (2, 46, 64, 16, 50),
             (16, 52, 62, 26, 42)],
        )  # fmt: skip
        scalenes = c.loft(  # With the levator scapulae
            [(-160, 25, 70, 20, 70), (-125, 20, 58, 8, 58), (-95, 17, 45, 7, 48),
             (-60, 16, 44, 9, 46), (-20, 18, 45, 13, 42), (0, 26, 40, 18, 32)],
        )  # fmt: skip
        self._muscles(
            c.loft(  # Splenius
                [(-200, 8, 24, 90, 104), (-150, 1, 50, 55, 92), (-95, 1, 50, 32, 69),
                 (-50, 1, 50, 28, 65), (-15, 1, 56, 28, 70), (22, 1, 50, 40, 80)], 2.6,
            ),
            scalenes,
            c.loft(  # Semispinalis
                [(-240, 1, 44, 70, 110), (-160, 1, 38, 50, 92), (-100, 1, 35, 26, 61),
                 (-50, 1, 34, 22, 56), (10, 1, 38, 26, 64)], 2.6,
            ),
            c.loft(  # Multifidus
                [(-240, 1, 22, 76, 100), (-150, 1, 22, 46, 76), (-95, 1, 23, 24, 51),
                 (-15, 1, 25, 24, 48), (10, 1, 22, 28, 52)], 2.4,
            ),
            c.tube(  # Longus colli
                [(12, 20, -140, 5), (14, 1, -85, 6), (14, 2, -40, 6), (11, -1, 8, 6)], (1.4, 1, 1)
            ),
            self._sternomastoid,
            c.tube([(9, -29, -150, 5), (11, -36, -110, 5), (11, -40, -68, 5)], (1.7, 0.8, 1)),
        )  # fmt: skip

    def _face_muscles(self) -> None:
        c = self.canvas
        self._muscles(
            c.ellipsoid((60, -26, 55), (13, 38, 42)),  # Temporalis
            c.tube([(48, -30, -38, 6), (54, -38, -14, 8), (55, -44, 14, 6)], (1, 2.3, 1)),
            c.tube([(21, -36, 4, 6), (32, -28, -14, 8), (37, -22, -34, 4)], (1, 1.6, 1)),
            c.tube([(28, -38, 14, 10), (44, -15, 19, 6)]),  # Lateral pterygoid
            c.tube([(24, -84, -24, 3), (34, -66, -22, 3), (33, -46, -22, 3)], (1, 1, 4)),
            c.tube([(8, -78, -64, 5), (13, -44, -64, 4)]),  # Digastric
            c.tube([(22, -22, -54, 2.5), (38, -6, -34, 4.5), (48, 16, -4, 5)]),
            c.tube([(14, -74, -50, 4), (22, -56, -46, 4), (22, -38, -44, 3)], (1, 1, 3)),
        )
        c.paint(self._lips.grown(1), MUSCLE - 10)
        self.organs["Lips"] = self._lips & self.body

    def _glands(self) -> None:
        c, vary = self.canvas, self.vary
        self._ramus = c.loft(
            [(-47, 38, 45, -44, -22), (-36, 39, 48, -48, -14), (-15, 42, 50, -46, -12),
             (4, 45, 51, -47, -10), (9, 46, 51, -44, -11)], 2.6,
        )  # fmt: skip
        for side, sign in (("L", 1), ("R", -1)):
            size = vary.number(1, 0.85, 1.15)
            parotid = union(
                c.ellipsoid((sign * 58, -6, -9), size * np.array((10, 20, 27))),
                c.ellipsoid((sign * 47, -2, -7), size * np.array((13, 8, 17))),
                blend_mm=5,
            )
            bounds = self._ramus.grown(1.5) | self._sternomastoid
            parotid = c.roughened(parotid, 0.5, 14) & self.body.grown(-4)
            parotid -= bounds if sign > 0 else c.mirrored(bounds)
            gland = c.ellipsoid((sign * 28, -38, -59), size * np.array((9.5, 14, 14)))
            c.paint(parotid, -15, fat_mm=1)
            c.paint(gland, GLAND + 10, fat_mm=1.3)
            self.organs[f"Parotid_{side}"], self.organs[f"Glnd_Submand_{side}"] = parotid, gland

    def _vessels_and_nerves(self) -> None:
        c = self.canvas
        carotid = c.tube(
            [(14, -4, -200, 5), (25, -2, -140, 4), (28, -8, -95, 4), (28, -7, -60, 4.2),
             (27, -2, -25, 3), (26, 0, 8, 2.8)],
        )  # fmt: skip
        jugular = c.tube(
            [(24, -18, -185, 7), (37, -8, -135, 6.5), (38, -2, -90, 5.5), (37, 4, -45, 5),
             (33, 9, 6, 4.5)],
        )  # fmt: skip
        cords = (62, 12, -139, 3.5)
        roots = [
            c.tube([(21, y + 6, z + 8, 2.4), (38, 13, 0.5 * z - 66, 2.8), cords])
            for z, y, *_ in _VERTEBRAE[4:8]
        ]
        plexus = union(*roots, c.tube([cords, (92, 14, -160, 4), (118, 16, -186, 4)]))
        c.paint_both(plexus, GLAND)
        c.paint_both(jugular, BLOOD, fat_mm=1)
        c.paint_both(carotid, BLOOD, fat_mm=1)
        self.organs["A_Carotid"] = c.paired(c.cut(carotid, "z", low=-165))
        self.organs["BrachialPlex"] = c.paired(plexus)

    def _chest(self) -> None:
        c = self.canvas
        lung = c.loft(
            [(-240, 17, 122, -44, 88), (-200, 19, 104, -26, 80), (-175, 21, 87, -8, 69),
             (-158, 25, 69, 7, 56), (-149, 37, 53, 22, 40)], 2.3,
        )  # fmt: skip
        c.paint_both(lung.grown(7), MUSCLE)
        lungs = c.paired(lung)
        c.paint(lungs, LUNG + 90 * np.maximum(c.ripple(lungs, 11) - 1, 0) ** 2)
        self.organs["Lungs"] = lungs
        for (z, y, *_), side, front in zip(
            _VERTEBRAE[7:11], (64, 92, 108, 120), (-22, -36, -46, -52), strict=True
        ):
            back = y + 0.25 * side + 4
            c.paint_bones(
                c.tube(
                    [(17, y + 8, z + 3, 4), (0.55 * side, back, z - 2, 4),
                     (0.9 * side, back - 18, z - 10, 4), (side, 0.4 * (front + back), z - 20, 4),
                     (0.8 * side, front + 12, z - 32, 4), (0.4 * side, front, z - 42, 4)],
                    (1, 1, 1.3),
                ) - lung
            )  # fmt: skip
        c.paint_bone(c.loft([(-240, -15, 15, -62, -51), (-190, -20, 20, -48, -35),
                             (-166, -25, 25, -39, -25)], 3))  # fmt: skip
        self.organs["Esophagus"] = c.loft(
            [(-240, -4, 14, 26, 39), (-177, -3, 15, 18, 30), (-140, -6, 12, 5, 16),
             (-112, -10, 10, -3, 7)],
        )  # fmt: skip
        c.paint(self.organs["Esophagus"], BLOOD, fat_mm=1)

    def _skull(self) -> None:
        c = self.canvas
        center, radii, power = _CRANIUM
        inner = c.ellipsoid(center, radii - 11.5, power)
        self._brainstem = c.loft(
            [(-2, -7, 7, 18, 30), (16, -9, 9, 11, 27), (25, -14, 14, 2, 26), (37, -17, 17, -4, 24),
             (50, -14, 14, -3, 20), (62, -14, 14, -4, 17), (68, -11, 11, -2, 14)],
        )  # fmt: skip
        self._temporal = c.tube([(37, -28, 46, 16), (46, -2, 52, 19), (44, 28, 58, 17)]) & inner
        self._cerebellum = c.ellipsoid((0, 46, 33), (50, 33, 26))
        self._cavity = inner & union(
            c.cut(inner, "z", low=62),
            c.ellipsoid((0, 40, 66), (62, 52, 30)),
            c.paired(self._temporal),
            self._cerebellum,
            self._brainstem.grown(3),
            c.ellipsoid((0, -18, 61), (20, 20, 8)),
            blend_mm=8,
        )
        self._orbit = c.tube([(32, -74, 43, 17.5), (26, -58, 46, 13), (14, -37, 52, 4)])
        self._sinus = c.ellipsoid((26, -64, 13), (13, 17, 14), 2.4)
        side = union(
            c.cut(self._orbit.grown(3), "y", low=-80),
            self._sinus.grown(2.5),
            c.tube([(42, -72, 22, 7), (56, -54, 24, 4.5), (63, -32, 25, 3), (58, -8, 27, 4)]),
            c.tube([(50, -68, 26, 4.5), (51, -70, 46, 3.5), (44, -76, 63, 5), (10, -88, 63, 5)]),
            c.tube([(14, -6, 25, 7), (40, 8, 27, 11), (56, 17, 24, 11)]),  # Petrous bone
            c.tube([(56, 17, 22, 10), (54, 15, 2, 5)]),  # Mastoid
            c.tube([(17, -38, 30, 4), (18, -39, 0, 3)], (1, 1.6, 1)),  # Pterygoid plates
            c.tube([(2, -92, 54, 3), (3, -101, 36, 2.2)]),
            c.tube([(9, -87, 48, 3.5), (15, -87, 20, 3.5), (10, -88, -2, 5)]),
            c.ellipsoid((10, -88, 70), (14, 7, 14)),  # Around the frontal sinus
            c.ellipsoid((15, 14, 1), (6, 11, 5)),  # Occipital condyle
            blend_mm=4,
        )
        skull = union(
            self._cavity.grown(6.5),
            c.paired(side),
            c.tube([(0, -30, 36, 15), (0, -12, 28, 10), (0, 5, 7, 4)], (1.25, 1, 1)),  # Clivus
            c.ellipsoid((0, -60, 46), (15, 28, 15), 3),  # Ethmoid
            c.ellipsoid((0, -64, -1), (24, 28, 3), 2.6),  # Hard palate
            blend_mm=4,
        )
        skull = c.cut(skull & self.body.grown(-3), "z", low=-6)
        self._cavity -= c.paired(c.ellipsoid((10, -88, 70), (14, 5, 14)))
        c.paint_bone(skull - self._cavity, cortex_mm=2.2, marrow=520)

    def _spine(self) -> Solid:
        c = self.canvas
        bone, canal, cord = spine(c, _VERTEBRAE)
        atlas = c.paired(c.tube([(0, 1, -8, 3.2), (17, 11, -9, 6.5), (37, 15, -9, 3.5)]))
        bone = union(bone, atlas, c.tube([(0, 10, -24, 6), (0, 10, -5, 4.5)]))
        canal |= c.loft([(-14, -10, 10, 17, 32), (6, -13, 13, 14, 35)])
        cord |= c.loft([(-14, -5.5, 5.5, 19.8, 28.2), (-1, -6.5, 6.5, 19, 29)])
        c.paint_bone(bone, cortex_mm=1.3)
        c.paint(canal, FLUID)
        c.paint(cord, 38)
        self.organs["SpinalCanal"] = c.cut(canal, "z", high=-1)
        self.organs["SpinalCord"] = cord
        return bone

    def _brain(self) -> None:
        c = self.canvas
        c.paint(self._cavity, FLUID)
        brain = self._cavity.grown(-1.5).trimmed(4)
        brain -= c.ellipsoid((0, -14, 54), (15, 17, 11)) | self._brainstem.grown(2)
        folds = np.abs(c.ripple(brain, 24))
        white = np.clip((brain.depth + 14 * np.minimum(folds, 1) - 17) / 4, 0, 1)
        sulci = np.clip(1 - folds / 0.22, 0, 1) * np.clip((13 - brain.depth) / 6, 0, 1)
        c.paint(brain, 42 - 14 * white - 30 * sulci)
        fissure = c.cut(c.cut(brain, "x", -1.2, 1.2), "z", low=62)
        c.paint(fissure - c.ellipsoid((0, 0, 78), (20, 42, 26)), FLUID + 6)
        ventricle = c.tube(
            [
                (11, -32, 80, 4),
                (7, -14, 89, 5.5),
                (11, 12, 91, 5.5),
                (22, 32, 78, 6),
                (24, 52, 70, 2),
            ]
        )
        c.paint_both(ventricle, FLUID)
        c.paint(c.ellipsoid((0, -4, 73), (2, 13, 8)) | c.ellipsoid((0, 28, 34), (7, 4, 9)), FLUID)
        c.paint(self._brainstem, 32)
        pituitary = c.ellipsoid((0, -22, 48), (6.5, 5.5, 4))
        chiasm = c.paired(c.tube([(7, -30, 56, 2.3), (0, -24, 59, 2.8), (8, -17, 61, 2.3)]))
        c.paint(pituitary.grown(1) | chiasm, 40)
        self._both("Lobe_Temporal", self._temporal.grown(-1))
        self.organs |= {
            "Brain": self._cavity.grown(-1) - self._brainstem,
            "Brainstem": self._brainstem,
            "Brainstem_Core": self._brainstem.grown(-3),
            "OpticChiasm": chiasm,
            "Pituitary": pituitary,
        }

    def _orbits(self) -> None:
        c = self.canvas
        eye = c.ellipsoid(_EYE, 12)
        lens = c.ellipsoid(_EYE - (0, 7.5, 0), (4.8, 2.6, 4.8))
        nerve = c.tube([(30, -65, 44, 2.4), (22, -50, 48, 2.4), (8, -31, 55.5, 2.4)]) - eye
        lacrimal = c.ellipsoid((44, -73, 53), (4.5, 7, 4.5)) - eye
        c.paint_both(self._orbit, FAT)
        for dx, dz in ((12, 0), (-12, 0), (0, 12), (0, -12)):
            belly = (26 + 0.8 * dx, -58, 46 + 0.8 * dz, 2.4)
            rectus = c.tube([(*(_EYE + np.array((dx, 0, dz))), 1.2), belly, (15, -39, 51, 1.5)])
            c.paint_both(rectus, MUSCLE)
        c.paint_both(nerve | lacrimal, 40)
        c.paint_both(eye, 65)
        c.paint_both(eye.grown(-1.5), FLUID)
        c.paint_both(lens, 100)
        self._both("Eye", eye)
        self._both("Lens", lens)
        self._both("OpticNrv", nerve)
        self.organs |= {
            "Cornea": c.paired(c.cut(eye.shell(2.5), "y", high=_EYE[1] - 8)),
            "Retina": c.paired(c.cut(eye.shell(2.5), "y", low=_EYE[1] - 3)),
            "Glnd_Lacrimal": c.paired(lacrimal),
        }

    def _ears(self) -> None:
        c = self.canvas
        c.paint_both(self._pinna, MUSCLE)
        cochlea = c.ellipsoid((31, 1, 27), (4, 4, 3.5))
        inner_ear = union(cochlea, c.ellipsoid((37, 8, 28), (7, 6, 5)), blend_mm=4)
        c.paint_both(inner_ear.grown(1.5), 1500)
        c.paint_both(cochlea.grown(-1) | c.ellipsoid((37, 8, 28), 2.5), 200)
        c.paint_both(c.tube([(45, 3, 24, 2.6), (62, 3, 22, 3), (76, 6, 23, 4.5)]), AIR)
        cells = c.ellipsoid((55, 18, 17), (7, 8, 12)) - self._cavity.grown(2)
        for side in (cells, c.mirrored(cells)):
            c.paint(side, np.clip(-350 + 350 * c.ripple(side, 7), -900, 500))
        self._both("Ear_Internal", inner_ear)
        self.organs["Cochlea"] = c.paired(cochlea)

    def _throat(self) -> None:
        c = self.canvas
        tongue = union(
            c.ellipsoid((0, -56, -29), (24, 32, 23), 2.4),
            c.ellipsoid((0, -53, -48), (18, 29, 18)),
            blend_mm=8,
        )
        self._pharynx = c.loft(
            [(-112, -13, 13, -12, 1), (-92, -19, 19, -20, -1), (-66, -20, 20, -30, -3),
             (-40, -22, 22, -32, -2), (-15, -23, 23, -32, -3), (8, -20, 20, -36, -4),
             (20, -13, 13, -36, -14)], 2.5,
        )  # fmt: skip
        larynx = c.loft(
            [(-112, -12, 12, -28, -4), (-100, -16, 16, -38, -6), (-88, -19, 19, -43, -8),
             (-76, -18, 18, -39, -10), (-66, -13, 13, -35, -14)],
        )  # fmt: skip
        thyroid = union(
            c.paired(c.ellipsoid((17, -13, -124), (8, 10, 21))),
            c.ellipsoid((0, -26, -130), (15, 4, 8)),
            blend_mm=6,
        )
        c.paint(self._pharynx, MUSCLE - 5)
        c.paint(tongue, 42 + 7 * c.ripple(tongue, 16), fat_mm=1)
        c.paint(c.tube([(0, -42, -2, 4), (0, -30, -7, 5), (0, -23, -20, 4)], (4, 1, 1)), GLAND)
        c.paint(thyroid, 105, fat_mm=1)
        c.paint(larynx, GLAND + 10)
        c.paint(c.cut(c.cut(larynx.shell(2.8), "z", -101, -76), "y", high=-14), 190)
        c.paint(c.cut(larynx.shell(2.8), "z", -112, -105), 170)  # Cricoid
        c.paint_bones(c.tube([(0, -42, -64, 3.8), (13, -36, -63, 3), (19, -18, -59, 2.2)]))
        wall = c.cut(c.cut(self._pharynx.shell(4), "y", low=-17), "z", high=-2)
        self.organs |= {
            "Cavity_Oral": c.cut(c.ellipsoid((0, -61, -26), (24, 27, 24), 2.5), "y", high=-36),
            "Glnd_Thyroid": thyroid,
            "Larynx": larynx,
            "Musc_Constrict": wall - larynx,
            "Nasopharynx": c.cut(self._pharynx.grown(-2), "z", low=-3),
            "Oropharynx": c.cut(self._pharynx.grown(-3), "z", -61, -3),
            "VocalCords": c.cut(larynx.grown(-4), "z", -97, -89),
        }

    def _jaws(self) -> None:
        c = self.canvas
        condyle = c.ellipsoid((50, -12, 19), (9, 5, 5))
        half = union(
            c.tube(
                [(0, -85, -53, 6), (15, -80, -52, 5.8), (29, -62, -46, 5.8), (41, -36, -36, 5)],
                (1, 1, 2.4),
            ),
            self._ramus,
            c.tube([(47, -17, 2, 4), (50, -12, 17, 3.6)]),
            c.tube([(47, -41, 2, 4), (48, -44, 17, 2)]),  # Coronoid process
            condyle,
            blend_mm=3,
        )
        mandible = c.paired(half)
        c.paint_both(condyle.grown(2.5), CARTILAGE)
        c.paint_bone(mandible, cortex_mm=2.4, marrow=450)
        arch = np.array(
            [
                (4, -90),
                (11.5, -88),
                (17.5, -83),
                (21.5, -76),
                (24.5, -68.5),
                (27, -59.5),
                (29, -49.5),
            ]
        )
        c.paint_bones(c.tube([(x, y + 1, -7, 5.2) for x, y in arch[::2]], (1, 1, 1.4)))
        teeth = [
            c.ellipsoid((0.97 * x, y + back, z), (radius, radius, 9), 2.6)
            for (x, y), radius in zip(arch, (3.2, 3.1, 3.4, 3.5, 3.6, 4.5, 4.5), strict=True)
            for back, z in ((0, -15.5), (2.5, -34))
        ]
        c.paint_both(union(*teeth), ENAMEL)
        self._both("Joint_TM", condyle.grown(3))
        self.organs["Bone_Mandible"] = mandible
        self.organs["Cavity_Oral"] -= union(mandible, c.paired(union(*teeth, blend_mm=4)).grown(1))

    def _airway(self) -> Solid:
        c = self.canvas
        width = self.vary.number(1, 0.8, 1.15)
        lumen = (  # z, half width, front, back
            (-240, 9, 6, 24),
            (-177, 9, -3, 15),
            (-140, 8.5, -16, 2),
            (-110, 8, -24, -8),
            (-100, 6.5, -29, -11),
            (-93, 3, -34, -13),
            (-84, 7, -31, -13),
            (-70, 13, -27, -9),
            (-52, 12, -23, -8),
            (-32, 9, -20, -8),
            (-14, 9, -19, -8),
            (-4, 11, -23, -8),
            (4, 13, -35, -9),
            (13, 12, -40, -17),
            (17, 7, -38, -26),
        )
        airway = c.loft(
            [(z, -width * w, width * w, front, back) for z, w, front, back in lumen], 2.3
        )
        c.paint(c.cut(airway, "z", high=-112).grown(2.2), CARTILAGE - 30)
        nasal = c.loft([(3, -13, 13, -94, -32), (16, -13, 13, -98, -32), (36, -7, 7, -90, -46)], 3)
        c.paint(nasal, GLAND + 10)
        passage = c.cut(nasal.grown(-1), "x", low=2.2)
        for x, z, radius in ((9.5, 11, 5), (8, 25, 4)):  # Turbinates
            passage -= c.tube([(x, -80, z, radius - 1), (x, -46, z, radius)], (1, 1, 1.2))
        nostril = c.tube([(8, -106, 0, 3.4), (6.5, -101, 10, 3.6), (6, -90, 14, 3.6)])
        sinuses = union(
            self._sinus - self._orbit.grown(2) - nasal.grown(1),
            c.ellipsoid((7.5, -31, 34), (7, 13, 9), 2.5),
            c.ellipsoid((10, -89.5, 70), (9.5, 2.6, 9)),
        )
        c.paint_both(union(passage, nostril, sinuses), AIR)
        cells = c.paired(c.ellipsoid((7, -64, 45), (6, 21, 12), 3.5))
        c.paint(cells, np.clip(-650 + 480 * c.ripple(cells, 9), AIR, 250))
        c.paint(airway, AIR)
        c.paint(c.tube([(0, -28, -70, 2), (0, -19, -53, 1.6)], (4, 1, 1)), MUSCLE)  # Epiglottis
        self.organs["Glnd_Thyroid"] -= airway.grown(2)
        return airway
