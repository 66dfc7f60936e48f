"""How a sweep's time and memory grow with each size, and a fit of the whole of icews18."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pgre
from benchmarks.common import publish, real_data, run_fresh, seconds_a_call, sweeper

_BASE = {"links": 100_000, "entities": 2_000, "steps": 30, "relations": 20}


def random_graph(links: int, entities: int, steps: int, relations: int) -> pgre.Graph:
    """Links on a pool of pairs that each recur about five times, so that memory has work to do."""
    rng = np.random.default_rng(0)
    subject = rng.integers(entities, size=links // 5)
    pairs = np.column_stack(
        [subject, (subject + rng.integers(1, entities, len(subject))) % entities]
    )
    rows = rng.integers(steps, size=links), rng.integers(relations, size=links)
    names = (tuple(map(str, range(size))) for size in (entities, relations, steps))
    return pgre.Graph(*names, np.column_stack([*rows, rng.choice(pairs, links)]))


def growth() -> pd.DataFrame:
    cases = {"base": _BASE} | {f"10 × {size}": _BASE | {size: 10 * _BASE[size]} for size in _BASE}
    rows = {}
    for name, sizes in cases.items():
        seconds, usage = run_fresh("-m", "benchmarks.scaling", json.dumps(sizes))
        rows[name] = {"ms": 1e3 * seconds, "peak_gb": usage["peak_gb"]}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.join((table / table.loc["base"]).add_suffix("_ratio"))


def whole_icews18() -> pd.DataFrame:
    """A short run of the default model and chains, with as many snapshots as a long one."""
    with tempfile.TemporaryDirectory() as folder:
        out = str(Path(folder) / "fit.nc")
        flags = "--out", out, "--warmup", "100", "--draws", "128", "--json"
        summary, fitting = run_fresh("-m", "pgre", "fit", str(real_data("icews18")), *flags)
        top = f"import pgre; print(pgre.load({out!r}).forecast().top(20).to_json())"
        _, forecasting = run_fresh("-c", top)
    fitting["seconds_per_sweep"] = summary["seconds_per_sweep"]
    return pd.DataFrame.from_dict({"fit": fitting, "forecast": forecasting}, orient="index")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        graph = random_graph(**json.loads(sys.argv[1]))
        print(seconds_a_call(sweeper(graph, pgre.Model(), "native", warmup=50), 3.0))
    else:
        publish("scaling", growth())
        publish("scaling_icews18", whole_icews18())
