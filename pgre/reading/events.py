"""Turn a table's rows into events, accounting for every row that is left out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pgre.display import counted
from pgre.errors import PgreError
from pgre.graph.grid import Grid
from pgre.reading.columns import find_columns
from pgre.reading.dates import DAY
from pgre.reading.notes import Notes
from pgre.reading.options import Options
from pgre.reading.table import Table, as_text
from pgre.reading.times import Times, last_moment, parse_times

SINGLE_RELATION = "link"
_MOST_LINKS = 50_000_000


@dataclass(frozen=True)
class Events:
    # Subject, relation and object as text; then the times first and last, which differ only for
    # facts that last (infinite where they have no end); and end, the start of the day, month or
    # year that such a fact's end names. Indexed by row number.
    rows: pd.DataFrame
    kind: str
    lasting: bool
    reading: dict[str, Any]
    # The unit that the times themselves name, as "2024-03" names a month.
    period: str | None = None

    def known_times(self) -> np.ndarray:
        """Give the times from which to choose a step."""
        first = self.rows["first"].to_numpy()
        if not self.lasting:
            return first
        ends = self.rows["end"].to_numpy()
        return np.concatenate([first, np.maximum(first, ends)[np.isfinite(ends)]])

    def last_time(self) -> float:
        """Give the latest time that the steps must cover."""
        last = self.rows["last"].to_numpy()
        return float(max(self.rows["first"].max(), last[np.isfinite(last)].max(initial=-np.inf)))


def table_events(
    table: Table,
    options: Options,
    notes: Notes,
    unit: str | float | None = None,
    earlier: Mapping[str, Any] | None = None,
) -> Events:
    """Read the events, in the way of an ``earlier`` reading if there is one."""
    earlier = earlier or {}
    columns = find_columns(
        table.cells, table.name, options.columns(), notes, earlier=earlier.get("columns")
    )
    rows = columns.rows
    if rows.empty:
        raise PgreError(f"{table.name} has a header but no rows.")
    for role in rows.columns.drop("end", errors="ignore"):
        if not any(rows[role]):
            raise PgreError(
                f"The {role} column of {table.name}, {columns.chosen[role]!r}, is empty. "
                f"Choose another with --{role}."
            )
    lasting = "end" in rows
    cells = np.concatenate([rows[role].to_numpy() for role in ("time", "end") if role in rows])
    called_date = any(word in str(columns.chosen["time"]).lower() for word in ("date", "stamp"))
    date_order = options.date_order or earlier.get("date_order")
    times = parse_times(cells, notes, date_order, unit, called_date)
    start, end = times[: len(rows)], times[-len(rows) :]
    sieve = _Sieve(rows, table.name, notes)
    blank = (rows.drop(columns=["time", "end"], errors="ignore") == "").to_numpy().any(axis=1)
    sieve.drop(blank | (np.isnan(start.first) & ~start.unreadable), "incomplete row", 0.5)
    sieve.drop_unreadable(start, "time")
    last = start.first
    if lasting:
        sieve.drop_unreadable(end, "end")
        sieve.drop(end.last < start.first, "reversed fact", 0, " (ending before starting)")
        last = np.where(np.isnan(end.last), np.inf, end.last)
    sieve.drop((rows["subject"] == rows["object"]).to_numpy(), "self-link", 0.5)
    ends = np.where(np.isnan(end.first), np.inf, end.first)
    if options.until is not None:
        until = as_text(options.until)
        limit = last_moment(until, times.dated, times.date_order)
        sieve.drop(start.first > limit, "row", 1, f" after --until {until}")
        cut_short = np.isfinite(last) & (last > limit)
        last, ends = np.where(cut_short, limit, last), np.where(ends > limit, np.inf, ends)
    kept = rows.drop(columns="time").assign(first=start.first, last=last, end=ends)[sieve.kept()]
    if still_open := int(np.isinf(kept["last"]).sum()):
        notes.add(f"With no known end, {counted(still_open, 'fact')} held to the last step.")
    reading = {
        "columns": columns.chosen,
        "date_order": times.date_order,
        "encoding": options.encoding,
        "sheet": options.sheet,
    }
    return Events(kept, times.kind, lasting, reading, None if lasting else _period(start))


def _period(times: Times) -> str | None:
    days = np.nanmin(times.last - times.first + 1) / DAY if times.dated else 0
    shortest = {"year": 365, "quarter": 90, "month": 28, "week": 7}
    return next((unit for unit, length in shortest.items() if days >= length), None)


def event_links(
    rows: pd.DataFrame,
    grid: Grid,
    n_steps: int,
    entities: tuple[str, ...],
    relations: tuple[str, ...],
) -> np.ndarray:
    """Give a row of step, relation, subject and object for each step in which an event holds."""
    first = grid.position(rows["first"].to_numpy()).astype(np.int64)
    final = np.minimum(rows["last"].to_numpy(), grid.start(n_steps))
    lengths = np.clip(grid.position(final).astype(np.int64), first, n_steps - 1) - first + 1
    if (total := int(lengths.sum())) > max(_MOST_LINKS, len(rows)):
        raise PgreError(
            f"Counted in every step that they last, the facts make {total:,} links, which would "
            f"take {total * 100 / 1e9:,.0f} GB to read. Give a longer --step, or --until."
        )
    names = (("relation", relations), ("subject", entities), ("object", entities))
    triples = [pd.Index(known, object).get_indexer(rows[role]) for role, known in names]
    links = np.repeat(np.column_stack([first, *triples]), lengths, axis=0)
    links[:, 0] += np.arange(total) - np.repeat(lengths.cumsum() - lengths, lengths)
    return links


class _Sieve:
    """Leaves rows out, each for the first reason that applies to it."""

    def __init__(self, rows: pd.DataFrame, source: str, notes: Notes) -> None:
        self._rows, self._source, self._notes = rows, source, notes
        self._kept = np.ones(len(rows), bool)
        self._reasons: list[str] = []

    def drop(self, rows: np.ndarray, noun: str, harmless_share: float, detail: str = "") -> None:
        dropped = rows & self._kept
        if not dropped.any():
            return
        self._kept &= ~dropped
        self._reasons.append(counted(int(dropped.sum()), noun) + detail)
        line = f"Left out {self._reasons[-1]}"
        if dropped.mean() > harmless_share:
            self._notes.warn(f"{line}; the first is row {self._rows.index[dropped][0]:,}.")
        else:
            self._notes.add(f"{line}.")

    def drop_unreadable(self, times: Times, role: str) -> None:
        bad = times.unreadable & self._kept
        if not bad.any():
            return
        row, value = next(iter(self._rows[role][bad].items()))
        # A slip in a long file should not stop the job; more than that is a form not understood.
        if bad.sum() > self._kept.sum() / 100:
            raise PgreError(
                f"Cannot read {value[:60]!r} as a time, in row {row:,} of {self._source} "
                f"({counted(int(bad.sum()), 'such row')}). Write times as numbers or as dates "
                f"such as 2024-12-31, or choose another column with --{role}."
            )
        self.drop(bad, "row", 0, f" whose {role} is unreadable, such as {value[:60]!r}")

    def kept(self) -> np.ndarray:
        if not self._kept.any():
            raise PgreError(f"{self._source} has no links left: {', '.join(self._reasons)}.")
        return self._kept
