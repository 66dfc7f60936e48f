"""Cut a graph down to fewer links, fewer names or longer steps, whatever its kind."""

from dataclasses import asdict, replace

import numpy as np

from pgre.graph.checks import OPEN_END
from pgre.graph.graph import Graph
from pgre.graph.grid import Grid


def busiest_relations(graph: Graph, count: int) -> np.ndarray:
    """List the relations with most links, the busiest first."""
    links = np.bincount(graph.links[:, 1], minlength=graph.n_relations)
    return np.argsort(-links, kind="stable")[:count]


def keep_links(graph: Graph, kept: np.ndarray) -> Graph:
    counts = None if graph.counts is None else graph.counts[kept]
    return replace(graph, links=graph.links[kept], counts=counts)


def keep_names(graph: Graph, entities: np.ndarray, relations: np.ndarray) -> Graph:
    """Keep the entities and relations at these sorted positions, and the links among them."""
    among = np.isin(graph.links[:, 1], relations) & np.isin(graph.links[:, 2:], entities).all(1)
    links = graph.links[among]
    links[:, 1] = np.searchsorted(relations, links[:, 1])
    links[:, 2:] = np.searchsorted(entities, links[:, 2:])
    return replace(
        graph,
        entities=tuple(graph.entities[at] for at in entities),
        relations=tuple(graph.relations[at] for at in relations),
        links=links,
        counts=None if graph.counts is None else graph.counts[among],
        is_object=None if graph.is_object is None else graph.is_object[entities],
        spans=None if graph.spans is None else graph.spans[entities],
        attributes={
            name: tuple(values[at] for at in entities) for name, values in graph.attributes.items()
        },
    )


def merge_steps(graph: Graph, old: Grid, new: Grid) -> Graph:
    """Move a graph to a coarser grid. A step is unobserved only if all of its parts were."""
    merged = new.position(old.start(np.arange(graph.n_steps))).astype(int)
    links = graph.links.copy()
    links[:, 0] = merged[links[:, 0]]
    spans = graph.spans
    if spans is not None:
        inclusive = np.where(spans == OPEN_END, 0, spans - [0, 1])
        moved = new.position(old.start(inclusive)).astype(int) + np.array([0, 1])
        spans = np.where((spans == OPEN_END) | (spans == 0), spans, moved)
    split = None
    if graph.split and all(
        0 < at < len(merged) and merged[at - 1] < merged[at] for at in graph.split
    ):
        split = int(merged[graph.split[0]]), int(merged[graph.split[1]])
    return replace(
        graph,
        steps=new.labels(int(merged[-1]) + 1),
        links=links,
        split=split,
        spans=spans,
        unobserved=tuple(set(merged) - set(np.delete(merged, list(graph.unobserved)))),
        reading={**graph.reading, "grid": asdict(new)},
    )
