"""A graph as the arrays that a sweep reads."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float32

from pgre.graph.graph import Graph
from pgre.models.memory import PairMemory
from pgre.models.settings import Model
from pgre.sampling.kernels.interface import LinkHistory, Links


class Observations(NamedTuple):
    """The links, and for a model with memory what each of them remembers."""

    links: Links
    history: LinkHistory | None
    # Each source's traces summed over all pairs, linked or not.
    memory_exposure: Float32[Array, "T 2 R D"] | None


def observe(graph: Graph, model: Model) -> Observations:
    """Prepare a graph for the sweep, in host memory."""
    columns = (*np.ascontiguousarray(graph.links.T), np.ones(graph.n_links, bool))
    links = Links._make(columns)
    if not model.traces:
        return Observations(links, None, None)
    memory = PairMemory.before(graph, 0, model.traces)
    counts, slots, traces, exposures = [], [], [], []
    for step in range(graph.n_steps):
        step_links = graph.links_at(step)
        _, relation, subject, object_ = step_links.T
        row, cell = memory.cells_of(subject, object_)
        counts.append(np.bincount(row, minlength=len(step_links)))
        slots.append(relation[row] * memory.n_sources + memory.source(cell).astype(np.int32))
        traces.append(memory.trace[cell])
        exposures.append(memory.exposure().reshape(2, graph.n_relations, -1))
        memory = memory.after(step_links)
    start = np.cumsum(np.concatenate([[0], *counts]), dtype=np.int32)
    history = LinkHistory._make((start, np.concatenate(slots), np.concatenate(traces)))
    return Observations._make((links, history, np.array(exposures, np.float32)))


def split_links(observations: Observations, shards: int) -> Observations:
    """Pad and regroup the links so that cutting each array evenly gives ``shards`` valid parts."""
    links, history, exposure = observations
    size = -(-len(links.step) // shards)
    padding = size * shards - len(links.step)
    links = Links._make(np.pad(column, (0, padding)) for column in links)
    if history is None:
        return Observations(links, None, exposure)
    start = np.pad(history.start, (0, padding), mode="edge")
    starts = [start[shard * size : (shard + 1) * size + 1] for shard in range(shards)]
    room = max(own[-1] - own[0] for own in starts)
    # An index past a shard's last entry lands on padding, whose content is never read.
    entries = np.concatenate([own[0] + np.arange(room) for own in starts])
    history = LinkHistory._make(
        (
            np.concatenate([own - own[0] for own in starts]),
            np.take(history.slot, entries, mode="clip"),
            np.take(history.trace, entries, axis=0, mode="clip"),
        )
    )
    return Observations(links, history, exposure)
