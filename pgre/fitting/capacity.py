"""Whether a job can be fitted at all, and within this machine's memory."""

import os
from contextlib import suppress
from pathlib import Path

import numpy as np

from pgre.errors import PgreError
from pgre.graph.graph import Graph
from pgre.models.settings import Model

# A sweep holds about this many arrays the size of the state at once.
_WORKING_COPIES = 8
_BYTES_A_LINK = 100
_RUNTIME_BYTES = 2**29


def state_bytes(graph: Graph, model: Model) -> int:
    return sum(_state_parts(graph, model).values())


def check_fits(graph: Graph, model: Model, chains: int, snapshots: int, draws: int) -> None:
    """Refuse, before anything is allocated, a job that cannot run."""
    if graph.n_entities < 2 or not graph.n_links:
        raise PgreError("The steps to be fitted hold no links, so there is nothing to learn from.")
    copies = chains * (_WORKING_COPIES + snapshots)
    parts = {cure: size * copies for cure, size in _state_parts(graph, model).items()}
    monitors = min(graph.n_relations, 32) ** 2 + 2 * graph.n_relations + model.communities
    parts["fewer --draws or --chains"] = 4 * chains * draws * monitors
    history = _history_entries(graph) * 12 * (1 + len(model.traces)) if model.traces else 0
    parts["--top-entities or a longer --step"] = _BYTES_A_LINK * graph.n_links + history
    needed, available = _RUNTIME_BYTES + sum(parts.values()), machine_memory()
    if needed > available:
        raise PgreError(
            f"Fitting {graph.n_steps:,} steps, {graph.n_relations:,} relations and "
            f"{graph.n_entities:,} entities with {model.communities:,} communities needs about "
            f"{needed / 1e9:,.1f} GB, and this machine has {available / 1e9:.1f} GB. "
            f"Shrink it with {max(parts, key=parts.__getitem__)}."
        )


def machine_memory() -> float:
    """Give the bytes of memory, or a container's limit where that is less."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def _state_parts(graph: Graph, model: Model) -> dict[str, int]:
    """Size the large parts of one state, each under the option that shrinks it."""
    N, R, T, K = graph.n_entities, graph.n_relations, graph.n_steps, model.communities
    return {
        "a longer --step or fewer --communities": 4 * T * R * K,
        "--top-entities or fewer --communities": 4 * 2 * N * (K + 1),
        "--top-relations": 4 * R * R * (1 + 2 * len(model.traces)),
    }


def _history_entries(graph: Graph) -> int:
    """Bound the links' memory features: each has at most one for every cell of its pair."""
    _, relation, subject, object_ = graph.links.astype(np.int64).T
    pair = np.minimum(subject, object_) * graph.n_entities + np.maximum(subject, object_)
    _, pair, links = np.unique(pair, return_inverse=True, return_counts=True)
    cells = np.unique((2 * pair + (subject < object_)) * graph.n_relations + relation)
    return int(links @ np.bincount(cells // (2 * graph.n_relations)))
