"""Results go to standard output, and notices to standard error."""

import json
import math
import sys
import warnings
from typing import TYPE_CHECKING, Any, TextIO

import pgre
from pgre.cli.options import Options
from pgre.errors import PgreWarning

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def notice(text: object) -> None:
    print(text, file=sys.stderr)


def show(result: Any, as_json: bool) -> None:
    print(json.dumps(_plain(result.summary()), indent=2, ensure_ascii=False) if as_json else result)


def write_csv(table: "pd.DataFrame", stream: TextIO) -> None:
    """Write a table whose names a spreadsheet shows as text."""
    safe = table.map(_inert)
    safe.to_csv(stream, index=False, float_format="%.6g", lineterminator="\n")


def read_aloud(data: str, reading: Options) -> "pgre.Graph":
    """Read a graph, and say how it was understood."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PgreWarning)
        graph = pgre.read(data, **reading)
    warned = {str(warning.message) for warning in caught}
    notice(repr(graph).splitlines()[0])
    for note in graph.notes:
        notice(f"Warning: {note}" if note in warned else f"  {note}")
    return graph


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def _plain(value: Any) -> Any:
    """Make NumPy's scalars Python's, and undefined figures null, since JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [_plain(part) for part in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
