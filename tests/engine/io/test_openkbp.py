import numpy as np
import pytest
from braggplan.engine.errors import InputError
from braggplan.engine.io.open import AmbiguousInput, open_case
from braggplan.engine.patient.case import DoseUnit
from braggplan.engine.patient.contours import fill, volume_cc
from braggplan.tests.engine.io import dicom_files as files


def patient(folder, **changes):
    folder.mkdir(parents=True)
    for name, data in (files.openkbp_files() | changes).items():
        if data is not None:
            (folder / name).write_bytes(data)
    return folder


def test_axes_units_and_structures(tmp_path):
    case = open_case(patient(tmp_path / "pt_7"))
    point = [[31 * 3.0, 12 * 4.0, -52 * 2.5]]  # i = 12, j = 31, k = 52.
    (dose,) = case.doses
    assert (case.ct.sample(point)[0], case.ct.values[0, 0, 0]) == (12 + 310, -1000)
    assert (dose.sample(point)[0], dose.unit, dose.fractions) == (52.5, DoseUnit.GY, 35)
    assert [s.name for s in case.structures] == ["PTV70", "Body"]
    (target,) = case.targets
    assert target.prescription_gy == 70
    assert volume_cc(target.contours) == pytest.approx(240 * 0.03)
    assert (fill(target.contours, case.ct.grid) == (dose.values > 0)).all()
    assert (case.name, case.patient_position, case.warnings) == ("pt_7", "HFS", ())


def test_a_zip_from_windows_is_the_same_patient_and_takes_dicom_of_its_frame(tmp_path, monkeypatch):
    monkeypatch.chdir(patient(tmp_path / "pt_7"))
    plain = open_case(".")
    entries = {
        name.upper(): b"\xef\xbb\xbf" + data.replace(b"\n", b"\r\n")
        for name, data in files.openkbp_files().items()
    }
    (path,) = files.save(tmp_path / "rt", files.dose(FrameOfReferenceUID=plain.identity.frame_uid))
    case = open_case(files.zipped(tmp_path / "pt_7.zip", entries), path)
    assert case.identity == plain.identity
    assert [dose.name for dose in case.doses] == ["Dose", "Clinical dose"]


def test_several_patients_are_a_choice(tmp_path):
    patient(tmp_path / "pt_1"), patient(tmp_path / "pt_10")
    with pytest.raises(AmbiguousInput, match=r"\[2\] pt_10: OpenKBP patient"):
        open_case(tmp_path)
    assert open_case(tmp_path, pick="pt_1").name == "pt_1"


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("voxel_dimensions.csv", None, "has no voxel_dimensions.csv"),
        ("voxel_dimensions.csv", b"1\n2\n", "three voxel sizes"),
        ("voxel_dimensions.csv", b"1\nnan\n1", "between 0.1 and 20"),
        ("ct.csv", None, "has no ct.csv"),
        ("ct.csv", b"5,1\n", "ct.csv: not an OpenKBP table"),
        ("ct.csv", b",data\n", "ct.csv: the table is empty"),
        ("ct.csv", b",data\n5,1\n6", "ct.csv: damaged"),
        ("ct.csv", b",data\n-5,1\n", "ct.csv: an index"),
        ("ct.csv", b",data\n2097152,1\n", "ct.csv: an index"),
        ("ct.csv", b",data\n5,inf\n", "ct.csv: a value"),
    ],
)
def test_a_bad_ct_is_refused(tmp_path, name, data, cause):
    with pytest.raises(InputError, match=cause):
        open_case(patient(tmp_path / "pt", **{name: data}))


def test_other_bad_tables_are_left_out(tmp_path):
    changes = {"dose.csv": b",data\n5,-1\n", "Larynx.csv": b",data\nx,\n", "Eye.csv": b",data\n"}
    case = open_case(patient(tmp_path / "pt", **changes))
    assert ([s.name for s in case.structures], case.doses) == (["Eye", "PTV70", "Body"], ())
    assert files.warned(case, "dose.csv", "negative")
    assert files.warned(case, "Larynx.csv", "damaged")


def test_a_real_patient_agrees_with_plastimatchs_dicom_of_it(shared):
    tables = open_case(shared / "data/openkbp/validation/pt_202.zip")
    dicom = open_case(shared / "data/openkbp/dicom/pt_202.zip")
    assert np.abs(dicom.ct.resampled(tables.ct.grid).values - tables.ct.values).max() < 1
    dose = tables.doses[0]
    assert np.abs(dicom.doses[0].resampled(dose.grid).values - dose.values).max() < 0.01
    for structure in tables.structures[:-1]:
        other = dicom.structure(structure.name)
        assert (fill(other.contours, dose.grid) == fill(structure.contours, dose.grid)).all()
        assert (other.role, other.prescription_gy) == (structure.role, structure.prescription_gy)
