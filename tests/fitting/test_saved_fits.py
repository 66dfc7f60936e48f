import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr

import pgre
from pgre.checking.diagnostics import import_arviz
from pgre.fitting import driver
from tests.samples import QUICK, QUICK_FLAGS, assert_same_draws

PINNED = Path(__file__).with_name("format_1.nc")
# The command with frequent checkpoints, and with Ctrl-C on even if the tests run in the background.
EAGER_COMMAND = """
import signal, pgre.cli, pgre.fitting.driver
signal.signal(signal.SIGINT, signal.default_int_handler)
pgre.fitting.driver._CHECKPOINT_SECONDS = 0
pgre.cli.main()
"""


def test_a_fit_comes_back_whole_and_arviz_opens_it(fit, saved):
    loaded = pgre.load(saved)
    assert_same_draws(loaded, fit)
    assert loaded.graph.metadata() == fit.graph.metadata()
    assert_same_draws(*(each.resume(draws=30, progress=False) for each in (loaded, fit)))
    posterior = import_arviz().from_netcdf(saved).posterior
    assert list(posterior["relation"].values) == list(fit.graph.relations)


def test_format_1_still_opens_forecasts_and_goes_on():
    old = pgre.load(PINNED)
    assert old.summary().items() >= {"chains": 2, "draws": 4, "seed": 7, "kernel": "jax"}.items()
    expected = pd.read_csv(
        PINNED.with_suffix(".csv"), keep_default_na=False, dtype={"subject": str, "object": str}
    )
    pd.testing.assert_frame_equal(old.forecast().top(5), expected, check_dtype=False, rtol=1e-4)
    assert old.resume(draws=6, progress=False).summary()["draws"] == 6


def test_ctrl_c_keeps_the_run_and_resuming_gives_the_same_draws(graph, fit, tmp_path, monkeypatch):
    sample = driver.sample

    def interrupted(*parts, **options):
        yield next(sample(*parts, **options))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(driver, "sample", interrupted)
        with pytest.warns(pgre.PgreWarning, match="Interrupted after 1 of"):
            stopped = pgre.fit(graph, out=tmp_path / "fit.nc", **QUICK)
        with pytest.raises(KeyboardInterrupt):
            pgre.evaluate(graph, **QUICK)
    with pytest.raises(pgre.PgreError, match="no draws yet"):
        stopped.forecast()
    assert_same_draws(pgre.load(tmp_path / "fit.nc").resume(progress=False), fit)


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_command_resumes_to_the_same_draws(stop, status, events, command, tmp_path):
    out, flags = tmp_path / "fit.nc", [*QUICK_FLAGS, "--thin", "500"]
    with subprocess.Popen(
        [sys.executable, "-c", EAGER_COMMAND, "fit", events, "--out", out, *flags]
    ) as run:
        while run.poll() is None and not (out.exists() and pgre.load(out).summary()["draws"]):
            time.sleep(0.1)
        run.send_signal(stop)
    assert run.returncode == status and not pgre.load(out).finished
    assert command("fit", events, "--out", out, "--resume").status == 0
    assert_same_draws(pgre.load(out), pgre.fit(events, thin=500, **QUICK))


def test_a_failed_write_leaves_the_old_file(fit, saved, monkeypatch):
    def fill_the_disk(self, path, **_):
        path.write_bytes(b"half")
        raise OSError(28, "full")

    before = saved.read_bytes()
    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(pgre.PgreError, match="No space left"):
        fit.save(saved, overwrite=True)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize(
    ("name", "message"),
    [("fit.nc", "already exists"), (".", "is a folder"), ("no/fit.nc", "no folder")],
)
def test_a_bad_output_is_found_before_sampling(graph, saved, name, message, monkeypatch):
    monkeypatch.delattr(driver, "sample")
    with pytest.raises(pgre.PgreError, match=message):
        pgre.fit(graph, out=saved.parent / name)


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["pgre_format_version"] = 2


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "truncated"),
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_text("subject,object\n"), "not a pgre fit"),
        (lambda path: xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf"), "not a pgre fit"),
        (make_newer, "newer pgre"),
        (Path.unlink, "No such file"),
    ],
)
def test_a_bad_file_is_explained(saved, spoil, message):
    spoil(saved)
    with pytest.raises(pgre.PgreError, match=message):
        pgre.load(saved)
