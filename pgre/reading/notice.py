"""Notice what kind of graph a source holds: act where that is certain, and else warn."""

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from pgre.errors import PgreError
from pgre.graph.checks import BOTH_KINDS
from pgre.graph.graph import Graph
from pgre.reading.columns.headers import TWO_MODE, UNORDERED, names_pair
from pgre.reading.notes import Notes
from pgre.reading.options import Options
from pgre.reading.sources.table import Table

# Fewer pairs than this fall into a pattern by chance.
_TELLING_PAIRS = 10


def stated_kind(
    table: Table, chosen: Mapping[str, str | int], options: Options, notes: Notes
) -> tuple[bool, bool]:
    """Tell whether a table is undirected, and whether two-mode. The user's word comes first."""
    undirected, two_mode = bool(options.undirected), bool(options.two_mode)
    if undirected or two_mode:
        return undirected, two_mode
    ends = str(chosen["subject"]), str(chosen["object"])
    headers = f"The columns {ends[0]!r} and {ends[1]!r}"
    if options.two_mode is None and (table.konect == "bip" or names_pair(ends, TWO_MODE)):
        why = "`% bip` declares" if table.konect == "bip" else f"{headers} name"
        notes.add(f"{why} two separate sets: the graph is two-mode. --no-two-mode makes them one.")
        return False, True
    if options.undirected is None and table.konect == "sym":
        notes.add("`% sym` declares the graph undirected. --no-undirected keeps the rows' order.")
        return True, False
    if options.undirected is None and names_pair(ends, UNORDERED):
        notes.warn(f"{headers} name no direction. If links have none, give --undirected.")
    return False, False


def check_kind(graph: Graph, options: Options) -> None:
    """Refuse to read a graph as a kind that it can no longer be given."""
    two_mode = graph.is_object is not None
    if (options.undirected and two_mode) or (options.two_mode and graph.undirected):
        raise PgreError(BOTH_KINDS)
    held = {"undirected": graph.undirected, "two_mode": two_mode}
    options.refuse_changes(
        held | {"counts": graph.counts is not None},
        "was settled when the graph was read. Read the events again to change it",
    )


def notice_patterns(graph: Graph, options: Options, notes: Notes) -> None:
    """Warn where the links look like those of another kind of graph."""
    if graph.is_object is not None:
        return
    N = graph.n_entities
    subject, object_ = np.divmod(np.unique(graph.links[:, 2:] @ np.array([N, 1])), N)
    if graph.undirected or len(subject) < _TELLING_PAIRS:
        return
    if not np.isin(subject, object_).any():
        if options.two_mode is None:
            # One sender's own mail has this shape too.
            report = notes.warn if subject[0] != subject[-1] else notes.add
            report(
                "No subject is ever an object. If they are separate sets, as users and items "
                "are, give --two-mode."
            )
    elif options.undirected is None:
        both_ways = np.isin(subject * N + object_, object_ * N + subject).mean()
        ascending = (subject < object_).mean()
        if both_ways < 0.1 and not 0.05 < ascending < 0.95:
            notes.warn(
                "Nearly every pair is written in the order of its names. If links have no "
                "direction, give --undirected."
            )
        elif both_ways == 1 and _mirrored(graph.links):
            notes.warn("Every link is listed both ways. If it has no direction, give --undirected.")


def notice_names(graph: Graph, notes: Notes, known: Graph | None = None) -> None:
    """Warn of names that are probably misspelt, unless all of them were ``known``."""
    for kind in ("entities", "relations"):
        names, old = getattr(graph, kind), set(getattr(known, kind, ()))
        spellings = defaultdict(set)
        for name in names:
            spellings[name.casefold()].add(name)
        if alike := [sorted(each) for each in spellings.values() if len(each) > 1 and each - old]:
            more = f", as do {len(alike) - 1:,} more sets of names" if len(alike) > 1 else ""
            notes.warn(
                f"The {kind} {' and '.join(map(repr, alike[0][:3]))} differ only in letter "
                f"case{more}. They are kept apart."
            )
        fresh = [name for name in names if name not in old]
        if broken := next((name for name in fresh if "\n" in name), None):
            notes.warn(f"The name {broken[:60]!r} spans lines. Is a closing quote missing?")
        if rounded := next(filter(re.compile(r"\d[.,]\d+[Ee]\+\d\d$").match, fresh), None):
            notes.warn(f"The name {rounded!r} looks like a long id that a spreadsheet has rounded.")


def _mirrored(links: np.ndarray) -> bool:
    mirror = links[:, [0, 1, 3, 2]]
    return np.array_equal(mirror[np.lexsort(mirror.T[::-1])], links)
