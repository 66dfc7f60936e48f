"""Find a table's header, and the column that plays each role."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from pgre.display import counted
from pgre.errors import PgreError
from pgre.reading.dates import looks_like_time
from pgre.reading.headers import fold, recognise
from pgre.reading.notes import Notes, listed
from pgre.reading.options import ROLES

EVENT = ("subject", "object", "time")
TRIPLE = ("subject", "object")
_TITLE_ROWS = 50


@dataclass(frozen=True)
class Columns:
    # The rows below the header, in columns named by role.
    rows: pd.DataFrame
    # Each role's header name, or its number from 1 where there is no header.
    chosen: dict[str, str | int]


def has_known_header(cells: pd.DataFrame, named: Mapping[str, str]) -> bool:
    return _header_row(cells, named) is not None


def find_columns(
    cells: pd.DataFrame,
    source: str,
    named: Mapping[str, str],
    notes: Notes,
    needed: tuple[str, ...] = EVENT,
    earlier: Mapping[str, str | int] | None = None,
) -> Columns:
    """Assign roles: as ``named``, else as in an ``earlier`` table, else by the usual names."""
    earlier = earlier or {}
    if earlier and all(isinstance(name, str) for name in earlier.values()):
        as_before = {role: str(earlier.get(role, "none")) for role in ROLES} | dict(named)
        wanted = {fold(name) for name in as_before.values()} - {"none"}
        if any(wanted <= set(map(fold, row)) for row in _top_rows(cells)):
            named = as_before
    top = _header_row(cells, named)
    if top is None:
        top = _first_full_row(cells)
        numbers = {role: at for role, at in earlier.items() if isinstance(at, int)}
        positions = _by_position(cells.iloc[top:], source, named, numbers, needed)
        header = None if positions else list(cells.iloc[top])
    else:
        header = list(cells.iloc[top])
    if header:
        positions = _by_name(header, source, named, needed)
    for position in positions.values():
        roles = [f"--{role}" for role in positions if positions[role] == position]
        if len(roles) > 1:
            raise PgreError(f"{' and '.join(roles)} name the same column.")
    if top:
        notes.add(f"Skipped {counted(top, 'row')} above the table.")
    body = _below_header(cells.iloc[top + 1 :], header, source) if header else cells.iloc[top:]
    positions = {role: positions[role] for role in ROLES if role in positions}
    chosen = {role: header[at] if header else at + 1 for role, at in positions.items()}
    described = ", ".join(f"{role} {name!r}" for role, name in chosen.items())
    notes.add(f"Columns: {described}." if header else f"No header. Columns: {described}.")
    return Columns(body[list(positions.values())].set_axis(list(positions), axis=1), chosen)


def _top_rows(cells: pd.DataFrame) -> list[list[str]]:
    return cells.head(_TITLE_ROWS).to_numpy().tolist()


def _header_row(cells: pd.DataFrame, named: Mapping[str, str]) -> int | None:
    wanted = {fold(name) for name in named.values() if not name.isdecimal()} - {"none"}
    best, most = None, 1
    for number, row in enumerate(_top_rows(cells)):
        score = len(recognise(row, {})) + 2 * len(wanted & set(map(fold, row)))
        # Entities may well be called "S" and "O", but then their row also holds a time.
        if score > most and (score > 3 or not any(map(looks_like_time, row)) or wanted):
            best, most = number, score
    return best


def _first_full_row(cells: pd.DataFrame) -> int:
    """Pass over titles and comments, which fill fewer cells than the rows of the table do."""
    filled = (cells.head(_TITLE_ROWS) != "").sum(axis=1).to_numpy()
    comment = cells[0].head(_TITLE_ROWS).str.match(r"[#%](\s|$)").to_numpy(bool)
    return int(((filled >= min(3, filled.max())) & ~comment).argmax())


def _by_name(
    header: list[str], source: str, named: Mapping[str, str], needed: tuple[str, ...]
) -> dict[str, int]:
    available = f"Its columns are {listed(filter(None, header))}."
    folded = [fold(name) for name in header]
    taken: dict[str, int | None] = {}
    for role, name in named.items():
        if name in header or fold(name) in folded:
            taken[role] = header.index(name) if name in header else folded.index(fold(name))
        elif name.isdecimal() and 1 <= int(name) <= len(header):
            taken[role] = int(name) - 1
        elif name.lower() == "none" and role not in needed:
            taken[role] = None
        else:
            raise PgreError(f"{source} has no column {name!r} for --{role}. {available}")
    found = {role: at for role, at in recognise(header, taken).items() if at is not None}
    if missing := [role for role in needed if role not in found]:
        flags = ", ".join(f"--{role}" for role in missing)
        cure = (
            f"Choose with {flags}." if needed == EVENT else "Call them subject, relation, object."
        )
        raise PgreError(
            f"{source} has no column recognised as {' or '.join(missing)}. {available} {cure}"
        )
    for role, at in found.items():
        if header.count(header[at]) > 1 and not named.get(role, "").isdecimal():
            raise PgreError(
                f"{source} has several columns called {header[at]!r}. "
                f"Choose one by its number, such as --{role} {at + 1}."
            )
    return found


def _by_position(
    cells: pd.DataFrame,
    source: str,
    named: Mapping[str, str],
    earlier: Mapping[str, int],
    needed: tuple[str, ...],
) -> dict[str, int]:
    """Assign roles in a table with no header. Give none if its first row is a header after all."""
    if not all(name.isdecimal() or name.lower() == "none" for name in named.values()):
        return {}
    used = [at for at in cells.columns if (cells[at] != "").any()]
    if len(used) < len(needed):
        raise PgreError(
            f"{source} has {counted(len(used), 'column')}, but needs {', '.join(needed)}. "
            f"Its first row is {listed(cells.iloc[0][used])}."
        )
    positions = {role: at - 1 for role, at in earlier.items()} or _usual_order(cells[used], needed)
    numbers = {role: int(name) - 1 for role, name in named.items() if name.isdecimal()}
    positions = {
        role: at
        for role, at in positions.items()
        if role not in named and at not in numbers.values()
    } | numbers
    for role, at in positions.items():
        if not 0 <= at <= used[-1]:
            raise PgreError(f"{source} has no column {at + 1} for --{role}. They count from 1.")
    if any(role not in positions for role in needed):
        return {}
    first_time = cells[positions["time"]].iloc[0] if "time" in needed else ""
    return positions if not first_time or looks_like_time(first_time) else {}


def _usual_order(cells: pd.DataFrame, needed: tuple[str, ...]) -> dict[str, int]:
    used = list(cells.columns)
    if needed == TRIPLE:
        return dict(zip(TRIPLE if len(used) == 2 else ROLES[:3], used, strict=False))
    sample = cells.head(_TITLE_ROWS)
    timed = [sum(map(looks_like_time, sample[at])) > (sample[at] != "").sum() / 2 for at in used]
    roles = list(EVENT if len(used) == 3 else ROLES[:4])
    if timed[0] and not timed[len(roles) - 1]:
        roles = ["time", *roles[:-1]]
    elif len(used) == 5 and timed[4] and not _ends_early(sample[used[3]], sample[used[4]]):
        roles.append("end")
    return dict(zip(roles, used, strict=False))


def _ends_early(start: pd.Series, end: pd.Series) -> bool:
    """Tell a fifth column of weights or of filler from one of end times."""
    first, last = (pd.to_numeric(column, errors="coerce") for column in (start, end))
    numbers_after_dates = first.isna().all() and (last.abs() < 1000).all()
    return bool(numbers_after_dates or (last < first).mean() > 0.1 or (last <= 0).all())


def _below_header(body: pd.DataFrame, header: list[str], source: str) -> pd.DataFrame:
    width = max(at for at, name in enumerate(header) if name) + 1
    spilt = (body.iloc[:, width:] != "").any(axis=1)
    if spilt.any():
        row = spilt.idxmax()
        raise PgreError(
            f"Row {row:,} of {source} has more cells than the header has names: "
            f"{listed(filter(None, body.loc[row]))}. Put quotes round names that hold the "
            "separator, or give every column a name."
        )
    # Files joined end to end repeat their header.
    alike = body[body[width - 1] == header[width - 1]]
    return body.drop(alike.index[(alike == header).all(axis=1)])
