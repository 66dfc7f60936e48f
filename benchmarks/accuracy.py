"""Held-out accuracy with the default settings. Name data sets to run only those."""

import sys

import pandas as pd

import pgre
from benchmarks.common import publish, real_data, run_fresh
from benchmarks.data import NETWORKS

_BACKTEST = 3
# These differ from another set only in how they are read, so one step is enough.
_VARIANTS = ("hospital-roles", "hospital-directed", "wikipedia-one-mode")
_RANKED = ("icews14", "yago", "icews18")
_FIGURES = ["auc_roc", "auc_pr", "auc_pr_new", "expected_links", "observed_links"]


def score_all_cells(name: str) -> None:
    steps = 1 if name in _VARIANTS else _BACKTEST
    result = pgre.evaluate(NETWORKS[name](), backtest=steps, progress=False)
    last = result.by_step.loc[result.by_step.index[-1][0]]
    table = pd.concat({"last step": last, f"mean of {steps}": result.table})[_FIGURES]
    table = table.assign(
        **{key: result.settings[key] for key in ("stacking_weight", "community_share")}
    )
    publish(f"accuracy_{name}", table)
    bins = result.reliability.query("cells >= 500").set_index(["lower", "upper", "cells"])
    shares = bins.div(bins.index.get_level_values("cells"), axis="index")
    publish(f"reliability_{name}", shares.set_axis(["forecast", "observed"], axis="columns"))


def rank(name: str) -> None:
    flags = "--ranking", "--frozen", "--json"
    summary, usage = run_fresh("-m", "pgre", "evaluate", str(real_data(name)), *flags)
    baselines = pd.DataFrame(summary["baselines"]).T
    model = {figure: summary[figure] for figure in [*baselines, "stacking_weight"]} | usage
    publish(f"ranking_{name}", pd.concat([pd.DataFrame(model, index=["model"]), baselines]))


if __name__ == "__main__":
    # Ranking comes first, since a child's peak memory counts what its parent held when it started.
    for name in sys.argv[1:] or (*_RANKED, *NETWORKS):
        (rank if name in _RANKED else score_all_cells)(name)
