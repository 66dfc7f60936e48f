"""Rerun the paper's experiments, and write their tables and figures to the results folder.

Name parts to run only those: table_1, times, relations, tau, ess, structure.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import pgre
from benchmarks.common import (
    PAPER_SETS,
    RESULTS,
    mean_scores,
    publish,
    real_data,
    seconds_a_call,
    sweeper,
)
from pgre.plot.canvas import unmanaged_axes

# The paper's own figures (Fang, Wang, Liao and Yang, UAI 2026).
_TABLE_1 = {"paper_auc_roc": [0.936, 0.902, 0.998], "paper_auc_pr": [0.198, 0.277, 0.607]}
_SECONDS = [71.70, 185.16, 16.19]
_TAU = {0.5: (0.9324, 0.2067), 1: (0.9327, 0.1991), 1.5: (0.9329, 0.2002), 2: (0.9316, 0.2008)}
_ESS = {
    "transition[0, 0]": 49.97,
    "transition[2, 0]": 336.70,
    "transition[7, 0]": 246.59,
    "largest weight share": 23.63,
    "second weight share": 12.99,
}
_PICTURED = (
    "Demand",
    "Praise or endorse",
    "Express intent to engage in diplomatic cooperation (such as policy support)",
    "Sign formal agreement",
    "Express intent to cooperate",
    "Make optimistic comment",
)
_AUCS = ["auc_roc", "auc_pr", "auc_roc_sd", "auc_pr_sd"]


def table_1() -> pd.DataFrame:
    rows = {name: _aucs(pgre.read(name), "paper", seeds=5) for name in PAPER_SETS}
    return pd.DataFrame(rows).T.assign(**_TABLE_1)


def times() -> pd.DataFrame:
    model = pgre.Model("paper")
    chains = {name: sweeper(pgre.read(name).until(9), model, "auto", 200) for name in PAPER_SETS}
    seconds = {name: seconds_a_call(chain, 3.0) for name, chain in chains.items()}
    return pd.DataFrame({"seconds": seconds}).assign(paper_seconds=_SECONDS)


def relations() -> pd.DataFrame:
    """PGRE against PGE, with more and more relations."""
    rows = {}
    for count in (10, 25, 50, 75, 100):
        graph = _icews_cut(count)
        rows |= {(count, model): _aucs(graph, model, seeds=1) for model in ("paper", "pge")}
    table = pd.DataFrame(rows).T[_AUCS[:2]].rename_axis(["relations", "model"]).unstack()
    for figure in _AUCS[:2]:
        _save(
            f"relations_{figure}", (5, 3.5), partial(table[figure].plot, marker="o", ylabel=figure)
        )
    return table


def tau() -> pd.DataFrame:
    graph = pgre.read("icews18-500")
    rows = {rate: _aucs(graph, pgre.Model("paper", weight_rate=rate), seeds=1) for rate in _TAU}
    theirs = pd.DataFrame(_TAU, ["paper_auc_roc", "paper_auc_pr"]).T
    return pd.DataFrame(rows).T[_AUCS[:2]].join(theirs).rename_axis("tau")


def ess() -> pd.DataFrame:
    """The paper's monitors in five single chains, with the last one's traces."""
    graph, tables = pgre.read("icews18-500").until(9), []
    for seed in range(5):
        fit = pgre.fit(graph, model="paper", chains=1, seed=seed, progress=False)
        monitors = fit.diagnose().table.filter(regex=r"^(transition|weight_share)\[", axis="index")
        tables.append(monitors.set_axis(list(_ESS)))
    for row in (0, 2, 7):
        entry = {"relation": graph.relations[row], "source": graph.relations[0]}
        _save(f"trace_{row}_0", (9, 2.8), partial(pgre.plot.trace, fit, "transition", **entry))
    by_monitor = pd.concat(tables).groupby(level=0, sort=False)
    table = by_monitor["ess_bulk"].agg(["median", "min", "max"])
    return table.assign(a_second=by_monitor["ess_per_second"].median(), paper=pd.Series(_ESS))


def structure() -> pd.DataFrame:
    """The figures of communities and transitions at 25 relations, and Π's diagonal."""
    fit = pgre.fit(_icews_cut(25).until(9), model="paper", chains=1, progress=False)
    _save("transitions", (11, 9), partial(pgre.plot.transitions, fit))
    _save("community_weights", (16, 4.5), partial(pgre.plot.community_weights, fit, _PICTURED))
    _save("community", (6, 4.5), partial(pgre.plot.community, fit))
    flows = fit.transitions().pivot(index="relation", columns="source", values="share")
    return pd.DataFrame({"share": np.diagonal(flows), "largest": flows.idxmax() == flows.columns})


def _icews_cut(relations: int) -> pgre.Graph:
    """Ten equal steps of icews18, with its busiest relations and their 500 busiest entities."""
    whole = pgre.read(real_data("icews18"))
    return pgre.read(whole, step=whole.n_steps / 10, top_entities=500, top_relations=relations)


def _aucs(graph: pgre.Graph, model: str | pgre.Model, seeds: int) -> pd.Series:
    return mean_scores(graph, seeds, model=model).loc["model", _AUCS]


def _save(name: str, size: tuple[float, float], draw: Callable[..., Axes]) -> None:
    RESULTS.mkdir(exist_ok=True)
    figure, axes = unmanaged_axes(size)
    draw(ax=axes)
    figure.savefig(RESULTS / f"paper_{name}.png", dpi=150)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (table_1, times, relations, tau, ess, structure)}
    for name in sys.argv[1:] or parts:
        publish(f"paper_{name}", parts[name]())
