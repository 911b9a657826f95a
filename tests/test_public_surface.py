"""What programs may rely on. A line of public_surface.txt is never removed or changed."""

import dataclasses
import enum
import inspect
import json
from pathlib import Path

import braggplan
import typer
from braggplan.app.cli import build, command_names
from braggplan.engine.io.dicom_export import export_case

PINNED = set((Path(__file__).parent / "public_surface.txt").read_text().splitlines())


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
        options = (flag for p in command.params for flag in p.opts if flag.startswith("--"))
        yield from (f"cli {name} {flag}" for flag in options)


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


def test_the_json_keys(cli, shapes, tmp_path):
    patient, out = tmp_path / "patients" / "one", tmp_path / "out"
    export_case(shapes.water(PTV70=shapes.ball((0, 0, 0), 15)), patient)
    quick = ["--planner", "rules", "--grid", 6]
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
        ["followup", "--age", 55],
    ]
    lines = []
    for command in commands:
        status, output, errors = cli(*command, "--json")
        assert status == 0, errors
        lines += key_lines(f"json {command[0]}", json.loads(output))
    assert_pinned("json", lines)
