"""Build dist/braggplan, a folder that runs Braggplan on a machine with no Python.

    .venv/bin/pip install --constraint packaging/pinned.txt pyinstaller
    .venv/bin/python packaging/standalone.py

The folder is for the system and processor family that it is built on.
"""

import argparse
import compileall
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from py_compile import PycInvalidationMode

from PySide6.QtCore import Qt
from PySide6.QtGui import QImage, QPainter
from PySide6.QtSvg import QSvgRenderer

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
ICON = ROOT / "resources" / "icons" / "braggplan.svg"
ICON_PIXELS = 256


def stage_package(package: Path) -> None:
    """Copy the source to a folder with the package's name, which a checkout need not have."""
    caches = shutil.ignore_patterns("__pycache__")
    for name in ("app", "widgets", "engine", "resources"):
        shutil.copytree(ROOT / name, package / name, ignore=caches)
    shutil.copy(ROOT / "__init__.py", package)


def draw_icon(path: Path) -> None:
    image = QImage(ICON_PIXELS, ICON_PIXELS, QImage.Format.Format_ARGB32)
    image.fill(Qt.GlobalColor.transparent)
    with QPainter(image) as painter:
        QSvgRenderer(str(ICON)).render(painter)
    if not image.save(str(path)):
        sys.exit(f"standalone: {path} cannot be written.")


def finish(folder: Path, stage: Path) -> None:
    """Add the bytecode, which a frozen program never writes, and the files for the desktop."""
    compileall.compile_dir(
        folder / "_internal" / "braggplan",
        quiet=1,
        stripdir=str(folder),
        invalidation_mode=PycInvalidationMode.CHECKED_HASH,
    )
    shutil.copy(ROOT / "LICENSE", folder)
    shutil.copy(stage / "braggplan.png", folder)
    if sys.platform == "linux":
        shutil.copy(HERE / "braggplan.desktop", folder)


def main() -> None:
    argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    ).parse_args()
    if find_spec("PyInstaller") is None:
        sys.exit(f"standalone: PyInstaller is missing: {sys.executable} -m pip install pyinstaller")
    work, dist = ROOT / "build" / "standalone", ROOT / "dist"
    stage = work / "stage"
    if stage.exists():
        shutil.rmtree(stage)
    stage_package(stage / "braggplan")
    draw_icon(stage / "braggplan.png")
    options = ["--noconfirm", "--workpath", work, "--distpath", dist]
    command = [sys.executable, "-m", "PyInstaller", *options, HERE / "braggplan.spec", "--", stage]
    if subprocess.run(command, cwd=work, check=False).returncode:
        sys.exit("standalone: PyInstaller failed; its message is above.")
    finish(dist / "braggplan", stage)
    print(f"standalone: built {dist / 'braggplan'}")


if __name__ == "__main__":
    main()
