import re

import pytest
from braggplan.engine.errors import InputError
from braggplan.engine.evaluate.goal_rule import GoalRule
from braggplan.engine.evaluate.protocol import (
    Protocol,
    load_protocol,
    protocol_names,
    save_protocol,
)

TEXT = """name = "Ours"
fractions = 30
[[organs]]
name = "Left cochlea"
level = 1
[[organs]]
name = "Cochlea"
objective = "mean"
[[goals]]
structure = "Parotid"
goal = "Dmean ≤ 26,5 Gy"
acceptable = 30
"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "ours.toml").write_bytes(text.encode(encoding))
    return load_protocol(tmp_path / "ours.toml")


@pytest.mark.parametrize("name", protocol_names())
def test_an_edited_protocol_saves_and_reads_back_equal(name, tmp_path):
    protocol = load_protocol(name.upper())
    rule = GoalRule.create('Müller\'s "graft"\n', "V20Gy < 5 cc", acceptable=7, excluding=["GTV"])
    edited = protocol.with_goals([*protocol.goals, rule])
    save_protocol(edited, tmp_path / "mine.toml")
    assert load_protocol(str(tmp_path / "mine.toml")) == edited != protocol
    assert Protocol.model_validate(edited.model_dump(mode="json")) == edited


def test_organs_follow_the_paper_unless_the_protocol_says_otherwise(tmp_path):
    protocol = read(tmp_path, TEXT)
    names = ("OpticNrv_L", "Cochlea_L", "Cochlea_R", "Lens_R", "Bone_Mandible", None)
    assert [protocol.organ_level(name) for name in names] == [1, 1, 3, 3, 3, 3]
    assert [protocol.organ_objective(name) == "max" for name in names] == [1, 0, 0, 0, 1, 0]
    assert [protocol.free_dose_gy(name) for name in names] == [10, 10, 10, 0, 10, 10]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_encodings_line_ends_and_letter_case_change_nothing(tmp_path, encoding):
    protocol = read(tmp_path, TEXT.upper().replace("\n", "\r\n"), encoding)
    plain = read(tmp_path, TEXT)
    assert protocol.organs == plain.organs
    assert protocol.goals[0].condition == plain.goals[0].condition
    assert plain.goals[0].condition.limit == 26.5


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("fractions", "fraction", "did you mean 'fractions'"),
        ("fractions = 30", "fractions = true", "fractions: must be a number"),
        ("fractions = 30", "format = 2", "newer Braggplan"),
        (
            '"Parotid"',
            '"Parotd"',
            "goals[1]: 'Parotd' is no standard name (did you mean 'Parotid'?)",
        ),
        ('"Cochlea"', '"Cochela"', "organs[2].name"),
        ("26,5 Gy", "26", "takes the unit Gy"),
        ("26,5 Gy", "26 cc", "takes the unit Gy"),
        ("26,5 Gy", "2600 Gy", "Is it in cGy?"),
        ("26,5 Gy", "2,600 cGy", "ambiguous"),
        ("≤", "=", "is no goal"),
        ("Dmean", "Dmeen", "is no metric"),
        ("acceptable = 30", "acceptable = 20", "stricter"),
        ("acceptable = 30", 'levels = "highest"', "levels is for targets"),
    ],
)
def test_a_fault_names_the_file_the_key_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"ours.toml: .*{re.escape(message)}"):
        read(tmp_path, TEXT.replace(old, new))


def test_an_unknown_name_lists_the_built_in_protocols():
    with pytest.raises(InputError, match="Built in: generic, head-neck"):
        load_protocol("headneck")
