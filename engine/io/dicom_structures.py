"""Reading an RT Structure Set. Its three lists are joined by ROI number, never by position."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from pydicom.dataset import Dataset

from ..patient.contours import contours_from_field, contours_from_polygons, coverage
from ..patient.grid import Array, Grid, Volume, as_vector
from ..patient.structure import Contours, Structure
from ..progress import Progress, Update
from . import limits
from .dicom_dataset import (
    Fault,
    code,
    decimals,
    integer,
    items,
    optional,
    parsing,
    read_dataset,
    stored,
    text,
)
from .dicom_geometry import SAME_PLANE_MM, within_reach
from .dicom_headers import Header

_FLAT_MM = 0.1
"""A contour whose points all lie this near a plane is on it."""
_NOT_CLOSED = ("POINT", "OPEN_PLANAR", "OPEN_NONPLANAR")
_RECUT_VOXELS = 8e6
_WATER_EV = 75.0
"""The mean excitation energy of water in PSTAR."""


@dataclass
class _Roi:
    structure: Structure
    polygons: list[Array] = field(default_factory=list)
    normal: Array | None = None
    """Of the planes that the polygons lie on, unless these are axial."""

    @property
    def gaps_mm(self) -> Array:
        normal = np.array([0, 0, 1]) if self.normal is None else self.normal
        gaps = np.diff(np.sort([polygon[0] @ normal for polygon in self.polygons]))
        return gaps[gaps > SAME_PLANE_MM]


def read_structures(
    header: Header, ct_slice_mm: float | None, warnings: list[str], progress: Progress
) -> list[Structure]:
    """Return every ROI. One whose contours cannot be used is listed without them."""
    with parsing(header.source):
        rois = _read_rois(read_dataset(header.source), header, warnings, progress)
    gaps = np.concatenate([[], *(roi.gaps_mm for roi in rois)])
    known = [float(np.median(gaps))] if len(gaps) else []
    slice_mm = min([*known, *filter(None, [ct_slice_mm])], default=None)
    if slice_mm is None and any(roi.polygons for roi in rois):
        warnings.append("Each structure lies on one plane and there is no CT: volumes are a guess.")

    structures = []
    for roi in rois:
        progress(Update("Reading structures", 1.0))
        if roi.normal is None:
            contours = contours_from_polygons(roi.polygons, _own_slice_mm(roi, slice_mm))
        else:
            contours = _recut(roi.polygons, roi.normal, _own_slice_mm(roi, slice_mm))
        structures.append(replace(roi.structure, contours=contours))
    if tilted := [roi.structure.name for roi in rois if roi.normal is not None]:
        warnings.append(f"Contours on tilted planes were resampled to axial ones: {some(tilted)}.")
    if empty := [s.name for s in structures if not s.contours and not s.points_mm]:
        warnings.append(f"Structures without contours: {some(empty)}.")
    if twice := [name for name, n in Counter(s.name for s in structures).items() if n > 1]:
        warnings.append(f"Structures that share a name are told apart by number: {some(twice)}.")
    return structures


def some(names: Sequence[str], most: int = 12) -> str:
    """Return a list for a one-line message."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def _own_slice_mm(roi: _Roi, slice_mm: float | None) -> float | None:
    """Some systems contour small structures on planes finer than the CT's."""
    gaps = roi.gaps_mm
    return min(slice_mm, float(np.median(gaps))) if slice_mm and len(gaps) else slice_mm


def _read_rois(
    dataset: Dataset, header: Header, warnings: list[str], progress: Progress
) -> list[_Roi]:
    name = header.source.name
    declared = items(dataset, "StructureSetROISequence")
    limits.check(len(declared), limits.STRUCTURES, "structures", header.source.path)
    if "ROIContourSequence" not in dataset and "RTROIObservationsSequence" not in dataset:
        raise Fault("it has no ROIContourSequence, so it is cut short or empty")
    drawn = _by_number(items(dataset, "ROIContourSequence"), "ReferencedROINumber")
    observed = _by_number(items(dataset, "RTROIObservationsSequence"), "ReferencedROINumber")
    described = _by_number(declared, "ROINumber")
    if None in drawn or None in described:
        warnings.append(f"{name}: ROIs without a number are left out.")
    numbers = [number for number in described | drawn if number is not None]
    limits.check(len(numbers), limits.STRUCTURES, "structures", header.source.path)
    contours = {
        n: [c for d in drawn.get(n, ()) for c in items(d, "ContourSequence")] for n in numbers
    }
    points = sum(_point_count(contour) for found in contours.values() for contour in found)
    limits.check(points, limits.CONTOUR_POINTS, "contour points", header.source.path)

    rois = []
    for index, number in enumerate(numbers):
        progress(Update("Reading structures", index / len(numbers)))
        description = described.get(number, [Dataset()])[0]
        structure = Structure(number, text(description, "ROIName") or f"ROI {number}", Contours())
        structure = _observe(_color(structure, drawn.get(number, ())), observed, warnings)
        if number not in described:
            warnings.append(f"{name}: ROI {number} has contours, but no name.")
        try:
            if len(described.get(number, ())) > 1:
                raise Fault(f"several ROIs have its number, {number}")
            if text(description, "ReferencedFrameOfReferenceUID") not in ("", header.frame_uid):
                raise Fault("it is in another frame of reference")
            rois.append(_read_contours(structure, contours[number]))
        except Fault as fault:
            warnings.append(f"{name}: the contours of {structure.name} are left out: {fault}.")
            rois.append(_Roi(structure))
    return rois


def _by_number(found: Sequence[Dataset], keyword: str) -> dict[int | None, list[Dataset]]:
    groups = defaultdict(list)
    for item in found:
        groups[integer(item, keyword)].append(item)
    return dict(groups)


def _point_count(contour: Dataset) -> int:
    element = stored(contour, "ContourData")
    value = None if element is None else element.value
    return (value.count(b"\\") + 1) // 3 if isinstance(value, bytes) else 0


def _color(structure: Structure, drawn: Sequence[Dataset]) -> Structure:
    try:
        red, green, blue = (int(v) for v in decimals(drawn[0], "ROIDisplayColor").clip(0, 255))
    except (Fault, IndexError, ValueError):  # It gets a default color later.
        return structure
    return replace(structure, color=(red, green, blue))


def _observe(
    structure: Structure, observed: dict[int | None, list[Dataset]], warnings: list[str]
) -> Structure:
    """Add the ROI's type, and its override of the CT."""
    properties = {}
    for observation in observed.get(structure.number, ()):
        if kind := code(observation, "RTROIInterpretedType"):
            structure = replace(structure, dicom_type=kind)
        for item in items(observation, "ROIPhysicalPropertiesSequence"):
            properties[code(item, "ROIPhysicalProperty")] = optional(
                item, "ROIPhysicalPropertyValue"
            )
    ratio = properties.get("REL_STOP_RATIO")
    density, excitation_ev = properties.get("REL_ELEC_DENSITY"), properties.get("MEAN_EXCI_ENERGY")
    if ratio is None and density is not None and excitation_ev and 10 < excitation_ev < 1000:
        ratio = round(density * _stopping_number(excitation_ev) / _stopping_number(_WATER_EV), 4)
    if ratio is not None and 0 <= ratio <= 20:
        warnings.append(f"{structure.name} overrides the CT with a stopping power of {ratio:g}.")
        return replace(structure, stopping_power=ratio)
    for kind in ("REL_STOP_RATIO", "REL_MASS_DENSITY", "REL_ELEC_DENSITY"):
        if (value := properties.get(kind)) is not None:
            warnings.append(
                f"{structure.name} has an override ({kind} {value:g}) that is not applied; "
                "give it a stopping power to apply one."
            )
            break
    return structure


def _stopping_number(excitation_ev: float) -> float:
    """The part of the Bethe formula that depends on the material, for 100 MeV protons."""
    beta_squared = 1 - (938.272 / (938.272 + 100)) ** 2
    return math.log(1.022e6 * beta_squared / (1 - beta_squared) / excitation_ev) - beta_squared


def _read_contours(structure: Structure, contours: Sequence[Dataset]) -> _Roi:
    polygons, points = [], []
    for contour in contours:
        data = decimals(contour, "ContourData")
        declared = optional(contour, "NumberOfContourPoints") or 0
        # A count that is one off comes from writers that do or do not repeat the first point.
        if len(data) % 3 or len(data) // 3 < declared - 1:
            raise Fault("a contour has lost some of its coordinates")
        data = within_reach(data, "a contour").reshape(-1, 3)
        if code(contour, "ContourGeometricType") in _NOT_CLOSED:
            points += map(as_vector, data)
        elif len(data) >= 3:
            polygons.append(data)
    structure = replace(structure, points_mm=tuple(points))
    if all(np.ptp(polygon[:, 2]) <= _FLAT_MM for polygon in polygons):
        return _Roi(structure, _flattened(polygons))
    return _Roi(structure, polygons, _common_normal(polygons))


def _flattened(polygons: Sequence[Array]) -> list[Array]:
    """Give the polygons of one plane the same z, however their writer rounded it."""
    plane_mm = -np.inf
    for polygon in sorted(polygons, key=lambda polygon: polygon[0, 2]):
        if polygon[0, 2] - plane_mm > _FLAT_MM / 2:
            plane_mm = polygon[0, 2]
        polygon[:, 2] = plane_mm
    return list(polygons)


def _common_normal(polygons: Sequence[Array]) -> Array:
    centered = np.concatenate([polygon - polygon.mean(axis=0) for polygon in polygons])
    normal = np.linalg.eigh(centered.T @ centered).eigenvectors[:, 0]
    if np.abs(centered @ normal).max() > 2 * _FLAT_MM:
        raise Fault("they do not lie on parallel planes")
    return normal


def _recut(polygons: Sequence[Array], normal: Array, slice_mm: float | None) -> Contours:
    """Fill polygons on their own tilted planes, and outline the solid on axial ones."""
    across = np.cross(np.eye(3)[np.abs(normal).argmin()], normal)
    across /= np.linalg.norm(across)
    turn = np.array([across, np.cross(normal, across), normal])
    turned = [polygon @ turn.T for polygon in polygons]
    for polygon in turned:
        polygon[:, 2] = polygon[:, 2].mean()
    own = contours_from_polygons(_flattened(turned), slice_mm)

    low, high = np.array(own.bounds_mm)
    reach = np.abs(normal) * max(plane.high_mm - plane.low_mm for plane in own.planes)
    points = np.concatenate(polygons)
    first, last = points.min(axis=0) - reach, points.max(axis=0) + reach
    extent = np.maximum(high - low, last - first) + 1
    step = max(
        float(np.clip(np.min(high - low) / 20, 0.2, 1)), np.cbrt(extent.prod() / _RECUT_VOXELS)
    )
    own_grid = Grid.covering(low - step, high + step, step)
    shares = Volume(own_grid, coverage(own, own_grid))
    # Whole cells fill the box, so that no voxel center falls on a flat face of the solid.
    cell = np.maximum(last - first, step) / np.ceil((last - first) / step + 1e-6)
    grid = Grid.covering(first - cell / 2, last + cell / 2, cell)
    x, y, z = grid.axes_mm
    values = [
        shares.sample(np.stack(np.broadcast_arrays(x, y[:, None], z_mm), axis=-1) @ turn.T)
        for z_mm in z
    ]
    return contours_from_field(np.array(values), grid, 0.5)
