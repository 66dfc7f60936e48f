"""The reader's options, checked once."""

import math
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any

from pgre.errors import PgreError

ROLES = ("subject", "relation", "object", "time", "end")
UNITS = ("hour", "day", "week", "month", "quarter", "year")
DATE_ORDERS = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}


@dataclass
class Options:
    """``pgre.read`` describes each."""

    subject: str | int | None = None
    relation: str | int | None = None
    object: str | int | None = None
    time: str | int | None = None
    end: str | int | None = None
    step: str | float | None = None
    until: Any = None
    top_entities: int | None = None
    top_relations: int | None = None
    date_order: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.step is not None:
            self.step = _checked_step(self.step)
        if self.date_order is not None:
            self.date_order = _checked_date_order(self.date_order)
        for name, least in (("top_entities", 2), ("top_relations", 1)):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and int(value) >= least):
                raise PgreError(
                    f"{flag(name)} must be a whole number, {least} or more, not {value!r}."
                )

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> "Options":
        known = [option.name for option in fields(cls)]
        for name in keywords.keys() - known:
            raise PgreError(f"There is no option {name!r}. The options are {', '.join(known)}.")
        return cls(**keywords)

    def columns(self) -> dict[str, str]:
        """Give the columns that the user named, by role."""
        chosen = {role: getattr(self, role) for role in ROLES}
        return {role: str(name).strip() for role, name in chosen.items() if name is not None}

    def refuse_table_options(self, what: str) -> None:
        self.refuse((*ROLES, "sheet", "date_order"), f"applies to tables, not to {what}")

    def refuse(self, names: tuple[str, ...], why: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise PgreError(f"{flag(name)} {why}. Leave it out.")


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _checked_step(step: Any) -> str | float:
    word = str(step).strip().lower()
    unit = "day" if word == "daily" else word.removesuffix("ly").removesuffix("s")
    if unit in UNITS:
        return unit
    try:
        size = float(word)
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        raise PgreError(f"--step must be {', '.join(UNITS)} or a positive number, not {step!r}.")
    return size


def _checked_date_order(order: Any) -> str:
    word = str(order).strip().lower()
    for code, name in DATE_ORDERS.items():
        if word in (code, name):
            return code
    raise PgreError(f"--date-order must be dmy, mdy or ymd, not {order!r}.")
