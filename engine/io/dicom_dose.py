"""Reading RT Dose files, joining those that are parts of one dose, and putting the best first."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from ..patient.case import Dose, DoseUnit
from ..patient.grid import Array, Grid
from ..progress import Progress, Update
from . import limits
from .dicom_ct import plausible
from .dicom_dataset import (
    Fault,
    code,
    decimal,
    decimals,
    integer,
    items,
    optional,
    parsing,
    read_dataset,
)
from .dicom_geometry import (
    SAME_PLANE_MM,
    Lattice,
    read_lattice,
    read_position,
    to_volume,
    within_reach,
)
from .dicom_headers import Header, referenced_uids
from .dicom_pixels import PixelDecoder, declared_shape
from .dicom_plan import FractionGroup
from .sources import leaving_out

_GY_PER_UNIT = {"GY": 1.0, "CGY": 0.01}
_BEAM_KINDS = ("BEAM", "BEAM_SESSION")
_WHOLE_KINDS = ("PLAN", "MULTI_PLAN", "FRACTION", "FRACTION_SESSION", "RECORD", "")
_HIGHEST_GY = 1e6


@dataclass(frozen=True)
class _Meaning:
    """What a file says that it holds. The planes of one dose agree in all of this."""

    summation: str
    dose_type: str
    unit: DoseUnit
    plan_uid: str
    group: int | None
    beams: tuple[int | None, ...]


@dataclass(frozen=True, eq=False)
class _Planes:
    header: Header
    meaning: _Meaning
    lattice: Lattice
    positions_mm: Array
    thickness_mm: float
    values: NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class _Found:
    dose: Dose
    meaning: _Meaning
    file_name: str
    is_whole: bool

    @cached_property
    def is_zero(self) -> bool:
        return not self.dose.values.any()

    @property
    def rank(self) -> tuple[bool, ...]:
        return (
            self.is_zero or self.meaning.dose_type == "ERROR",
            not self.is_whole,
            self.dose.unit is DoseUnit.RELATIVE,
            self.dose.per_fraction,
            self.dose.unit is not DoseUnit.GY_RBE,
        )


def read_doses(
    headers: Sequence[Header],
    groups: Sequence[FractionGroup],
    decoder: PixelDecoder,
    warnings: list[str],
    progress: Progress,
) -> list[Dose]:
    """Return the doses, the preferred one first. `groups` are those of the case's plans."""
    voxels = 0
    for header in headers:
        with leaving_out([]), parsing(header.source):  # The reading below reports any fault.
            voxels += np.prod(declared_shape(header.dataset, header.source), dtype=float)
        limits.check(voxels, limits.DOSE_VOXELS, "voxels in all doses", header.source.path)
    files = []
    for index, header in enumerate(headers):
        progress(Update("Reading doses", index / len(headers)))
        with leaving_out(warnings), parsing(header.source):
            files.append(_read_planes(header, decoder, warnings))

    found: list[_Found] = []
    for planes in _join_planes(files, warnings):
        new = _place(planes, groups, warnings)
        if not any(_same(new, old) for old in found):
            found.append(new)
    found += _beam_sums(found, groups, warnings)
    found.sort(key=lambda item: item.rank)
    names = Counter(item.dose.name for item in found)
    doses = []
    for item in found:
        dose = item.dose
        if names[dose.name] > 1:
            dose = replace(dose, name=f"{dose.name} ({item.file_name})")
        warnings += _cautions(item, dose.name, is_first=not doses)
        doses.append(dose)
    if len(found) > 1 and found[0].rank == found[1].rank and found[0].is_whole:
        warnings.append(f"There are several doses; the first is {doses[0].name}.")
    return doses


def plane_positions(dataset: Dataset, lattice: Lattice, frames: int, notes: list[str]) -> Array:
    """Return where each frame's first pixel lies (PS3.3 C.8.8.3.2)."""
    position = read_position(dataset)
    offsets = decimals(dataset, "GridFrameOffsetVector")[:frames]
    if frames == 1 and not len(offsets):
        return position[None]
    if len(offsets) < frames:
        raise Fault(f"it has {frames} frames, but the offsets of {len(offsets)}")
    normal = lattice.normal
    if abs(offsets[0]) > SAME_PLANE_MM:
        if abs(offsets[0] - position[2]) < 0.1 and abs(normal[2]) > 0.999:
            offsets = (offsets - offsets[0]) / normal[2]  # They are z coordinates.
        else:
            notes.append(
                "its GridFrameOffsetVector starts neither at 0 nor at the first plane's z, and is "
                "taken as distances from ImagePositionPatient. Check where the dose lies"
            )
    if frames > 1 and np.diff(np.sort(offsets)).min() < SAME_PLANE_MM:
        raise Fault("its GridFrameOffsetVector puts two frames in one place")
    return within_reach(position + offsets[:, None] * normal, "a dose plane")


def _read_planes(header: Header, decoder: PixelDecoder, warnings: list[str]) -> _Planes:
    dataset = read_dataset(header.source)
    if "PixelData" not in dataset and "DVHSequence" in dataset:
        raise Fault("it holds DVHs, but no dose grid")
    frames, rows, columns = declared_shape(dataset, header.source)
    lattice = read_lattice(dataset, dataset, rows, columns)
    notes: list[str] = []
    positions = plane_positions(dataset, lattice, frames, notes)
    stored = decoder.decode(dataset, header.source)

    units, dose_type = code(dataset, "DoseUnits"), code(dataset, "DoseType")
    scaling = decimal(dataset, "DoseGridScaling")
    if scaling is None or scaling < 0 or (scaling == 0 and stored.any()):
        raise Fault("it has no positive DoseGridScaling")
    scaling *= _GY_PER_UNIT.get(units, 1.0)
    if dose_type != "ERROR" and stored.min() < 0:
        notes.append("it holds negative doses")
    if scaling * max(float(stored.max()), -float(stored.min()), 1) > _HIGHEST_GY:
        raise Fault("its DoseGridScaling gives doses that are out of range")
    values = np.empty(stored.shape, np.float32)
    for plane, stored_plane in zip(values, stored, strict=True):
        plane[:] = stored_plane * scaling
    warnings += (f"{header.source.name}: {note}." for note in notes)

    unit = DoseUnit.GY_RBE if dose_type == "EFFECTIVE" else DoseUnit.GY
    groups = items(dataset, "ReferencedRTPlanSequence", "ReferencedFractionGroupSequence")
    beams = [beam for group in groups for beam in items(group, "ReferencedBeamSequence")]
    plan_uids = referenced_uids(dataset, "ReferencedRTPlanSequence")
    meaning = _Meaning(
        summation=code(dataset, "DoseSummationType"),
        dose_type=dose_type,
        unit=unit if units in _GY_PER_UNIT else DoseUnit.RELATIVE,
        plan_uid=plan_uids[0] if len(set(plan_uids)) == 1 else "",
        group=integer(groups[0], "ReferencedFractionGroupNumber") if groups else None,
        beams=tuple(integer(beam, "ReferencedBeamNumber") for beam in beams),
    )
    steps = np.abs(np.diff(decimals(dataset, "GridFrameOffsetVector")[:2]))
    thickness = plausible(optional(dataset, "SliceThickness") or float(steps.sum()))
    return _Planes(header, meaning, lattice, positions, thickness, values)


def _join_planes(files: Sequence[_Planes], warnings: list[str]) -> list[_Planes]:
    """Stack the files of systems that write one for each plane."""
    joined = [file for file in files if len(file.values) > 1]
    singles = defaultdict(list)
    for file in files:
        if len(file.values) == 1:
            steps = np.round([file.lattice.across_mm, file.lattice.down_mm], 4) + 0.0
            singles[file.meaning, file.values.shape, steps.tobytes()].append(file)
    for alike in singles.values():
        stacks = [alike]
        if _stack(alike) is None:
            series = dict.fromkeys(file.header.series_uid for file in alike)
            stacks = [[f for f in alike if f.header.series_uid == uid] for uid in series]
        for stack in stacks:
            whole = _stack(stack)
            joined += stack if whole is None else [whole]
            if whole is not None and len(whole.values) > 2:
                gaps = np.diff(whole.positions_mm @ whole.lattice.normal)
                if gaps.max() > 1.75 * np.median(gaps):
                    warnings.append(f"{whole.header.source.folder}: dose planes may be missing.")
    return joined


def _stack(files: Sequence[_Planes]) -> _Planes | None:
    """Return None if two different planes are in one place."""
    normal = files[0].lattice.normal
    kept: list[_Planes] = []
    for file in sorted(files, key=lambda file: float(file.positions_mm[0] @ normal)):
        if not kept or (file.positions_mm[0] - kept[-1].positions_mm[0]) @ normal > SAME_PLANE_MM:
            kept.append(file)
        elif not np.array_equal(file.values, kept[-1].values):
            return None
    return replace(
        kept[0],
        positions_mm=np.concatenate([file.positions_mm for file in kept]),
        values=np.concatenate([file.values for file in kept]),
    )


def _place(planes: _Planes, groups: Sequence[FractionGroup], warnings: list[str]) -> _Found:
    meaning, source = planes.meaning, planes.header.source
    order = np.argsort(planes.positions_mm @ planes.lattice.normal)
    volume, resampled = to_volume(
        planes.values[order],
        planes.lattice,
        planes.positions_mm[order],
        thickness_mm=planes.thickness_mm,
        outside=0.0,
        where=source.path,
    )
    if resampled:
        warnings.append(f"The dose in {source.name} {resampled}.")
    if len(order) == 1:
        warnings.append(f"The dose in {source.name} is a single plane.")

    own = _groups_of(meaning, groups)
    plan = own[0].plan if own else None
    per_fraction = meaning.summation.endswith("_SESSION")
    if meaning.summation == "FRACTION":
        # The standard means a whole fraction group by this, but Pinnacle and others one fraction.
        # Only a prescription can tell which a file means.
        per_fraction = not (
            plan
            and plan.fractions
            and plan.prescription_gy
            and (plan.fractions == 1 or volume.values.max() > 0.9 * plan.prescription_gy)
        )
    is_whole = meaning.summation in _WHOLE_KINDS
    words = [plan.name if plan else ""]
    if meaning.summation in _BEAM_KINDS:
        words.append(f"beam {'+'.join(str(beam or '?') for beam in meaning.beams)}".strip())
    elif not is_whole or meaning.summation == "MULTI_PLAN":
        words.append(meaning.summation.lower().replace("_", " "))
    dose = Dose(
        volume.grid,
        volume.values,
        name=_name(words, meaning, per_fraction),
        unit=meaning.unit,
        per_fraction=per_fraction,
        fractions=sum(group.plan.fractions or 0 for group in own) or None,
        plan_uid=meaning.plan_uid,
    )
    return _Found(dose, meaning, source.name, is_whole)


def _name(words: Sequence[str], meaning: _Meaning, per_fraction: bool) -> str:
    kind = {"EFFECTIVE": "effective dose", "ERROR": "difference"}.get(meaning.dose_type, "dose")
    if meaning.unit is DoseUnit.RELATIVE:
        kind = f"relative {kind}"
    name = " ".join(filter(None, [*words, kind, "per fraction" if per_fraction else ""]))
    return name if words[0] else name.capitalize()


def _groups_of(meaning: _Meaning, groups: Sequence[FractionGroup]) -> list[FractionGroup]:
    own = [group for group in groups if meaning.plan_uid and group.plan.uid == meaning.plan_uid]
    return [group for group in own if group.number == meaning.group] or own


def _same(a: _Found, b: _Found) -> bool:
    return (a.meaning, a.dose.grid) == (b.meaning, b.dose.grid) and np.array_equal(
        a.dose.values, b.dose.values
    )


def _beam_sums(
    found: Sequence[_Found], groups: Sequence[FractionGroup], warnings: list[str]
) -> list[_Found]:
    """Add up the beams of each plan that has no dose of its own, if each is there exactly once."""
    sets = defaultdict(list)
    for item in found:
        if item.meaning.summation in _BEAM_KINDS and item.meaning.dose_type != "ERROR":
            sets[replace(item.meaning, group=None, beams=())].append(item)
    sums = []
    for meaning, parts in sets.items():
        wholes = [item.meaning for item in found if item.is_whole and not item.is_zero]
        if any((m.plan_uid, m.unit) == (meaning.plan_uid, meaning.unit) for m in wholes):
            continue
        own = _groups_of(meaning, groups)
        planned = {(group.number, beam) for group in own for beam in group.beam_numbers}
        only_group = own[0].number if len(own) == 1 else None
        given = Counter(
            (part.meaning.group if only_group is None else only_group, beam)
            for part in parts
            for beam in part.meaning.beams or (None,)
        )
        if len(parts) == 1 and not planned:
            continue
        if any(beam is None for _, beam in given):
            reason = "they do not say which beam they are"
        elif max(given.values()) > 1:
            reason = f"beam {given.most_common(1)[0][0][1]} occurs more than once"
        elif missing := planned - set(given):
            reason = f"that of beam {min(beam for _, beam in missing)} is missing"
        elif meaning.unit is DoseUnit.RELATIVE:
            reason = "they are relative"
        elif parts[0].dose.per_fraction and len({group for group, _ in given}) > 1:
            reason = "they belong to different fractions"
        else:
            sums.append(_sum(parts, meaning, own))
            unchecked = "" if own else " Without the plan, a missing beam would not be noticed."
            warnings.append(f"There is no plan dose, so the beam doses were added up.{unchecked}")
            continue
        warnings.append(f"The beam doses were not added up: {reason}.")
    return sums


def _sum(parts: Sequence[_Found], meaning: _Meaning, groups: Sequence[FractionGroup]) -> _Found:
    grids = [part.dose.grid for part in parts]
    grid = grids[0]
    if len(set(grids)) > 1:
        grid = Grid.covering(
            np.min([g.origin_mm for g in grids], axis=0),
            np.max([g.end_mm for g in grids], axis=0),
            np.min([g.spacing_mm for g in grids], axis=0),
        )
        limits.check(grid.size, limits.VOXELS, "voxels in the beams' sum", parts[0].file_name)
    values = np.zeros(grid.shape, np.float32)
    for part in parts:
        values += part.dose.resampled(grid).values
    first = parts[0].dose
    words = [groups[0].plan.name if groups else "", "summed beam"]
    dose = replace(
        first,
        grid=grid,
        values=values,
        name=_name(words, meaning, first.per_fraction),
        fractions=sum(group.plan.fractions or 0 for group in groups) or None,
    )
    return _Found(dose, meaning, parts[0].file_name, is_whole=True)


def _cautions(item: _Found, name: str, is_first: bool) -> list[str]:
    cautions = []
    if item.is_zero:
        cautions.append(f"{name} is zero everywhere.")
    if item.dose.unit is DoseUnit.RELATIVE:
        cautions.append(f"{name} is in relative units, not Gy.")
    if item.dose.per_fraction:
        cautions.append(f"{name} is taken as one fraction's ({item.meaning.summation}).")
    elif item.meaning.summation == "FRACTION" and item.dose.fractions != 1:
        cautions.append(f"{name} is marked FRACTION, but is as high as the whole course's.")
    if is_first and not item.is_whole:
        cautions.append(f"{name} may be only a part of a plan's dose.")
    return cautions
