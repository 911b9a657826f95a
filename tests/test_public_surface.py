"""What programs may rely on. A line of public_surface.txt is never removed or changed."""

import dataclasses
import enum
import inspect
import json
import re
from pathlib import Path

import braggplan
import typer
from braggplan.app.cli import build, command_names
from braggplan.engine.io.dicom_export import export_case

PINNED = set((Path(__file__).parent / "public_surface.txt").read_text().splitlines())
SHORT_COURSE = """
course = { fractions = 10, total_gy = [19, 21] }
learning = { updates = 100, scenarios = 20 }
"""


def parameter_lines(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = (
            position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.name
        )
        need = "required" if parameter.default is parameter.empty else "optional"
        yield f"api {name}({parameter.name}) {place} {need}"


def api_lines():
    for name in braggplan.__all__:
        value = getattr(braggplan, name)
        yield f"api {name}"
        if inspect.isfunction(value) or dataclasses.is_dataclass(value):
            yield from parameter_lines(name, value)
        if inspect.isclass(value):
            members = value.__members__ if issubclass(value, enum.Enum) else vars(value)
            fields = getattr(value, "__dataclass_fields__", ())
            yield from (f"api {name}.{m}" for m in members if m[0] != "_" and m not in fields)


def option_lines():
    for name, command in typer.main.get_command(build(command_names())).commands.items():
        yield f"cli {name}"
        flags = (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        yield from (f"cli {name} {flag}" for flag in flags if flag.startswith("--"))


def key_lines(prefix, value, depth=3):
    if isinstance(value, list):
        for item in value[:1]:
            yield from key_lines(f"{prefix}[]", item, depth)
    elif isinstance(value, dict) and depth:
        for key, item in value.items():
            yield f"{prefix}.{key}"
            if isinstance(item, list):
                yield from key_lines(f"{prefix}.{key}", item, depth - 1)


def assert_pinned(kind, lines):
    lines, pinned = set(lines), {line for line in PINNED if line.startswith(f"{kind} ")}
    assert not pinned - lines, "released, and now gone:\n" + "\n".join(sorted(pinned - lines))
    assert not lines - pinned, "new; add to the list:\n" + "\n".join(sorted(lines - pinned))


def test_the_scripting_api():
    assert_pinned("api", api_lines())


def test_the_commands_and_their_options():
    assert_pinned("cli", option_lines())


def test_the_manual_has_every_command_and_option():
    page = (Path(__file__).parents[1] / "docs" / "command-line.md").read_text(encoding="utf-8")
    named = {*re.findall(r"--[a-z-]+", page), *re.findall(r"^## (\w+)$", page, re.MULTILINE)}
    assert not {line.split()[-1] for line in option_lines()} - named


def test_the_json_keys(cli, shapes, tmp_path):
    patient, out = tmp_path / "patients" / "one", tmp_path / "out"
    export_case(shapes.water(PTV70=shapes.ball((0, 0, 0), 15)), patient)
    quick = ["--planner", "rules", "--grid", 6]
    (tmp_path / "short.toml").write_text(SHORT_COURSE)
    commands = [
        ["plan", patient, "--out", out, *quick],
        ["inspect", out],
        ["dvh", out],
        ["compare", out / "plan.braggplan", out / "plan.braggplan"],
        [
            "cohort",
            patient.parent,
            "--out",
            tmp_path / "cohort",
            "--workers",
            1,
            "--table-only",
            *quick,
        ],
        ["fractionate", "--preset", "base-case"],
        ["adapt", tmp_path / "short.toml"],
        ["followup", "--age", 55],
    ]
    lines = []
    for command in commands:
        status, output, errors = cli(*command, "--json")
        assert status == 0, errors
        lines += key_lines(f"json {command[0]}", json.loads(output))
    assert_pinned("json", lines)
