"""The wheel is built from a copy of the checkout, with no network."""

import configparser
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHIPPED = ("app/", "widgets/", "engine/", "resources/", "__init__.py", "__main__.py")


@pytest.fixture(scope="module")
def tracked():
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    listing = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, encoding="utf-8")
    return [name for name in listing.split("\0") if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def wheel(tracked, tmp_path_factory):
    copy = tmp_path_factory.mktemp("any-name")
    for name in tracked:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    done = subprocess.run([sys.executable, "-c", build], cwd=copy, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    (path,) = (copy / "dist").glob("*.whl")
    with zipfile.ZipFile(path) as archive:
        yield archive


def test_the_wheel_holds_every_module_and_resource_and_nothing_else(wheel, tracked):
    expected = {f"braggplan/{name}" for name in tracked if name.startswith(SHIPPED)}
    assert "braggplan/resources/weights/ppo.safetensors" in expected
    assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


def test_the_wheel_has_the_license_and_the_command(wheel):
    records = {Path(name).name: name for name in wheel.namelist() if ".dist-info/" in name}
    assert wheel.read(records["LICENSE"]) == (ROOT / "LICENSE").read_bytes()
    entries = configparser.ConfigParser()
    entries.read_string(wheel.read(records["entry_points.txt"]).decode())
    assert dict(entries["console_scripts"]) == {"braggplan": "braggplan.app.cli:main"}
