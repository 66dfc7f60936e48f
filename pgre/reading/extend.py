"""Add later events to a graph, keeping every name and step where it is."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgre.display import counted
from pgre.errors import PgreError
from pgre.graph.graph import Graph
from pgre.graph.grid import Grid, grid_of
from pgre.graph.growth import triple_positions, with_names
from pgre.reading.build import add_events, build_graph
from pgre.reading.cut import cut_steps, lasting_notes, require_grid
from pgre.reading.entities import describe_entities
from pgre.reading.events import Events, table_events
from pgre.reading.folder import folder_events
from pgre.reading.notes import Notes, listed
from pgre.reading.notice import check_kind, notice_names
from pgre.reading.options import Options
from pgre.reading.read import Data, locate
from pgre.reading.sources.table import load_table
from pgre.reading.times.parse import unit_of, year_of
from pgre.reading.unobserved import mark_unobserved


def extend(graph: Graph, new_events: Data, **options: Any) -> Graph:
    """Read events as the graph's own were read, and add them on the same grid of steps.

    New entities, relations and steps are appended. The options are those of ``pgre.read``, less
    the ones that the graph has settled: its kind, ``step`` and the two ``top_`` options.
    """
    chosen = Options.from_keywords(options)
    chosen.refuse(("step", "top_entities", "top_relations"), "was settled by the first reading")
    check_kind(graph, chosen)
    chosen = replace(
        chosen,
        undirected=graph.undirected,
        two_mode=graph.is_object is not None,
        counts=graph.counts is not None,
        encoding=chosen.encoding or graph.reading.get("encoding"),
    )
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
    named = with_names(graph, *(rows[role].unique() for role in ("subject", "object", "relation")))
    # The table goes first, since it may lengthen a span that a new link needs.
    named = describe_entities(named, chosen, notes)
    cure = "Check that the new times are in the units of the old, or drop late ones with --until."
    extended = add_events(named, grid, replace(events, rows=rows), notes, cure)
    if fresh_attributes := extended.attributes.keys() - graph.attributes.keys():
        raise PgreError(
            f"The graph has no attribute {listed(sorted(fresh_attributes))}, and an update cannot "
            "add an effect. Leave that column out, or read all events together and fit again."
        )
    extended = mark_unobserved(extended, chosen, notes)
    notice_names(extended, notes, graph)
    _note_growth(graph, extended, notes)
    notes.raise_warnings()
    earlier = lasting_notes(graph)
    fresh = (note for note in notes.lines if not (note in earlier and "Columns" in note))
    return replace(extended, notes=(*earlier, *fresh))


def _read_alike(graph: Graph, grid: Grid, data: Data, options: Options, notes: Notes) -> Events:
    found = locate(data)
    if isinstance(found, Path) and found.is_dir():
        found = build_graph(folder_events(found, options, notes), options, found.name, notes)
    if isinstance(found, Graph):
        options.refuse_table_options("a graph")
        if options.counts and found.counts is None:
            raise PgreError("The graph observes counts, but the new one was read without --counts.")
        if found.undirected > graph.undirected or (found.is_object is not None) > bool(
            options.two_mode
        ):
            raise PgreError("The new graph is undirected or two-mode, but the first is not.")
        return _graph_events(cut_steps(found, options, notes), grid, options)
    if options.sheet is None and isinstance(found, Path) and found.suffix.lower() == ".xlsx":
        options = replace(options, sheet=graph.reading.get("sheet"))
    table = load_table(found, options, notes)
    return table_events(table, options, notes, unit_of(grid), graph.reading)


def _graph_events(new: Graph, grid: Grid, options: Options) -> Events:
    if not new.n_links:
        raise PgreError("The new graph has no links.")
    own = grid_of(new.steps, new.reading)
    if own is None:  # then its steps may still be named as the old graph's would be
        table = load_table(new.to_frame(), Options(), Notes())
        value = None if new.counts is None else "count"
        alike = Options(two_mode=options.two_mode, value=value)
        return table_events(table, alike, Notes(), "year" if grid.dated else "number")
    if grid.dated and not own.dated and grid.size % 12 == 0 and grid.scale == "month":
        own = Grid("month", (own.origin - 1970) * 12, own.size * 12)
    times = own.start(new.links[:, 0]).astype(float)
    rows = new.to_frame().astype(object).assign(first=times, last=times, end=times)
    return Events(rows.rename(columns={"count": "value"}), "date" if own.dated else "number")


def _on_same_clock(events: Events, grid: Grid) -> Events:
    if (events.clock in ("date", "unix")) == grid.dated:
        return events
    if grid.numbers_years:
        years = {name: year_of(events.rows[name].to_numpy()) for name in ("first", "last", "end")}
        return replace(events, rows=events.rows.assign(**years), clock="number")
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
        known = triple_positions(graph, rows) >= 0
        inside = known[:, 0] if kind == "relations" else known[:, 1:].all(axis=1)
        if not inside.any():
            raise PgreError(f"No new event is among the {kind} that --top-{kind} kept.")
        if outside := int((~inside).sum()):
            notes.add(f"Left out {counted(outside, 'new event')} outside --top-{kind}.")
        rows = rows[inside]
    return rows


def _note_growth(old: Graph, new: Graph, notes: Notes) -> None:
    notes.add(
        f"Added {counted(new.n_links - old.n_links, 'link')}, "
        f"{counted(new.n_steps - old.n_steps, 'step')}, "
        f"{counted(new.n_entities - old.n_entities, 'entity', 'entities')} and "
        f"{counted(new.n_relations - old.n_relations, 'relation')}."
    )
    steps = new.links[:, 0]
    if (backdated := int((steps < old.n_steps).sum()) - old.n_links) > 0:
        notes.add(f"Of the added links, {backdated:,} fell in steps that the graph already had.")
    added = len(set(range(old.n_steps, new.n_steps)) - set(new.unobserved))
    if empty := added - len(np.unique(steps[steps >= old.n_steps])):
        report = notes.warn if empty > max(10, added / 2) else notes.add
        report(f"Of the added steps, {empty:,} had no events.")
