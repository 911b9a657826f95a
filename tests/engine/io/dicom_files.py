"""Small DICOM files for the readers' tests, written with no code of the product.

The CT and the dose are linear in position, so the right value is known at any point, however
the file is oriented or resampled.
"""

import zipfile

import gdcm
import numpy as np
from pydicom import dcmread, dcmwrite, uid
from pydicom.dataelem import RawDataElement
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.tag import Tag

FRAME, SERIES, STRUCTURES, PLAN = "1.2.3.1", "1.2.3.2", "1.2.3.3", "1.2.3.4"
AXIAL = (1, 0, 0, 0, 1, 0)
ORIENTATIONS = {
    "HFS": AXIAL,
    "HFP": (-1, 0, 0, 0, -1, 0),
    "FFS": (-1, 0, 0, 0, 1, 0),
    "FFP": (1, 0, 0, 0, -1, 0),
    "HFDL": (0, -1, 0, 1, 0, 0),
    "HFDR": (0, 1, 0, -1, 0, 0),
    "FFDL": (0, 1, 0, 1, 0, 0),
    "FFDR": (0, -1, 0, -1, 0, 0),
}


def hu_at(points):
    return np.asarray(points, float) @ (2, 4, 8) - 300


def gy_at(points):
    return np.asarray(points, float) @ (0.1, 0.2, 0.4) + 30


def item(**attributes):
    dataset = Dataset()
    for keyword, value in attributes.items():
        if value is not None:
            setattr(dataset, keyword, value)
    return dataset


def reference(instance_uid, **attributes):
    return item(ReferencedSOPInstanceUID=instance_uid, **attributes)


def numbers(values):
    return [round(float(value), 8) for value in np.ravel(values)]


def raw(dataset, keyword, value, vr="DS"):
    """Set an element's bytes, unchecked."""
    tag, value = Tag(keyword), value + b" " * (len(value) % 2)
    dataset[tag] = RawDataElement(tag, vr, len(value), value, 0, True, True)


def instance(sop_class, instance_uid, modality, attributes, **defaults):
    common = {
        "SOPClassUID": sop_class,
        "SOPInstanceUID": instance_uid,
        "Modality": modality,
        "PatientName": "Doe^Jo",
        "PatientID": "P1",
        "StudyInstanceUID": "1.2.3",
        "SeriesInstanceUID": f"{instance_uid}.9",
        "FrameOfReferenceUID": FRAME,
    }
    dataset = item(**common | defaults | attributes)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
    return dataset


def pixel_centers(center, orientation, shape, spacing):
    """Return [row, column, xyz] for a plane around `center`."""
    across, down = np.reshape(orientation, (2, 3)).astype(float)
    row, column = np.indices(shape)[..., None] - (np.reshape(shape, (2, 1, 1, 1)) - 1) / 2
    return center + row * spacing[0] * down + column * spacing[1] * across


def image(values, orientation, spacing, first_pixel):
    return {
        "ImageOrientationPatient": numbers(orientation),
        "ImagePositionPatient": numbers(first_pixel),
        "PixelSpacing": numbers(spacing),
        "Rows": values.shape[-2],
        "Columns": values.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 8 * values.itemsize,
        "BitsStored": 8 * values.itemsize,
        "HighBit": 8 * values.itemsize - 1,
        "PixelRepresentation": int(values.dtype.kind == "i"),
        "PixelData": values.tobytes(),
    }


def ct(
    heights=range(-10, 11, 2),
    orientation=AXIAL,
    *,
    shape=(24, 32),
    spacing=(2, 1.5),
    along=None,
    series=SERIES,
    hu=hu_at,
    **attributes,
):
    """Return slices centered at `heights` along z, or along another direction."""
    slices = []
    for number, height in enumerate(heights, 1):
        center = height * np.array((0, 0, 1) if along is None else along, float)
        points = pixel_centers(center, orientation, shape, spacing)
        values = np.rint(hu(points) + 1024).astype(np.uint16)
        slices.append(
            instance(
                uid.CTImageStorage,
                f"{series}.{number}",
                "CT",
                attributes,
                SeriesInstanceUID=series,
                InstanceNumber=number,
                PatientPosition="HFS",
                SliceThickness=2,
                RescaleSlope=1,
                RescaleIntercept=-1024,
                **image(values, orientation, spacing, points[0, 0]),
            )
        )
    return slices


def dose(
    offsets=range(0, 25, 4),
    orientation=AXIAL,
    *,
    start=-12,
    shape=(13, 11),
    spacing=(3, 4),
    share=1.0,
    beam=None,
    instance_uid="1.2.3.5",
    **attributes,
):
    """Return `share` of `gy_at`, on planes at `start` + `offsets` along the image's normal."""
    normal = np.cross(orientation[:3], orientation[3:])
    points = np.array(
        [pixel_centers((start + o) * normal, orientation, shape, spacing) for o in offsets]
    )
    values = np.rint(share * gy_at(points) / 1e-5).astype(np.uint32)
    group = beam and [
        item(
            ReferencedFractionGroupNumber=1,
            ReferencedBeamSequence=[item(ReferencedBeamNumber=beam)],
        )
    ]
    return instance(
        uid.RTDoseStorage,
        instance_uid,
        "RTDOSE",
        attributes,
        NumberOfFrames=len(values),
        GridFrameOffsetVector=numbers(offsets),
        DoseGridScaling=1e-5,
        DoseUnits="GY",
        DoseType="PHYSICAL",
        DoseSummationType="BEAM" if beam else "PLAN",
        ReferencedRTPlanSequence=[reference(PLAN, ReferencedFractionGroupSequence=group)],
        **image(values, orientation, spacing, points[0, 0, 0]),
    )


def square(half, z, center=(0, 0)):
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * half + center
    return np.column_stack([corners, np.full(4, z)]).astype(float)


def box(half=5, heights=range(-4, 5, 2), center=(0, 0)):
    """By default a cube of 1 cc."""
    return [square(half, z, center) for z in heights]


def contour(points, kind="CLOSED_PLANAR"):
    if isinstance(points, Dataset):
        return points
    dataset = item(ContourGeometricType=kind, NumberOfContourPoints=len(points))
    raw(dataset, "ContourData", "\\".join(f"{v:.4f}" for v in np.ravel(points)).encode())
    dataset.set_original_encoding(True, True, "iso8859")  # So that it is written as it is.
    return dataset


def structure_set(rois=None, images=(), *, frame=FRAME, instance_uid=STRUCTURES, **attributes):
    """`rois` is a list of names and their contours; they are numbered from 1."""
    rois = [("PTV", box())] if rois is None else rois
    series = item(
        SeriesInstanceUID=images[0].SeriesInstanceUID if images else None,
        ContourImageSequence=[reference(image.SOPInstanceUID) for image in images],
    )
    study = item(RTReferencedSeriesSequence=[series])
    return instance(
        uid.RTStructureSetStorage,
        instance_uid,
        "RTSTRUCT",
        attributes,
        FrameOfReferenceUID=None,
        StructureSetLabel="Set",
        ReferencedFrameOfReferenceSequence=[
            item(FrameOfReferenceUID=frame, RTReferencedStudySequence=[study])
        ],
        StructureSetROISequence=[
            item(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame)
            for number, (name, _) in enumerate(rois, 1)
        ],
        ROIContourSequence=[
            item(ReferencedROINumber=number, ContourSequence=[contour(c) for c in contours])
            for number, (_, contours) in enumerate(rois, 1)
        ],
        RTROIObservationsSequence=[
            item(ReferencedROINumber=number, RTROIInterpretedType="")
            for number in range(1, len(rois) + 1)
        ],
    )


LAYERS = (
    (100, [(-5, 1), (5, 2)], [1, 3]),
    (140, [(0, 3)], [2]),
    (120, [(7, -8), (9, 9)], [4, 0]),
)
"""Energy, positions and weights, which add up to 10."""


def ion_beam(number=1, layers=LAYERS, first=None, **attributes):
    """`first` is added to the first control point."""
    points, cumulative = [], 0.0
    for energy, positions, weights in layers:
        for given in (weights, [0] * len(weights)):
            points.append(
                item(
                    ControlPointIndex=len(points),
                    NominalBeamEnergy=energy,
                    CumulativeMetersetWeight=cumulative,
                    NumberOfScanSpotPositions=len(given),
                    ScanSpotPositionMap=numbers(positions),
                    ScanSpotMetersetWeights=numbers(given),
                )
            )
            cumulative += sum(given)
    geometry = {"GantryAngle": 90, "PatientSupportAngle": 0, "IsocenterPosition": [1, 2, 3]}
    points[0].update(item(**geometry | (first or {})))
    defaults = {
        "BeamNumber": number,
        "BeamName": f"B{number}",
        "RadiationType": "PROTON",
        "TreatmentMachineName": "Unheard of",
        "TreatmentDeliveryType": "TREATMENT",
        "PrimaryDosimeterUnit": "MU",
        "ScanMode": "MODULATED",
        "FinalCumulativeMetersetWeight": cumulative,
        "NumberOfControlPoints": len(points),
        "IonControlPointSequence": points,
        "ReferencedPatientSetupNumber": 1,
    }
    return item(**defaults | attributes)


def fraction_group(metersets, fractions=30, number=1):
    return item(
        FractionGroupNumber=number,
        NumberOfFractionsPlanned=fractions,
        ReferencedBeamSequence=[
            item(ReferencedBeamNumber=beam, BeamMeterset=mu) for beam, mu in metersets.items()
        ],
    )


def ion_plan(beams=None, metersets=None, *, position="HFS", instance_uid=PLAN, **attributes):
    beams = [ion_beam()] if beams is None else beams
    metersets = metersets or {int(beam.BeamNumber): 250 for beam in beams}
    return instance(
        uid.RTIonPlanStorage,
        instance_uid,
        "RTPLAN",
        attributes,
        RTPlanLabel="Plan A",
        RTPlanGeometry="PATIENT",
        FractionGroupSequence=[fraction_group(metersets)],
        PatientSetupSequence=[item(PatientSetupNumber=1, PatientPosition=position)],
        IonBeamSequence=beams,
        ReferencedStructureSetSequence=[reference(STRUCTURES)],
    )


def whole_case():
    images = ct()
    return [*images, structure_set(images=images), ion_plan(), dose()]


def save(folder, *datasets, syntax=None, prefix=""):
    """Write files whose names say nothing of their order or kind. Return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for dataset in datasets:
        count = len(list(folder.iterdir()))
        paths.append(folder / f"{prefix}{count * 7919 % 10007:05d}")
        if syntax:
            dataset.file_meta.TransferSyntaxUID = syntax
        if syntax == uid.ExplicitVRBigEndian and "PixelData" in dataset:
            kind = f"u{dataset.BitsAllocated // 8}"
            dataset.PixelData = np.frombuffer(dataset.PixelData, kind).byteswap().tobytes()
        dcmwrite(paths[-1], dataset, enforce_file_format=True)
    return paths


def compress(paths, syntax):
    for path in paths:
        if syntax in (uid.RLELossless, uid.JPEG2000Lossless):
            dataset = dcmread(path)
            dataset.compress(syntax, generate_instance_uid=False)
            dataset.save_as(path, implicit_vr=False, little_endian=True)
            continue
        reader, change = gdcm.ImageReader(), gdcm.ImageChangeTransferSyntax()
        reader.SetFileName(str(path))
        assert reader.Read()
        change.SetTransferSyntax(gdcm.TransferSyntax(gdcm.TransferSyntax.GetTSType(str(syntax))))
        change.SetInput(reader.GetImage())
        assert change.Change()
        writer = gdcm.ImageWriter()
        writer.SetFileName(str(path))
        writer.SetFile(reader.GetFile())
        writer.SetImage(change.GetOutput())
        assert writer.Write()
        assert dcmread(path).file_meta.TransferSyntaxUID == syntax
    return paths


def with_undefined_lengths(dataset):
    for element in dataset.elements():
        if element.VR == "SQ":
            element.is_undefined_length = True
            for inner in element.value:
                inner.is_undefined_length_sequence_item = True
                with_undefined_lengths(inner)
    return dataset


def zipped(path, entries, compression=zipfile.ZIP_DEFLATED):
    """`entries` maps names to bytes, or is a list of files."""
    if not isinstance(entries, dict):
        entries = {file.name: file.read_bytes() for file in entries}
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, data in entries.items():
            archive.writestr(zipfile.ZipInfo(name), data, compression)
    return path


def openkbp_files():
    """Return a patient whose every array is a block at i 10-19, j 30-35, k 50-53."""
    i, j, k = np.mgrid[10:20, 30:36, 50:54].reshape(3, -1)
    indices = (i * 128 + j) * 128 + k

    def table(values):
        rows = (f"{index},{value}" for index, value in zip(indices, values, strict=True))
        return "\n".join([",data", *rows, ""]).encode()

    mask = table([""] * len(indices))
    return {
        "voxel_dimensions.csv": b"4.0\n3.0\n2.5\n",
        "ct.csv": table(1000.0 + i + 10 * j),
        "dose.csv": table(k + 0.5),
        "PTV70.csv": mask,
        "possible_dose_mask.csv": mask,
    }


def warned(case, *words):
    return any(all(word in warning for word in words) for warning in case.warnings)


INSIDE = np.random.default_rng(0).uniform(-7, 7, (50, 3))
"""Points that every CT and dose above covers."""
