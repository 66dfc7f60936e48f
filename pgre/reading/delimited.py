"""Split text into cells, whatever separates them."""

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice

import pandas as pd

from pgre.errors import PgreError

_SEPARATORS = "\t,;|"
_SAMPLE_ROWS = 200


def split_cells(text: str, name: str) -> pd.DataFrame:
    """Give every row, title and header too, as text, indexed by row number."""
    if not text.strip():
        raise PgreError(f"{name} is empty.")
    if re.match(r'\s*(\[\s*[{\[]|\{\s*"|<\?xml|<!doctype|<html)', text, re.IGNORECASE):
        raise PgreError(f"{name} holds JSON, XML or HTML. Save the events as a CSV table.")
    if text.startswith("version https://git-lfs"):
        raise PgreError(f"{name} is a Git LFS pointer. Fetch the data with `git lfs pull`.")
    body = text.lstrip("\n")
    try:
        separator, width = _layout(body[:200_000])
        if separator == " ":
            body = re.sub(r"(?m)^[ \t]+", "", body)
        # pandas only warns where it cuts cells off.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            cells = pd.read_csv(
                io.BytesIO(body.encode(errors="replace")),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                # The spare column catches rows that are longer than the sampled ones.
                names=range(width + 1),
                index_col=False,
                dtype="category",
                na_filter=False,
                low_memory=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                quoting=csv.QUOTE_NONE if _quotes_are_text(body, separator) else csv.QUOTE_MINIMAL,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning, csv.Error) as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise PgreError(
            f"{name} is not a regular table ({cause}). Look for a quote that is never closed, "
            "or a name that holds the separator and is not in quotes."
        ) from None
    cells.index += 1 + text.count("\n", 0, len(text) - len(text.lstrip("\n")))
    return cells


def _layout(sample: str) -> tuple[str, int]:
    """Find the separator that splits most rows alike, and the longest row's number of cells."""
    best, layout = (0.0, 0), (",", 1)
    for separator in _SEPARATORS + " ":
        source = re.sub(r"[ \t]+", " ", sample) if separator == " " else sample
        lines = islice(filter(str.strip, source.split("\n")), _SAMPLE_ROWS)
        # Line by line, or a quote that is never closed would hide every later row.
        rows = [
            next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
            for line in lines
        ]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if not widths:
            continue
        count, usual = max((count, width) for width, count in widths.items())
        # Names hold spaces far more often than tabs, and events need three cells.
        weight = {"\t": 1.5, " ": 0.4}.get(separator, 1) * (1 if usual > 2 else 0.3)
        if (count * weight, usual) > best:
            best, layout = (count * weight, usual), (separator, max(widths))
    return layout


def _quotes_are_text(text: str, separator: str) -> bool:
    """Tell whether this is a tab-separated file that does not quote, such as an ICEWS export."""
    if separator != "\t" or '"' not in text:
        return False
    try:
        for _ in csv.reader(io.StringIO(text), delimiter="\t", strict=True):
            pass
    except csv.Error:
        return True
    return False
