"""What a run found, as tables with names: communities, transitions, and the terms' weights."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from pgre.errors import PgreError
from pgre.fitting.run import Run
from pgre.forecasting.forecast import summarise
from pgre.forecasting.outlooks import choose_draws
from pgre.graph.graph import Graph
from pgre.graph.risk import Cells, RiskSet
from pgre.models.settings import check_count
from pgre.terms.history.covariates import Covariates
from pgre.terms.memory import directions
from pgre.terms.registry import pasts_before
from pgre.terms.volume import typical_scales


def community_events(graph: Graph, run: Run, chain: int) -> Float[np.ndarray, "S T R K"]:
    """Give each community's weight as expected events, which no choice of scale can change."""
    kept = _communities_of(run, chain)
    risk = RiskSet.of(graph, graph.n_entities, graph.n_steps)
    first_steps = np.unique(risk.period, return_index=True)[1]
    by_period = [
        cells.share
        * np.array(list(map(cells.pair_sums, kept["subject_loading"], kept["object_loading"])))
        for cells in (Cells.at(graph, step) for step in first_steps)
    ]
    size = np.stack(by_period, axis=1)[:, risk.period].astype(np.float32)
    return (kept["step_scale"][:, :, None] * size)[:, :, None] * kept["community_weight"]


def member_shares(graph: Graph, run: Run, chain: int, side: str) -> Float[np.ndarray, "N K"]:
    """Give each entity's mean share of each community's subjects or objects."""
    risk = RiskSet.of(graph, graph.n_entities, graph.n_steps)
    ever = (risk.subjects if side == "subject" else risk.objects).any(axis=0)
    return _shares(ever[:, None] * _communities_of(run, chain)[f"{side}_loading"], axis=1).mean(
        axis=0
    )


def communities(graph: Graph, run: Run, chain: int, leaders: int) -> pd.DataFrame:
    leaders = check_count("leaders", leaders)
    events = community_events(graph, run, chain).mean(axis=0).sum(axis=0)
    shares = {
        "subjects": (graph.entities, member_shares(graph, run, chain, "subject")),
        "objects": (graph.entities, member_shares(graph, run, chain, "object")),
        "relations": (graph.relations, _shares(events, axis=0)),
    }
    columns = {
        column: [_leaders(names, share, leaders) for share in by_name.T]
        for column, (names, by_name) in shares.items()
    }
    table = pd.DataFrame({"share": _shares(events.sum(axis=0), axis=0), **columns})
    return table.rename_axis("community").sort_values("share", ascending=False, kind="stable")


def transitions(graph: Graph, run: Run, interval: float) -> pd.DataFrame:
    index = pd.MultiIndex.from_product([graph.relations] * 2, names=["relation", "source"])
    _communities_of(run, 0)
    draws = run.pooled_snapshots()["transition"]
    table = _with_intervals(index, "share", draws, interval)
    return table[["source", "relation", "share", "lower", "upper"]]


def memory_weights(graph: Graph, run: Run, interval: float, by_trace: bool) -> pd.DataFrame:
    if not run.model.traces:
        raise PgreError(f"The model {run.model.name!r} has no pair memory. Fit the model 'memory'.")
    weight, cells, past = _next_step(graph, run, "memory_weight", "pair memory")
    levels = {
        "relation": graph.relations,
        "direction": directions(graph),
        "source": graph.relations,
    }
    events = cells.share * weight.mean(axis=0) * past.exposure(cells).reshape(weight.shape[2:])
    if by_trace:
        levels["trace"] = tuple(map(str, run.model.traces))
    else:
        weight, events = weight @ past.of_count(np.ones(len(past.power))), events.sum(axis=-1)
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    table = _with_intervals(index, "weight", weight, interval).assign(events=events.ravel())
    order = ["source", "direction", "relation", *table.columns[3:]]
    return table[order].sort_values("events", ascending=False, kind="stable", ignore_index=True)


def effects(graph: Graph, run: Run, interval: float, by_relation: bool) -> pd.DataFrame:
    if not run.model.history_terms:
        raise PgreError(
            f"The model {run.model.name!r} has no history terms. Fit the model 'memory'."
        )
    weight, cells, past = _next_step(graph, run, "effect", "history")
    totals = cells.share * Covariates(past, cells).totals
    events, names = weight.mean(axis=0) * totals, [(each.term, each.name) for each in past.effects]
    if by_relation:
        rows = [(*name, relation) for relation in graph.relations for name in names]
        index = pd.MultiIndex.from_tuples(rows, names=["term", "effect", "relation"])
    else:
        weight, events = (
            np.average(weight, 1, np.broadcast_to(totals + 1e-30, weight.shape)),
            events.sum(axis=0),
        )
        index = pd.MultiIndex.from_tuples(names, names=["term", "effect"])
    table = _with_intervals(index, "weight", weight, interval).assign(events=events.ravel())
    return table.sort_values("events", ascending=False, kind="stable", ignore_index=True)


def _next_step(graph: Graph, run: Run, parameter: str, term: str) -> tuple[np.ndarray, Cells, Any]:
    """Give a term's weights at the next step's usual scale, with that step's cells and past."""
    scaled = [
        (part.state[parameter].T * typical_scales(part.model, graph, part.state)).T
        for part in choose_draws(graph, run).parts
    ]
    past = pasts_before(run.model, graph, graph.n_steps)[term]
    return np.concatenate(scaled), Cells.at(graph, graph.n_steps), past


def _communities_of(run: Run, chain: int) -> dict[str, np.ndarray]:
    if run.model.family is None:
        raise PgreError(
            f"The model {run.model.name!r} has no communities, and so no transitions between their "
            "weights. Fit the model 'memory'."
        )
    return run.chain_snapshots(chain)


def _with_intervals(index: pd.Index, name: str, draws: np.ndarray, interval: float) -> pd.DataFrame:
    figures = summarise(draws.reshape(len(draws), -1), interval)
    return pd.DataFrame(figures.T, index, [name, "lower", "upper"]).reset_index()


def _leaders(names: tuple[str, ...], share: np.ndarray, most: int) -> list[str]:
    """List the names with the largest shares, but none that is far behind the first."""
    order = np.argsort(-share, kind="stable")[:most]
    return [names[index] for index in order if share[index] >= share[order[0]] / 10]


def _shares(amounts: np.ndarray, axis: int) -> np.ndarray:
    total = amounts.sum(axis=axis, keepdims=True)
    return amounts / np.where(total > 0, total, 1)
