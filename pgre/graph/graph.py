"""The sparse temporal graph: named entities, relations and steps, and the links among them."""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from pgre.display import as_html, counted
from pgre.errors import PgreError
from pgre.graph.grid import grid_of

_MOST_DENSE_CELLS = 1e8
_CYCLES = {("second", 3600.0): 24, ("second", 86400.0): 7, ("month", 1.0): 12, ("month", 3.0): 4}


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Who did what to whom, and when. ``pgre.read`` makes one.

    ``links`` holds rows of step, relation, subject and object, as positions in the lists of names.
    They are kept sorted and distinct, and none links an entity to itself.
    """

    entities: tuple[str, ...]
    relations: tuple[str, ...]
    steps: tuple[str, ...]
    links: Int[np.ndarray, "L 4"]
    # The first validation step and the first test step, where the source has its own split.
    split: tuple[int, int] | None = None
    source: str = ""
    # What the reader left out or decided, in plain words.
    notes: tuple[str, ...] = ()
    # How the source was read, so that later events can be read the same way.
    reading: Mapping[str, Any] = field(default_factory=dict)
    # A pair is then one cell, kept with the earlier entity as its subject.
    undirected: bool = False
    # In a two-mode graph, whether each entity is an object rather than a subject.
    is_object: Bool[np.ndarray, " N"] | None = None
    # Where they are observed, each link's number of events.
    counts: Int[np.ndarray, " L"] | None = None
    # Each entity's first step, and the step after its last. Either may lie in the future.
    spans: Int[np.ndarray, "N 2"] | None = None
    # Each attribute's value for each entity, or ``None`` where it is unknown.
    attributes: Mapping[str, tuple[str | None, ...]] = field(default_factory=dict)
    # The positions of the steps that were not recorded. They hold no links.
    unobserved: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for kind in ("entities", "relations", "steps"):
            names = tuple(map(str, getattr(self, kind)))
            if len(set(names)) < len(names):
                raise PgreError(f"A graph's {kind} need distinct names.")
            object.__setattr__(self, kind, names)
        links = np.asarray(self.links, np.int64).reshape(-1, 4)
        sizes = (self.n_steps, self.n_relations, self.n_entities, self.n_entities)
        if ((links < 0) | (links >= sizes)).any():
            raise PgreError("A link points past the graph's steps, relations or entities.")
        if (links[:, 2] == links[:, 3]).any():
            raise PgreError("Self-links are outside the model, so a graph cannot hold them.")
        if self.undirected:
            links = np.column_stack([links[:, :2], np.sort(links[:, 2:], axis=1)])
        order = np.lexsort(links.T[::-1])
        first = np.flatnonzero(np.diff(links[order], axis=0, prepend=-1).any(axis=1))
        if self.counts is not None:
            counts = np.asarray(self.counts, np.int64)[order]
            object.__setattr__(self, "counts", np.add.reduceat(counts, first))
        links = links[order[first]].astype(np.int32)
        links.flags.writeable = False
        object.__setattr__(self, "links", links)

    @property
    def n_entities(self) -> int:
        return len(self.entities)

    @property
    def n_relations(self) -> int:
        return len(self.relations)

    @property
    def n_steps(self) -> int:
        return len(self.steps)

    @property
    def n_links(self) -> int:
        return len(self.links)

    @property
    def cycle(self) -> int | None:
        """The steps in a day, week or year, where the steps follow the calendar."""
        grid = grid_of(self.steps, self.reading)
        return grid and _CYCLES.get((grid.scale, grid.size))

    def links_at(self, step: int) -> Int[np.ndarray, "L 4"]:
        """Give the links of the step at this position."""
        return self.links[self._first_link[step] : self._first_link[step + 1]]

    def events_at(self, step: int) -> Int[np.ndarray, " L"]:
        """Give the observed count of each of a step's links, or 1 where there are no counts."""
        first, last = self._first_link[step : step + 2]
        return np.ones(last - first, np.int64) if self.counts is None else self.counts[first:last]

    def until(self, step: int) -> "Graph":
        """Keep the steps before this position, and every name."""
        kept = np.s_[: self._first_link[step]]
        return replace(
            self,
            steps=self.steps[:step],
            links=self.links[kept],
            split=None,
            counts=None if self.counts is None else self.counts[kept],
            unobserved=tuple(hidden for hidden in self.unobserved if hidden < step),
        )

    def same_links(self, other: "Graph") -> bool:
        """Tell whether another graph has the same names and links, wherever it was read from."""
        kinds = ("entities", "relations", "steps")
        named_alike = all(getattr(self, kind) == getattr(other, kind) for kind in kinds)
        return named_alike and np.array_equal(self.links, other.links)

    def to_frame(self) -> pd.DataFrame:
        """List the links by name, in the columns subject, relation, object and time."""
        step, relation, subject, object_ = self.links.T
        entities = np.array(self.entities, object)
        return pd.DataFrame(
            {
                "subject": entities[subject],
                "relation": np.array(self.relations, object)[relation],
                "object": entities[object_],
                "time": np.array(self.steps, object)[step],
            }
        )

    def to_dense(self) -> Int[np.ndarray, "T R N N"]:
        """Mark the links by step, relation, subject and object, for NumPyro on a small graph."""
        shape = (self.n_steps, self.n_relations, self.n_entities, self.n_entities)
        if math.prod(shape) > _MOST_DENSE_CELLS:
            raise PgreError(f"This graph has {math.prod(shape):.2g} cells: too many to hold.")
        dense = np.zeros(shape, np.int32)
        dense[tuple(self.links.T)] = 1 if self.counts is None else self.counts
        return dense

    def step_label(self, step: int) -> str:
        """Name the step at this position, which may lie in the future."""
        if step < self.n_steps:
            return self.steps[step]
        if grid := grid_of(self.steps, self.reading):
            return grid.label(step)
        return f"{self.steps[-1]} + {step - self.n_steps + 1}"

    def entity_index(self, name: Any, side: str | None = None) -> int:
        """Find an entity. In a two-mode graph, ``side`` is "subject" or "object"."""
        return _look_up("entity", name, self._entity_positions)

    def relation_index(self, name: Any) -> int:
        return _look_up("relation", name, _positions(self.relations))

    def step_index(self, name: Any) -> int:
        return _look_up("step", name, _positions(self.steps))

    def summary(self) -> dict[str, Any]:
        """Give the sizes, the span and the reader's notes, ready for JSON."""
        return {
            "entities": self.n_entities,
            "relations": self.n_relations,
            "steps": self.n_steps,
            "links": self.n_links,
            "first_step": self.steps[0],
            "last_step": self.steps[-1],
            "source": self.source,
            "notes": list(self.notes),
        }

    def metadata(self) -> dict[str, Any]:
        """Give all but the links, ready for JSON."""
        kept = ("entities", "relations", "steps", "split", "source", "notes")
        return {name: getattr(self, name) for name in kept} | {"reading": dict(self.reading)}

    @classmethod
    def from_metadata(
        cls, metadata: Mapping[str, Any], links: np.ndarray, counts: np.ndarray | None = None
    ) -> "Graph":
        parts: dict[str, Any] = {
            name: tuple(part) if isinstance(part, list) else part for name, part in metadata.items()
        }
        return cls(links=links, counts=counts, **parts)

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *(f"  {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        first_links = replace(self, links=self.links[:5]).to_frame()
        return as_html([self._headline(), *self.notes], first_links)

    def _headline(self) -> str:
        return (
            f"Graph{f' from {self.source}' if self.source else ''}: "
            f"{counted(self.n_entities, 'entity', 'entities')}, "
            f"{counted(self.n_relations, 'relation')}, {counted(self.n_steps, 'step')} "
            f"({self.steps[0]} to {self.steps[-1]}), {counted(self.n_links, 'link')}"
        )

    @cached_property
    def _first_link(self) -> Int[np.ndarray, " T+1"]:
        return np.searchsorted(self.links[:, 0], np.arange(self.n_steps + 1))

    @cached_property
    def _entity_positions(self) -> dict[str, int]:
        return _positions(self.entities)


def _positions(names: Sequence[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(names)}


def _look_up(kind: str, name: Any, positions: dict[str, int]) -> int:
    wanted = str(name).strip()
    if wanted in positions:
        return positions[wanted]
    folded = {known.casefold(): known for known in positions}
    close = difflib.get_close_matches(wanted.casefold(), folded, n=3, cutoff=0.6)
    close += sorted((known for known in folded if wanted.casefold() in known), key=len)[:3]
    nearest = [folded[known] for known in dict.fromkeys(close)]
    hint = "Nearest matches" if nearest else "Some that exist"
    listed = ", ".join(map(repr, nearest[:5] or list(positions)[:5]))
    raise PgreError(f"There is no {kind} {wanted!r}. {hint}: {listed}.")
