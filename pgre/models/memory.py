"""Pair memory: what has happened between two entities before a step, as sparse traces.

A *cell* is an ordered pair (i, j) with a *source*: source ``r`` is relation r from i to j, and
source ``R + r`` is relation r from j to i. A cell's *trace* is the decay-weighted share of the
earlier steps at which it held a link, raised to a power, so it lies between 0 and 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from pgre.graph.graph import Graph
from pgre.models.settings import Trace

DIRECTIONS = ("same", "reverse")
# Shares count this many empty steps before the first. Otherwise one link in one step would look
# as strong as ten in ten.
EMPTY_PAST = 5


def own_sources(n_relations: int) -> Bool[np.ndarray, "R 1 R 1"]:
    """Mark the memory weights that tie a relation to its own past, in either direction."""
    return np.eye(n_relations, dtype=bool)[:, None, :, None]


@dataclass(frozen=True, eq=False)
class PairMemory:
    """The cells that held a link before ``step``, sorted by subject, object and source."""

    n_entities: int
    n_sources: int
    decay: Float[np.ndarray, " D"]
    power: Float[np.ndarray, " D"]
    step: int
    key: Int[np.ndarray, " C"]
    decayed_count: Float[np.ndarray, "C D"]

    @classmethod
    def before(cls, graph: Graph, step: int, traces: Sequence[Trace]) -> "PairMemory":
        """Remember the graph's links at all steps before this one."""
        decay, power = np.array(traces, dtype=float).T
        nothing = np.zeros(0, np.int64), np.zeros((0, len(decay)))
        empty = cls(graph.n_entities, 2 * graph.n_relations, decay, power, step, *nothing)
        links = graph.links[graph.links[:, 0] < step]
        key, cell = np.unique(empty._keys(links), return_inverse=True)
        age = np.tile(step - 1 - links[:, 0], 2)
        counts = [np.bincount(cell, each**age, len(key)) for each in decay]
        return replace(empty, key=key, decayed_count=np.column_stack(counts).astype(float))

    def after(self, links: Int[np.ndarray, "L 4"]) -> "PairMemory":
        """Move on by one step, given that step's distinct links."""
        key = np.sort(self._keys(links))
        position = np.searchsorted(self.key, key)
        known = np.searchsorted(self.key, key, side="right") > position
        count = self.decayed_count * self.decay
        count[position[known]] += 1
        return replace(
            self,
            step=self.step + 1,
            key=np.insert(self.key, position[~known], key[~known]),
            decayed_count=np.insert(count, position[~known], 1, axis=0),
        )

    @cached_property
    def trace(self) -> Float[np.ndarray, "C D"]:
        return self._trace_of(self.decayed_count)

    def trace_of_one_link(self) -> Float[np.ndarray, " D"]:
        """Give the traces of a cell whose only link came at the latest step."""
        return self._trace_of(np.ones_like(self.decay))

    def _trace_of(self, decayed_count: np.ndarray) -> np.ndarray:
        total_weight = (self.decay ** np.arange(self.step + EMPTY_PAST)[:, None]).sum(axis=0)
        trace = (decayed_count / total_weight) ** self.power
        return np.where(trace < np.finfo(np.float32).tiny, 0, trace).astype(np.float32)

    def subject(self, cell: np.ndarray | slice = np.s_[:]) -> Int[np.ndarray, " n"]:
        return self.key[cell] // (self.n_sources * self.n_entities)

    def object(self, cell: np.ndarray | slice = np.s_[:]) -> Int[np.ndarray, " n"]:
        return self.key[cell] // self.n_sources % self.n_entities

    def source(self, cell: np.ndarray | slice = np.s_[:]) -> Int[np.ndarray, " n"]:
        return self.key[cell] % self.n_sources

    def exposure(self) -> Float[np.ndarray, "2R D"]:
        """Sum each source's traces over all pairs."""
        source = self.source()
        return np.column_stack([np.bincount(source, one, self.n_sources) for one in self.trace.T])

    def cells_of(
        self, subject: Int[np.ndarray, " n"], object_: Int[np.ndarray, " n"] | None = None
    ) -> tuple[Int[np.ndarray, " E"], Int[np.ndarray, " E"]]:
        """List the cells of each pair, or of each subject with any object, as (row, cell)."""
        pair = subject.astype(np.int64) * self.n_entities + (0 if object_ is None else object_)
        pairs = self.n_entities if object_ is None else 1
        first = np.searchsorted(self.key, pair * self.n_sources)
        count = np.searchsorted(self.key, (pair + pairs) * self.n_sources) - first
        row = np.repeat(np.arange(len(pair)), count)
        return row, np.arange(len(row)) + (first - np.cumsum(count) + count)[row]

    def _keys(self, links: Int[np.ndarray, "L 4"]) -> Int[np.ndarray, " 2L"]:
        _, relation, subject, object_ = links.astype(np.int64).T
        forward = (subject * self.n_entities + object_) * self.n_sources + relation
        backward = (object_ * self.n_entities + subject) * self.n_sources + relation
        return np.concatenate([forward, backward + self.n_sources // 2])
