"""Vertebrae, discs and the spinal canal."""

import numpy as np

from .canvas import CARTILAGE, MUSCLE, Canvas, Rows
from .solid import Solid, union


def spine(canvas: Canvas, levels: Rows) -> tuple[Solid, Solid, Solid]:
    """Paint discs and ligaments; return the bone, the canal and the cord.

    Rows, from the head down, give each vertebral body's z, y, half width and half depth, and the
    length of its spinous process.
    """
    table = np.asarray(levels, float)
    heights = -np.gradient(table[:, 0])
    canal_y = table[:, 1] + table[:, 3] + 8
    rising = list(zip(table[::-1, 0], canal_y[::-1], strict=True))
    canal = canvas.loft([(z, -9.5, 9.5, y - 7, y + 7) for z, y in rising])
    cord = canvas.loft([(z, -5.5, 5.5, y - 4.2, y + 4.2) for z, y in rising])
    column = canvas.loft([(z, -w, w, y - d, y + d) for z, y, w, d, _ in table[::-1]], power=2.5)
    canvas.paint(column, CARTILAGE)
    ridge = list(zip(table[::-1, 0], canal_y[::-1], table[::-1, 4], strict=True))
    canvas.paint(canvas.loft([(z, -5, 5, y, y + 13 + tail) for z, y, tail in ridge]), MUSCLE)
    bones = []
    for (z, y, width, depth, spinous), height, back in zip(table, heights, canal_y, strict=True):
        half = 0.39 * height
        body = canvas.cut(
            column & canvas.ellipsoid((0, y, z), (width + 4, depth + 6, half + 8), 4),
            "z",
            z - half,
            z + half,
        )
        arch = canvas.tube(
            [(9, y + depth - 3, z + 2, 3), (13.5, back, z, 3.4), (0, back + 11, z - 3, 3)],
            flatten=(1, 1, height / 11),
        )
        facet = canvas.ellipsoid((17, back - 1, z + half), (5.5, 5.5, 0.42 * height))
        sweep = back + 0.9 * (depth - 15)
        wing = canvas.tube([(13, back - 6, z + 2, 3.6), (width + 14, sweep, z + 2, 3.4)])
        tip = (0, back + 11 + spinous, z - 3 - 0.45 * spinous, 3.4)
        process = canvas.tube([(0, back + 11, z - 3, 3), tip], flatten=(1, 1, height / 13))
        bones.append(union(body, canvas.paired(union(arch, facet, wing)), process))
    return union(*bones) - canal, canal, cord
