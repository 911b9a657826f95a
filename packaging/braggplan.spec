# PyInstaller's recipe for the stand-alone folder. Run it through standalone.py, which puts the
# package and the icon in the folder that it passes as the one argument.
import sys
from pathlib import Path

from PyInstaller.utils.hooks import collect_submodules, copy_metadata

stage = Path(sys.argv[1])
package = stage / "braggplan"

# Commands and the scripting API are imported by name, so no module can be left to be found.
modules = [
    ".".join(path.relative_to(stage).with_suffix("").parts).removesuffix(".__init__")
    for path in package.rglob("*.py")
]
resources = [
    (str(path), str(path.parent.relative_to(stage)))
    for path in (package / "resources").rglob("*")
    if path.is_file() and path.suffix != ".py"
]

# pydicom imports its decoders by name, and pylibjpeg finds its own through their metadata.
decoders = ["gdcm", "pylibjpeg", "openjpeg", "rle", *collect_submodules("pydicom.pixels")]
recorded = ["pylibjpeg", "pylibjpeg-openjpeg", "pylibjpeg-rle", "python-gdcm"]
# The error log gives the versions of these.
recorded += ["PySide6-Essentials", "vtk", "pyqtgraph", "numpy", "numba", "torch", "pydicom"]

analysis = Analysis(
    [str(Path(SPECPATH) / "entry.py")],
    pathex=[str(stage)],
    hiddenimports=[*modules, *decoders, "PySide6.QtSvg"],
    datas=resources + [entry for name in recorded for entry in copy_metadata(name)],
    # The extras and the development tools stay out, whether they are installed or not.
    excludes=[
        *("stable_baselines3", "dask", "distributed", "pandas", "pymedphys", "quantecon"),
        *("pytest", "_pytest", "hypothesis", "IPython", "tkinter"),
    ],
    hooksconfig={"matplotlib": {"backends": ["Agg", "pdf"]}},
    # numba caches a kernel by the path of its source file, so ours are run from their files.
    module_collection_mode={"braggplan": "py"},
)
# The system's graphics driver may need a newer C++ runtime than the building machine's.
analysis.binaries = [
    entry for entry in analysis.binaries if entry[0] not in ("libstdc++.so.6", "libgcc_s.so.1")
]

windows = {"icon": str(stage / "braggplan.png"), "hide_console": "hide-early"}
program = EXE(
    PYZ(analysis.pure),
    analysis.scripts,
    [("X utf8", None, "OPTION")],
    exclude_binaries=True,
    name="braggplan",
    upx=False,
    **(windows if sys.platform == "win32" else {}),
)
COLLECT(program, analysis.binaries, analysis.datas, name="braggplan", upx=False)
