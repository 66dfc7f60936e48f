"""``pgre.read``: events in any form become a graph."""

import os
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pgre.errors import PgreError
from pgre.graph.graph import Graph
from pgre.reading.build import build_graph
from pgre.reading.columns import TRIPLE, find_columns
from pgre.reading.cut import cut_steps, keep_most_active
from pgre.reading.events import table_events
from pgre.reading.folder import read_folder
from pgre.reading.named import CHECKSUMS, named_folder
from pgre.reading.notes import Notes
from pgre.reading.options import Options
from pgre.reading.table import load_table

Data: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Graph


def read(
    data: Data,
    *,
    subject: str | int | None = None,
    relation: str | int | None = None,
    object: str | int | None = None,
    time: str | int | None = None,
    end: str | int | None = None,
    step: str | float | None = None,
    until: str | float | date | None = None,
    top_entities: int | None = None,
    top_relations: int | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Graph:
    """Read events into a graph. ``Graph.notes`` says what was decided and what was left out.

    Args:
        data: A table file, a benchmark folder, a known set's name, a DataFrame or a graph.
        subject: The column of who acts, by name or by number from 1.
        relation: The column of what is done; "none" reads all events as one relation.
        object: The column of who is acted on.
        time: The column of when an event happens, or a fact starts.
        end: The column of when a fact ends; "none" ignores such a column.
        step: hour, day, week, month, quarter, year, or a number: of days for dates, of seconds
            for Unix time, of its own steps for a folder or a graph, else of the time's units.
        until: Leave out events after this time. "2024" keeps all of 2024.
        top_entities: Keep this many entities, those with most links.
        top_relations: Keep this many relations, those with most links.
        date_order: dmy, mdy or ymd, for dates such as 01/02/2024.
        encoding: A text file's encoding, where it is not UTF-8 or UTF-16.
        sheet: An Excel file's sheet, by name or by number from 1.
    """
    options = Options(
        subject=subject,
        relation=relation,
        object=object,
        time=time,
        end=end,
        step=step,
        until=until,
        top_entities=top_entities,
        top_relations=top_relations,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
    )
    notes = Notes()
    found = locate(data)
    if isinstance(found, Graph):
        options.refuse_table_options("a graph")
        graph = cut_steps(found, options, notes)
    elif isinstance(found, Path) and found.is_dir():
        graph = cut_steps(read_folder(found, options, notes), options, notes)
    else:
        events = table_events(load_table(found, options, notes), options, notes, options.step)
        source = found.name if isinstance(found, Path) else ""
        graph = build_graph(events, options.step, source, notes)
    graph = keep_most_active(graph, options, notes)
    notes.raise_warnings()
    return replace(graph, notes=(*graph.notes, *notes.lines)) if notes.lines else graph


def read_triples(
    data: str | os.PathLike[str] | pd.DataFrame, *, encoding: str | None = None
) -> pd.DataFrame:
    """Read a table into the text columns subject, relation and object, keeping its rows' order.

    The result has no relation column where the table has none.
    """
    notes = Notes()
    found = data if isinstance(data, pd.DataFrame) else _path(data)
    table = load_table(found, Options(encoding=encoding), notes)
    rows = find_columns(table.cells, table.name, {}, notes, TRIPLE).rows
    rows = rows.drop(columns=["time", "end"], errors="ignore")
    if rows.empty:
        raise PgreError(f"{table.name} has a header but no rows.")
    for role in rows:
        if (blank := rows[role] == "").any():
            raise PgreError(f"Row {blank.idxmax():,} of {table.name} has no {role}.")
    notes.raise_warnings()
    return rows.reset_index(drop=True)


def locate(data: Data) -> Path | pd.DataFrame | Graph:
    """Resolve a path or a data set's name. A path that exists wins."""
    if isinstance(data, pd.DataFrame | Graph):
        return data
    path = _path(data)
    if os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a name that is too long)
        return path
    if folder := named_folder(os.fspath(data)):
        return folder
    if "://" in os.fspath(data):
        raise PgreError("pgre reads local files. Download the file, and give its path.")
    known = "" if path.suffix else f" The data sets known by name are {', '.join(CHECKSUMS)}."
    raise PgreError(f"There is no file or folder {os.fspath(data)[:300]!r}.{known}")


def _path(data: str | os.PathLike[str]) -> Path:
    if not isinstance(data, str | os.PathLike):
        raise PgreError(f"Give a path or a pandas DataFrame, not a {type(data).__name__}.")
    if not os.fspath(data):
        raise PgreError("The path is empty.")
    return Path(os.path.expanduser(data))  # noqa: PTH111 (Path.expanduser raises on "~$a.xlsx")
