"""The networks that accuracy is measured on, each with its cut."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pgre
from benchmarks import simulated
from benchmarks.common import PAPER_SETS, real_data


def _table(name: str, **options: Any) -> pgre.Graph:
    return pgre.read(real_data(f"tables/{name}"), **options)


def _in_one_order(graph: Callable[[], pgre.Graph]) -> pgre.Graph:
    return pgre.read(graph().to_frame(), step=3600, undirected=False)


_hospital = partial(_table, "hospital-contacts.dat", step=3600, until=338399, undirected=True)
_wikipedia = partial(_table, "wikipedia-edits.csv", step=86400, until=1555199, top_entities=2500)

NETWORKS: dict[str, Callable[[], pgre.Graph]] = {
    "college": partial(_table, "college-messages.txt", step="week", until="2004-06-06"),
    "hospital": _hospital,
    "hospital-roles": partial(_hospital, entity_table="4,5"),
    "hospital-directed": partial(_in_one_order, _hospital),
    "wikipedia": partial(_wikipedia, two_mode=True),
    "wikipedia-one-mode": partial(_wikipedia, two_mode=False),
    **{name: partial(pgre.read, name) for name in PAPER_SETS},
    "football": partial(
        _table, "football-results.csv", relation="tournament", step="year", until=2025
    ),
    "baboons": partial(_table, "baboons.txt", step="day", until="2019-07-09"),
    "ratings": simulated.ratings,
    "trust": simulated.trust,
    "school": simulated.school,
}
