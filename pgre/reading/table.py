"""Bring a file or a DataFrame of any form to one: a grid of trimmed text."""

import io
import warnings
from dataclasses import dataclass
from datetime import datetime
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgre.errors import PgreError
from pgre.reading.columns import has_known_header
from pgre.reading.delimited import split_cells
from pgre.reading.notes import Notes, listed
from pgre.reading.options import Options
from pgre.reading.text import decode, load_bytes


@dataclass(frozen=True)
class Table:
    # Indexed by row number, with columns 0, 1, ... A header, if any, is one of the rows.
    cells: pd.DataFrame
    # What messages call it.
    name: str


def load_table(data: Path | pd.DataFrame, options: Options, notes: Notes) -> Table:
    name = data.name if isinstance(data, Path) else "The DataFrame"
    content = load_bytes(data) if isinstance(data, Path) else b""
    if content.startswith(b"PK\x03\x04"):
        cells = _excel_cells(content, name, options, notes)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise PgreError(f"{name} is an old or encrypted Excel file. Save it as .xlsx or CSV.")
    else:
        options.refuse(("sheet",), "applies only to Excel files")
        if isinstance(data, pd.DataFrame):
            cells = _frame_cells(data, options)
        elif content.startswith(b"PAR1"):
            cells = _frame_cells(_parquet_frame(content, name), options)
        else:
            cells = _trimmed(split_cells(decode(content, name, options.encoding, notes), name))
    if cells.empty:
        raise PgreError(f"{name} is empty.")
    return Table(cells, name)


def as_text(value: Any) -> str:
    """Spell a cell as a CSV file would, so that every form of a table reads the same."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))  # one missing cell turns a column of ids into floats
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, pd.Period) and value.freqstr.startswith("W"):
        return as_text(value.start_time)
    return str(value).strip()


def _trimmed(raw: pd.DataFrame) -> pd.DataFrame:
    """Turn every cell to text, and drop blank rows."""
    columns = {}
    filled = np.zeros(len(raw), bool)
    for position in range(raw.shape[1]):
        try:
            codes, values = pd.factorize(raw.iloc[:, position])
        except (TypeError, NotImplementedError):  # lists and the like cannot be hashed
            codes, values = pd.factorize(raw.iloc[:, position].map(str))
        # A missing cell has the code -1, which picks the last text.
        texts = np.array([*map(as_text, values), ""], object)
        columns[position] = texts[codes]
        filled |= (texts != "")[codes]
    return pd.DataFrame(columns, raw.index, dtype=object)[filled]


def _frame_cells(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    unnamed = all(isinstance(label, Integral) for label in frame.columns) and not options.columns()
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    cells = _trimmed(frame.set_axis(range(1, len(frame) + 1)))
    if unnamed or cells.empty:
        return cells
    header = pd.DataFrame([[as_text(label) for label in frame.columns]], dtype=object)
    return pd.concat([header, cells])


def _parquet_frame(content: bytes, name: str) -> pd.DataFrame:
    try:
        return pd.read_parquet(io.BytesIO(content))
    except Exception as error:  # a damaged file can fail anywhere in the library
        raise PgreError(f"{name} is not a readable Parquet file ({error}).") from None


def _excel_cells(content: bytes, name: str, options: Options, notes: Notes) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = pd.read_excel(
                io.BytesIO(content), None, header=None, dtype=object, na_filter=False
            )
    except Exception as error:  # a damaged file can fail anywhere in the library
        raise PgreError(f"{name} is not a readable Excel file ({error}).") from None
    sheets = {
        str(title): _trimmed(raw.set_axis(range(1, len(raw) + 1))) for title, raw in book.items()
    }
    if options.sheet is not None:
        by_name = {str(number): title for number, title in enumerate(sheets, 1)}
        by_name |= {title.strip().casefold(): title for title in sheets}
        wanted = str(options.sheet).strip().casefold()
        if wanted not in by_name:
            raise PgreError(f"{name} has no --sheet {options.sheet!r}. It has {listed(sheets)}.")
        return sheets[by_name[wanted]]
    filled = [title for title, cells in sheets.items() if not cells.empty]
    likely = [title for title in filled if has_known_header(sheets[title], options.columns())]
    chosen = (likely or filled or list(sheets))[0]
    if len(filled) > 1:
        report = notes.add if len(likely) == 1 else notes.warn
        report(f"Read only sheet {chosen!r} of {listed(filled)}. --sheet chooses another.")
    return sheets[chosen]
