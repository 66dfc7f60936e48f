"""Add later events to a graph, keeping every name and step where it is."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgre.display import counted
from pgre.errors import PgreError
from pgre.graph.graph import Graph
from pgre.graph.grid import Grid, grid_of
from pgre.reading.build import note_repeats, sorted_names
from pgre.reading.cut import cut_steps, lasting_notes, require_grid
from pgre.reading.events import Events, event_links, table_events
from pgre.reading.folder import read_folder
from pgre.reading.notes import Notes
from pgre.reading.options import Options
from pgre.reading.read import Data, locate
from pgre.reading.steps import check_last_step, count_steps
from pgre.reading.table import load_table
from pgre.reading.times import year_of


def extend(graph: Graph, new_events: Data, **options: Any) -> Graph:
    """Read events as the graph's own were read, and add them on the same grid of steps.

    New entities, relations and steps are appended. The options are those of ``pgre.read``, less
    the ones that the graph has settled: ``step``, ``top_entities`` and ``top_relations``.
    """
    chosen = Options.from_keywords(options)
    chosen.refuse(("step", "top_entities", "top_relations"), "was settled by the first reading")
    grid = require_grid(graph, "Adding events")
    notes = Notes()
    events = _on_same_clock(_read_alike(graph, grid, new_events, chosen, notes), grid)
    rows = _without_cut_names(_with_relation(events.rows, graph), graph, notes)
    early = grid.position(rows["first"].to_numpy()) < 0
    if count := int(early.sum()):
        first = rows[early].iloc[0]
        raise PgreError(
            f"The graph starts at step {graph.steps[0]}, after {counted(count, 'new event')} "
            f"(one is from {first['subject']!r} to {first['object']!r}). Steps cannot be added in "
            "front: leave those events out, or read all events together and fit again."
        )
    entities = _appended(graph.entities, [*rows["subject"].unique(), *rows["object"].unique()])
    relations = _appended(graph.relations, list(rows["relation"].unique()))
    cure = "Check that the new times are in the units of the old, or drop late ones with --until."
    n_steps = max(graph.n_steps, count_steps(grid, events.last_time(), len(relations), cure))
    links = event_links(rows, grid, n_steps, entities, relations)
    extended = replace(
        graph,
        entities=entities,
        relations=relations,
        steps=(*graph.steps, *map(grid.label, range(graph.n_steps, n_steps))),
        links=np.concatenate([graph.links, links]),
        reading={**graph.reading, "grid": asdict(grid)},
    )
    note_repeats(graph.n_links + len(links) - extended.n_links, notes)
    _note_growth(graph, extended, notes)
    check_last_step(grid, events.known_times(), n_steps, notes, events.lasting)
    notes.raise_warnings()
    earlier = lasting_notes(graph)
    fresh = (note for note in notes.lines if not (note in earlier and "Columns" in note))
    return replace(extended, notes=(*earlier, *fresh))


def _read_alike(graph: Graph, grid: Grid, data: Data, options: Options, notes: Notes) -> Events:
    found = locate(data)
    options = replace(options, encoding=options.encoding or graph.reading.get("encoding"))
    if isinstance(found, Path) and found.is_dir():
        found = read_folder(found, options, notes)
    if isinstance(found, Graph):
        options.refuse_table_options("a graph")
        return _graph_events(cut_steps(found, options, notes), grid)
    if options.sheet is None and isinstance(found, Path) and found.suffix.lower() == ".xlsx":
        options = replace(options, sheet=graph.reading.get("sheet"))
    yearly = grid.scale == "month" and grid.size % 12 == 0
    unit = "year" if yearly else "day" if grid.dated else "number"
    return table_events(load_table(found, options, notes), options, notes, unit, graph.reading)


def _graph_events(new: Graph, grid: Grid) -> Events:
    if not new.n_links:
        raise PgreError("The new graph has no links.")
    own = grid_of(new.steps, new.reading)
    if own is None:  # then its steps may still be named as the old graph's would be
        table = load_table(new.to_frame(), Options(), Notes())
        return table_events(table, Options(), Notes(), "year" if grid.dated else "number")
    if grid.dated and not own.dated and grid.size % 12 == 0 and grid.scale == "month":
        own = Grid("month", (own.origin - 1970) * 12, own.size * 12)
    times = own.start(new.links[:, 0]).astype(float)
    rows = new.to_frame().astype(object).assign(first=times, last=times, end=times)
    return Events(rows, "date" if own.dated else "number", False, {})


def _on_same_clock(events: Events, grid: Grid) -> Events:
    if (events.kind != "number") == grid.dated:
        return events
    if not grid.dated and 1000 <= grid.origin <= 9999:
        years = {name: year_of(events.rows[name].to_numpy()) for name in ("first", "last", "end")}
        return replace(events, rows=events.rows.assign(**years), kind="number")
    old, new = ("dates", "plain numbers") if grid.dated else ("plain numbers", "dates")
    raise PgreError(
        f"The graph's steps are {old}, such as {grid.label(0)}, but the new times are {new}."
    )


def _with_relation(rows: pd.DataFrame, graph: Graph) -> pd.DataFrame:
    if "relation" in rows:
        return rows
    if graph.n_relations > 1:
        raise PgreError(
            f"The graph has {graph.n_relations:,} relations, but the new events have no relation "
            "column. Name it with --relation."
        )
    return rows.assign(relation=graph.relations[0])


def _without_cut_names(rows: pd.DataFrame, graph: Graph, notes: Notes) -> pd.DataFrame:
    for kind in graph.reading.get("closed", ()):
        roles = ["relation"] if kind == "relations" else ["subject", "object"]
        inside = rows[roles].isin(getattr(graph, kind)).all(axis=1)
        if not inside.any():
            raise PgreError(f"No new event is among the {kind} that --top-{kind} kept.")
        if outside := int((~inside).sum()):
            notes.add(f"Left out {counted(outside, 'new event')} outside --top-{kind}.")
        rows = rows[inside]
    return rows


def _appended(old: tuple[str, ...], mentioned: list[str]) -> tuple[str, ...]:
    return old + sorted_names(set(mentioned) - set(old))


def _note_growth(old: Graph, new: Graph, notes: Notes) -> None:
    notes.add(
        f"Added {counted(new.n_links - old.n_links, 'link')}, "
        f"{counted(new.n_steps - old.n_steps, 'step')}, "
        f"{counted(new.n_entities - old.n_entities, 'entity', 'entities')} and "
        f"{counted(new.n_relations - old.n_relations, 'relation')}."
    )
    steps = new.links[:, 0]
    if backdated := int((steps < old.n_steps).sum()) - old.n_links:
        notes.add(f"Of the added links, {backdated:,} fell in steps that the graph already had.")
    added = new.n_steps - old.n_steps
    if empty := added - len(np.unique(steps[steps >= old.n_steps])):
        report = notes.warn if empty > max(10, added / 2) else notes.add
        report(f"Of the added steps, {empty:,} had no events.")
