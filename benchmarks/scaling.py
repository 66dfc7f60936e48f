"""How time and memory grow with each size. Name parts to run only those: growth, icews18."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import pgre
from benchmarks.common import real_data, run_fresh, run_parts, seconds_a_call, sweeper
from pgre.inference.observations import observe

_BASE = {"links": 100_000, "entities": 2_000, "steps": 30, "relations": 20}
_HUB = 20_000


def random_graph(links: int, entities: int, steps: int, relations: int, hub: int = 0) -> pgre.Graph:
    """Links on a pool of pairs that each recur about five times, so that memory has work to do."""
    rng = np.random.default_rng(0)
    subject = rng.integers(entities, size=links // 5)
    pairs = np.column_stack(
        [subject, (subject + rng.integers(1, entities, len(subject))) % entities]
    )
    pairs[:hub] = np.column_stack([np.zeros(hub), 1 + np.arange(hub)])
    rows = rng.integers(steps, size=links), rng.integers(relations, size=links)
    names = (tuple(map(str, range(size))) for size in (entities, relations, steps))
    return pgre.Graph(*names, np.column_stack([*rows, rng.choice(pairs, links)]))


def growth() -> pd.DataFrame:
    cases = {"base": _BASE} | {f"10 × {size}": _BASE | {size: 10 * _BASE[size]} for size in _BASE}
    cases["one hub"] = _BASE | {"entities": _HUB + 1, "hub": _HUB}
    rows = {}
    for name, sizes in cases.items():
        times, usage = run_fresh("-c", f"from benchmarks.scaling import *; print_times({sizes})")
        rows[name] = times | {"peak_gb": usage["peak_gb"]}
    table = pd.DataFrame.from_dict(rows, orient="index")
    return table.join((table / table.loc["base"]).add_suffix("_ratio"))


def print_times(sizes: dict[str, int]) -> None:
    graph, started = random_graph(**sizes), time.perf_counter()
    observe(graph, pgre.Model())
    history = time.perf_counter() - started
    sweep = seconds_a_call(sweeper(graph, pgre.Model(), "native", warmup=30), 2.0)
    print(json.dumps({"history_seconds": history, "sweep_ms": 1e3 * sweep}))


def icews18() -> pd.DataFrame:
    """A short run of the default model and chains, with as many snapshots as a long one."""
    with tempfile.TemporaryDirectory() as folder:
        out = str(Path(folder) / "fit.nc")
        flags = "--out", out, "--warmup", "30", "--draws", "8", "--json"
        summary, fitting = run_fresh("-m", "pgre", "fit", str(real_data("icews18")), *flags)
        rows = {"fit": fitting | {"seconds_per_sweep": summary["seconds_per_sweep"]}}
        ask = f"from benchmarks.scaling import *; print_questions({out!r})"
        seconds, usage = run_fresh("-c", ask)
    rows |= {question: usage | {"seconds": each} for question, each in seconds.items()}
    return pd.DataFrame.from_dict(rows, orient="index")


def print_questions(path: str) -> None:
    """The first answer of a forecast sets it up, so a single link is scored first."""
    fit, seconds = pgre.load(path), {}
    link, forecast = fit.graph.to_frame().tail(1), fit.forecast()
    for name, ask in {
        "first answer": lambda: forecast.score(link),
        "top(20)": lambda: forecast.top(20),
        "top(20, new=True)": lambda: forecast.top(20, new=True),
        "totals()": forecast.totals,
        "sample(100)": lambda: forecast.sample(100),
    }.items():
        started = time.perf_counter()
        ask()
        seconds[name] = time.perf_counter() - started
    print(json.dumps(seconds))


if __name__ == "__main__":
    run_parts("scaling", growth, icews18)
