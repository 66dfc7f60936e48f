"""Writes that fail for real, in processes of their own, since HDF5 used to die of them."""

import subprocess
import sys
from pathlib import Path

import pytest

import pgre
from tests.samples import assert_same_draws

pytest.importorskip("resource")

LIMITED = """
import gc, resource, sys
import pgre

def limit(size):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
"""

SAVE = """
import os
path, elsewhere = sys.argv[1:]
fit, size = pgre.load(path), os.path.getsize(path)
for allowed in (0, size // 2, size - 4096):
    limit(allowed)
    try:
        fit.save(path, overwrite=True)
    except pgre.PgreError as error:
        print(error)
    gc.collect()
limit(2 * size)
fit.save(elsewhere)
"""

COMMAND = """
from pgre.cli import main
limit(20_000)
main()
"""

LARGE = """
import pathlib, numpy as np, xarray as xr
from pgre.files import write_netcdf
group = xr.Dataset({"x": ("n", np.ones(2**21))}, {"name": [f"name {i}" for i in range(30_000)]})
limit(10**6)
try:
    write_netcdf(xr.DataTree.from_dict(dict.fromkeys("abc", group)), pathlib.Path(sys.argv[1]))
except pgre.PgreError as error:
    print(error)
"""


def run(program, *arguments):
    command = [sys.executable, "-c", LIMITED + program, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)


def test_a_failed_save_leaves_the_old_file_and_the_fit_in_hand(fit, saved):
    before, elsewhere = saved.read_bytes(), saved.with_name("elsewhere.nc")
    outcome = run(SAVE, saved, elsewhere)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert outcome.stdout == f"Cannot write {saved}: File too large.\n" * 3
    assert saved.read_bytes() == before
    assert set(saved.parent.iterdir()) == {saved, elsewhere}
    assert_same_draws(pgre.load(elsewhere), fit)


def test_the_command_ends_with_a_message_and_the_last_checkpoint(saved):
    before = saved.read_bytes()
    outcome = run(COMMAND, "fit", "--out", saved, "--resume", "--draws", 30)
    assert outcome.returncode == 2, outcome.stderr
    assert f"Cannot write {saved}: File too large." in outcome.stderr
    assert "Traceback" not in outcome.stderr
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_large_arrays_and_many_names_fail_as_cleanly(tmp_path):
    outcome = run(LARGE, tmp_path / "large.nc")
    assert (outcome.returncode, outcome.stderr) == (0, "")
    assert "File too large" in outcome.stdout
    assert not list(tmp_path.iterdir())
