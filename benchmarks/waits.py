"""The defaults' waits and accuracy, in turns with those of release 1.1.0.

``python -m benchmarks.waits FOLDER``, where FOLDER is its checkout, with the kernel built. Name a
part after it to run only that: commands, accuracy.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.common import PAPER_SETS, real_data, run_parts
from benchmarks.data import CUTS

_TURNS = 3
_SETS = ("college", "hospital", "wikipedia", *PAPER_SETS, "football", "baboons")
_RELEASES = {"this": Path(__file__).parents[1]}


def _run(release: str, arguments: list, folder: Path, kept: bool = True) -> tuple[float, bytes]:
    """Give the seconds and the output of Python under a release, with its own compiled code."""
    (folder := folder / release).mkdir(exist_ok=True)
    names = os.environ | {
        "PYTHONPATH": str(_RELEASES[release]),
        "PGRE_DATA": str(real_data("").resolve()),
        "PGRE_COMPILE_CACHE": str(folder / "compiled") if kept else "off",
    }
    started, command = time.perf_counter(), [sys.executable, *arguments]
    done = subprocess.run(command, cwd=folder, env=names, capture_output=True, check=True)
    return time.perf_counter() - started, done.stdout


def commands() -> pd.DataFrame:
    """Time each command from its start to its exit, and give the medians."""
    rows, out = [], ["--out", "fit.nc", "--overwrite"]
    with tempfile.TemporaryDirectory() as scratch:
        CUTS["enron"]().to_frame().to_csv(events := Path(scratch, "enron.csv"), index=False)
        for name, words in {
            "first fit of disputes": ["fit", real_data("tables/disputes.csv").resolve(), *out],
            "fit enron": ["fit", events, *out],
            "forecast enron": ["forecast", "fit.nc"],
            "report enron": ["report", "fit.nc", "--out", "page.html", "--overwrite"],
            "evaluate icews18-500": ["evaluate", "icews18-500"],
        }.items():
            kept, command = not name.startswith("first"), ["-m", "pgre", *words]
            for release in _RELEASES if kept and words[0] in ("fit", "evaluate") else ():
                short = "--chains", "1", "--warmup", "6", "--draws", "1"
                _run(release, [*command, *short], Path(scratch))
            for _ in range(_TURNS):
                own = {each: _run(each, command, Path(scratch), kept)[0] for each in _RELEASES}
                rows.append({"command": name} | own)
    table = pd.DataFrame(rows).groupby("command", sort=False).median()
    return table.assign(times_faster=table["other"] / table["this"])


def accuracy() -> pd.DataFrame:
    """Give the AUC-PR on each set's last step with every name known, as in 1.1.0 it always was."""
    start, rows = "import pgre, benchmarks.data as d; print(pgre.evaluate(d.NETWORKS", {}
    with tempfile.TemporaryDirectory() as scratch:
        for name in _SETS:
            rows[name] = {
                each: float(
                    _run(each, ["-c", f"{start}[{name!r}](), {closed}).auc_pr)"], Path(scratch))[1]
                )
                for each, closed in (("other", ""), ("this", "closed=True"))
            }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    return table.assign(gain=table["this"] - table["other"])


if __name__ == "__main__":
    _RELEASES["other"] = Path(sys.argv.pop(1)).resolve()
    run_parts("waits", commands, accuracy)
