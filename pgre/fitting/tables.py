"""What a run found, as tables with names: communities, transitions and memory weights."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from pgre.errors import PgreError
from pgre.fitting.run import Run
from pgre.forecasting.forecast import summarise
from pgre.forecasting.outlooks import recent_scales
from pgre.graph.graph import Graph
from pgre.models.memory import DIRECTIONS, PairMemory
from pgre.models.settings import check_count


def community_events(run: Run, chain: int) -> Float[np.ndarray, "S T R K"]:
    """Give each community's weight as expected events, which no choice of scale can change."""
    kept = run.chain_snapshots(chain)
    subjects, objects = kept.subject_loading.astype(float), kept.object_loading.astype(float)
    size = (subjects * (objects.sum(axis=1, keepdims=True) - objects)).sum(axis=1)
    scale = kept.step_scale[:, :, None, None] * size[:, None, None].astype(np.float32)
    return scale * kept.community_weight


def member_shares(run: Run, chain: int, side: str) -> Float[np.ndarray, "N K"]:
    """Give each entity's mean share of each community's subjects or objects."""
    loading = getattr(run.chain_snapshots(chain), f"{side}_loading")
    return _shares(loading, axis=1).mean(axis=0)


def communities(graph: Graph, run: Run, chain: int, leaders: int) -> pd.DataFrame:
    leaders = check_count("leaders", leaders)
    events = community_events(run, chain).mean(axis=0).sum(axis=0)
    shares = {
        "subjects": (graph.entities, member_shares(run, chain, "subject")),
        "objects": (graph.entities, member_shares(run, chain, "object")),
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
    draws = run.pooled_snapshots().transition
    table = _with_intervals(index, "share", draws, interval)
    return table[["source", "relation", "share", "lower", "upper"]]


def memory_weights(graph: Graph, run: Run, interval: float, by_trace: bool) -> pd.DataFrame:
    if not run.model.traces:
        raise PgreError(f"The model {run.model.name!r} has no pair memory. Fit the model 'memory'.")
    draws = run.pooled_snapshots()
    weight = recent_scales(graph, draws)[:, None, None, None, None] * draws.memory_weight
    levels = {"relation": graph.relations, "direction": DIRECTIONS, "source": graph.relations}
    memory = PairMemory.before(graph, graph.n_steps, run.model.traces)
    events = weight.mean(axis=0) * memory.exposure().reshape(2, graph.n_relations, -1)
    if by_trace:
        levels["trace"] = tuple(map(str, run.model.traces))
    else:
        weight, events = weight @ memory.trace_of_one_link(), events.sum(axis=-1)
    index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
    table = _with_intervals(index, "weight", weight, interval).assign(events=events.ravel())
    order = ["source", "direction", "relation", *table.columns[3:]]
    return table[order].sort_values("events", ascending=False, kind="stable", ignore_index=True)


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
