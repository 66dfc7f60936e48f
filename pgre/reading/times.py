"""Read a column of times: plain numbers, years, Unix time or dates."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pgre.errors import PgreError
from pgre.graph.grid import DAY, month_of, month_start
from pgre.reading.dates import is_unknown, parse_dates
from pgre.reading.notes import Notes

# Each unit is recognised from the size it has reached by March 1973.
_UNIX_UNITS = {"nanoseconds": 1e9, "microseconds": 1e6, "milliseconds": 1e3, "seconds": 1.0}
_PACKED_DATE = re.compile(
    r"(1[5-9]\d\d|2[01]\d\d)(0[1-9]|1[0-2])(?:([0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?)?"
)
_SPREADSHEET_1970 = 25_569
_LAST_SECOND = 253_402_300_799  # of the year 9999


@dataclass(frozen=True)
class Times:
    """Each value is a span, since "2020" names a whole year. NaN stands for no usable time."""

    first: np.ndarray
    last: np.ndarray
    # Text that is neither a time nor a way of saying that there is none.
    unreadable: np.ndarray
    # "number", or "date" or "unix", both of which are held as Unix seconds.
    kind: str
    date_order: str | None = None

    @property
    def dated(self) -> bool:
        return self.kind != "number"

    def __getitem__(self, rows: np.ndarray | slice) -> "Times":
        return replace(
            self, first=self.first[rows], last=self.last[rows], unreadable=self.unreadable[rows]
        )


def parse_times(
    cells: np.ndarray | list[str],
    notes: Notes,
    date_order: str | None = None,
    unit: str | float | None = None,
    called_date: bool = False,
) -> Times:
    """Read text as times.

    The step's ``unit`` settles what bare numbers are: plain under "number", years under "year",
    and Unix time, however small, under any other unit of the calendar. Under those, or in
    a column that is ``called_date``, numbers near 45,000 are a spreadsheet's count of days.
    """
    codes, distinct = pd.factorize(np.asarray(cells, object))
    # A spreadsheet keeps a value as text by a leading apostrophe.
    texts = [" ".join(text.removeprefix("'").split()) for text in distinct]
    known = np.array([not is_unknown(text) for text in texts], bool)
    numbers = _numbers(texts)
    is_number = ~np.isnan(numbers)
    rows = np.bincount(codes, minlength=len(texts))
    others = [text for text, other in zip(texts, known & ~is_number, strict=True) if other]
    # Bare years among dates are dates, but a stray word among numbers is only a stray word.
    years = bool(((numbers[is_number] >= 100) & (numbers[is_number] <= 9999)).all())
    if rows[is_number].sum() > rows[known].sum() / 2 and not (
        years and any(re.search(r"\d{4}", text) for text in others)
    ):
        spans, kind = _from_numbers(numbers, unit, called_date, notes)
    else:
        blanked = [text if usable else "" for text, usable in zip(texts, known, strict=True)]
        (spans, date_order), kind = parse_dates(blanked, date_order, notes), "date"
    unreadable = known & np.isnan(spans[:, 0])
    return Times(spans[:, 0], spans[:, 1], unreadable, kind, date_order)[codes]


def last_moment(until: str, dated: bool, date_order: str | None) -> float:
    """Read ``--until`` on the data's own clock."""
    times = parse_times([until], Notes(), date_order, "year" if dated else "number")
    if np.isnan(times.last[0]) or times.dated != dated:
        like = (
            "a date such as 2024-12-31, 2024-12 or 2024" if dated else "a number, as the times are"
        )
        raise PgreError(f"--until must be {like}, not {until!r}.")
    return float(times.last[0])


def year_of(seconds: np.ndarray) -> np.ndarray:
    finite = np.isfinite(seconds)
    return np.where(finite, month_of(np.where(finite, seconds, 0)) // 12 + 1970, seconds)


def _numbers(texts: list[str]) -> np.ndarray:
    # Thousands may be grouped, and a decimal comma is one that cannot be such grouping.
    plain = [
        re.sub("[, '’]", "", text)
        if re.fullmatch(r"-?[1-9]\d{0,2}([, '’]\d{3})+(\.\d+)?", text)
        else text.replace(",", ".").replace("−", "-")
        for text in texts
    ]
    numbers = pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce").to_numpy(float)
    # 03.2024 is a month.
    months = np.array([bool(re.fullmatch(r"(0\d|1[0-2])\.(19|20)\d\d", text)) for text in texts])
    return np.where((np.abs(numbers) < 1e20) & ~(months.all() & months), numbers, np.nan)


def _from_numbers(
    numbers: np.ndarray, step: str | float | None, called_date: bool, notes: Notes
) -> tuple[np.ndarray, str]:
    known = numbers[~np.isnan(numbers)]
    plain = np.column_stack([numbers, numbers]), "number"
    if step == "number":
        return plain
    whole = not (known % 1).any()
    if whole and all(_PACKED_DATE.fullmatch(f"{number:.0f}") for number in known):
        notes.add(f"Times such as {known.min():.0f} are read as dates.")
        return parse_dates([_unpacked(number) for number in numbers], None, notes)[0], "date"
    largest = np.abs(known).max()
    if step == "year" and whole and largest <= 9999:
        months = (np.nan_to_num(numbers) - 1970) * 12
        spans = np.column_stack([month_start(months), month_start(months + 12) - 1])
        return np.where(np.isnan(plain[0]), np.nan, spans), "date"
    if (called_date or isinstance(step, str)) and known.min() > 10_000 and largest < 80_000:
        notes.add(f"Times such as {known.min():.0f} are read as a spreadsheet's day numbers.")
        seconds = np.round((numbers - _SPREADSHEET_1970) * DAY)
        return np.column_stack([seconds, seconds + (DAY - 1) * whole]), "date"
    typical = np.median(np.abs(known))
    if typical < 1e8 and not (isinstance(step, str) and largest >= DAY):
        return plain
    unit = next((unit for unit, size in _UNIX_UNITS.items() if typical >= 1e8 * size), "seconds")
    notes.add(f"Times are read as Unix {unit}, in UTC.")
    seconds = np.floor(numbers / _UNIX_UNITS[unit])
    seconds[np.abs(seconds) > _LAST_SECOND] = np.nan
    return np.column_stack([seconds, seconds]), "unix"


def _unpacked(number: float) -> str:
    match = _PACKED_DATE.fullmatch(f"{number:.0f}")
    if not match:
        return ""
    day, clock = (filter(None, parts) for parts in (match.groups()[:3], match.groups()[3:]))
    return f"{'-'.join(day)} {':'.join(clock)}".strip()
