"""Make a graph from the events of a table."""

from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from pgre.display import counted
from pgre.graph.graph import Graph
from pgre.reading.events import SINGLE_RELATION, Events, event_links
from pgre.reading.notes import Notes
from pgre.reading.steps import check_last_step, count_steps, make_grid


def build_graph(events: Events, step: str | float | None, source: str, notes: Notes) -> Graph:
    rows = events.rows
    if "relation" not in rows:
        rows = rows.assign(relation=SINGLE_RELATION)
        notes.add(
            f"With no relation column, all events are of one relation, {SINGLE_RELATION!r}. "
            "--relation names a column."
        )
    entities = sorted_names([*rows["subject"].unique(), *rows["object"].unique()])
    relations = sorted_names(rows["relation"].unique())
    if broken := next((name for name in entities + relations if "\n" in name), None):
        notes.warn(f"The name {broken[:60]!r} spans lines. Is a closing quote missing?")
    times = events.known_times()
    grid = make_grid(times, events.kind, step or events.period, notes)
    n_steps = count_steps(grid, events.last_time(), len(relations))
    links = event_links(rows, grid, n_steps, entities, relations)
    reading = events.reading | {"grid": asdict(grid)}
    graph = Graph(entities, relations, grid.labels(n_steps), links, None, source, (), reading)
    note_repeats(len(links) - graph.n_links, notes)
    note_empty_steps(graph, notes)
    check_last_step(grid, times, n_steps, notes, lasting=events.lasting)
    return graph


def sorted_names(names: Iterable[str]) -> tuple[str, ...]:
    """Sort distinct names, so that row order cannot matter. Ids go first, 2 before 10."""
    return tuple(
        sorted(set(names), key=lambda name: (len(name) if name.isdecimal() else np.inf, name))
    )


def note_repeats(count: int, notes: Notes) -> None:
    if count:
        notes.add(f"Merged {counted(count, 'repeat')} of a link within its step.")


def note_empty_steps(graph: Graph, notes: Notes) -> None:
    if empty := graph.n_steps - len(np.unique(graph.links[:, 0])):
        notes.add(f"Kept {counted(empty, 'empty step')}.")
