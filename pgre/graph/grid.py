"""The regular grid of steps on which times are binned, and the names of its steps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pgre.errors import PgreError
from pgre.reading.dates import DAY, month_of, month_start
from pgre.reading.notes import Notes
from pgre.reading.times import parse_times

CALENDAR = {
    "hour": ("second", 3600),
    "day": ("second", DAY),
    "week": ("second", 7 * DAY),
    "month": ("month", 1),
    "quarter": ("month", 3),
    "year": ("month", 12),
}
_A_MONDAY = 4 * DAY
# 3 × 30.4 falls short of 91.2 in floating point; a time on an edge belongs to the later step.
_EDGE = 1e-9


@dataclass(frozen=True)
class Grid:
    """Step ``i`` starts at ``origin + i * size`` on the scale.

    The scale is "number", or "second" or "month", both counted from the start of 1970.
    """

    scale: str
    origin: float
    size: float

    @classmethod
    def calendar(cls, unit: str, first: float, multiple: int = 1) -> "Grid":
        """Give the grid whose first step holds the moment ``first``."""
        scale, size = CALENDAR[unit]
        anchor = -1970 * 12 if scale == "month" else _A_MONDAY
        grid = cls(scale, anchor, size * multiple)
        return replace(grid, origin=anchor + float(grid.position(first)) * grid.size)

    @property
    def dated(self) -> bool:
        return self.scale != "number"

    def position(self, times: np.ndarray | float) -> np.ndarray:
        """Give each time's step, as a float so that an absurd one cannot overflow."""
        on_scale = month_of(times) if self.scale == "month" else np.asarray(times)
        with np.errstate(over="ignore"):
            return np.floor((on_scale - self.origin) / self.size + _EDGE)

    def start(self, steps: np.ndarray | int) -> np.ndarray:
        on_scale = np.asarray(self.origin + steps * self.size)
        if self.scale == "number":
            return on_scale
        whole = np.ceil(on_scale - 1e-6)
        return month_start(whole) if self.scale == "month" else whole

    def label(self, step: int) -> str:
        start = float(self.start(step))
        if self.scale == "number":
            return spell_number(start)
        if self.scale == "second":
            exact = [self.origin % unit == 0 and self.size % unit == 0 for unit in (DAY, 60)]
            return spell_moment(start, "D" if exact[0] else "m" if exact[1] else "s")
        years, month = divmod(int(month_of(start)), 12)
        if self.size % 12 == 0 and self.origin % 12 == 0:
            return str(1970 + years)
        if self.size == 3 and self.origin % 3 == 0:
            return f"{1970 + years:04}-Q{month // 3 + 1}"
        return f"{1970 + years:04}-{month + 1:02}"

    def labels(self, count: int) -> tuple[str, ...]:
        return tuple(map(self.label, range(count)))

    def describe(self) -> str:
        """Say how long a step is."""
        for unit, (scale, size) in reversed(CALENDAR.items()):
            if (scale, size) == (self.scale, self.size):
                return f"one {unit}"
        for unit in ("year", "month", "day", "hour"):
            scale, size = CALENDAR[unit]
            if scale == self.scale and (self.size % size == 0 or self.size > size * 2):
                return f"{spell_number(self.size / size)} {unit}s"
        return spell_number(self.size) + (f" {self.scale}s" if self.dated else "")


def grid_of(steps: Sequence[str], reading: Mapping[str, Any]) -> Grid | None:
    """Give the grid that a graph was read on, or else one that gives its steps their names."""
    if not steps:
        return None
    if "grid" in reading:
        grid = Grid(**reading["grid"])
        if (grid.label(0), grid.label(len(steps) - 1)) == (steps[0], steps[-1]):
            return grid
    try:
        times = parse_times(list(steps[:2]), Notes(), unit="number")
    except PgreError:
        return None
    if np.isnan(times.first).any():
        return None
    first, second = float(times.first[0]), float(times.first[-1])
    if times.dated:
        months = int(month_of(first)), int(month_of(second))
        grids = [Grid.calendar(unit, first) for unit in ("day", "hour", "month", "quarter")]
        grids += [Grid("second", first, second - first)]
        grids += [Grid("month", months[0], months[1] - months[0])]
    else:
        grids = [Grid("number", first, round(second - first, 9) or 1)]
    matching = (grid for grid in grids if grid.size > 0 and grid.labels(len(steps)) == tuple(steps))
    return next(matching, None)


def stride(times: np.ndarray) -> float:
    """Give the largest step on which all these distinct, sorted times lie."""
    gaps = np.diff(times)
    if not len(gaps) or times[-1] - times[0] > 1e12:
        return 1.0
    return float(np.gcd.reduce(np.round(gaps * 1e6).astype(np.int64))) / 1e6 or 1e-6


def spell_number(number: float) -> str:
    return str(int(number)) if number == math.floor(number) else f"{round(number, 9):.15g}"


def spell_moment(seconds: float, precision: Any) -> str:
    moment = np.datetime64(math.floor(seconds), "s")
    return str(np.datetime_as_string(moment, precision)).replace("T", " ")
