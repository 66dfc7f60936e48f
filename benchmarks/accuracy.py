"""Held-out accuracy with the default settings.

Name parts to run only those: sets, tables, ranking.
"""

import sys

import pandas as pd

import pgre
from benchmarks.common import PAPER_SETS, mean_scores, publish, real_data, run_fresh


def sets() -> pd.DataFrame:
    return pd.concat({name: mean_scores(pgre.read(name), seeds=5) for name in PAPER_SETS})


def tables() -> pd.DataFrame:
    """Both files end within a step, so the last whole steps are scored as well."""
    football = {"data": real_data("tables/football-results.csv"), "relation": "tournament"}
    baboons = {"data": real_data("tables/baboons.txt"), "step": "day"}
    scores = {
        "football": mean_scores(pgre.read(**football, step="year"), seeds=1),
        "football, whole years": mean_scores(pgre.read(**football, step="year", until=2025), 1),
        "baboons": mean_scores(pgre.read(**baboons), seeds=5),
        "baboons, five whole days": mean_scores(
            pgre.read(**baboons, until="2019-07-09"), seeds=1, backtest=5
        ),
    }
    return pd.concat(scores)


def ranking() -> pd.DataFrame:
    rows = {}
    for name in ("icews14", "yago"):
        summary, usage = run_fresh(
            "-m", "pgre", "evaluate", str(real_data(name)), "--ranking", "--json"
        )
        baselines = pd.DataFrame(summary["baselines"]).T
        model = {figure: summary[figure] for figure in baselines} | usage
        rows[name] = pd.concat([pd.DataFrame(model, index=["model"]), baselines])
    return pd.concat(rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sets, tables, ranking)}
    for name in sys.argv[1:] or parts:
        publish(f"accuracy_{name}", parts[name]())
