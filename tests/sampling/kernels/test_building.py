"""What setup.py does when the library cannot be built."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
KERNELS = Path("pgre/sampling/kernels")

BUILD = """
import sys
from setuptools import build_meta
getattr(build_meta, sys.argv[1])("dist")
"""


@pytest.fixture
def checkout(tmp_path):
    """A checkout whose sources have stopped compiling since its library was built."""
    pytest.importorskip("setuptools", minversion="77")
    if not shutil.which("c++") or not (ROOT / "setup.py").exists():
        pytest.skip("Needs a compiler and a checkout.")
    (tmp_path / KERNELS / "cpp").mkdir(parents=True)
    for name in ("setup.py", "pyproject.toml", "README.md", "LICENSE", KERNELS / "stamp.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / KERNELS / "cpp/bindings.cc").write_text("#error a slip of the pen\n")
    (tmp_path / KERNELS / "libpgre.so").write_text("the old library")
    return tmp_path


@pytest.mark.parametrize(
    ("hook", "compiler", "installs"),
    [
        ("build_editable", "c++", False),
        ("build_editable", "none", True),
        ("build_wheel", "c++", True),
    ],
)
def test_a_failed_build_says_so_and_leaves_no_library(checkout, hook, compiler, installs):
    outcome = subprocess.run(
        [sys.executable, "-c", BUILD, hook],
        cwd=checkout,
        env=os.environ | {"CC": compiler, "CXX": compiler},
        capture_output=True,
        text=True,
    )
    assert (outcome.returncode == 0) == installs, outcome.stderr
    assert ("a slip of the pen" in outcome.stderr) == (compiler == "c++")
    assert ("failed" if installs else "does not compile") in outcome.stderr
    assert not list(checkout.rglob("*.so"))
