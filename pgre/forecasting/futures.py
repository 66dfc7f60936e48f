"""Whole simulated steps, at a cost that grows with their events and not with their cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Int

from pgre.errors import PgreError
from pgre.forecasting.outlook import Outlook, Scenario
from pgre.terms.interface import Indices

_MOST_EVENTS = 30_000_000
_EVENTS_A_BATCH = 2**21

# A future's number, a relation, a subject, an object and the cell's events.
Links = Int[np.ndarray, "L 5"]


def futures(outlook: Outlook, rng: np.random.Generator, count: int) -> Iterator[Links]:
    """Simulate the step so many times, in the order of the draws, and yield it in batches."""
    # One from each stretch of the draws, which keeps the shares of a stacked fit's parts.
    place = (np.arange(count) * outlook.size + rng.integers(outlook.size, size=count)) // count
    source = np.sort(np.concatenate([draws for draws, _ in outlook.scenarios])[place])
    cells = outlook.n_relations * outlook.n_entities**2
    for draws, terms in outlook.scenarios:
        events = max(np.sum([each.totals() for each in terms.values()], (0, 2)).max(), 1)
        if not min(events, cells) <= _MOST_EVENTS:
            raise PgreError(f"One step would hold {events:.2g} events: too many to simulate.")
        size = max(1, int(_EVENTS_A_BATCH / min(events, cells)))
        numbers = np.flatnonzero(np.isin(source, draws))
        alone = replace(outlook, scenarios=(Scenario(draws, terms),))
        for start in range(0, len(numbers), size):
            batch = numbers[start : start + size]
            own = np.searchsorted(draws, source[batch])
            links = (_cell_by_cell if events > cells else _event_by_event)(alone, rng, own)
            links[:, 0] = batch[links[:, 0]]
            links[:, 4] = links[:, 4] if outlook.counted else 1
            yield links


def totals_by_relation(
    outlook: Outlook, rng: np.random.Generator, count: int
) -> Int[np.ndarray, "count R"]:
    """Count each simulated future's links, or its events where those are counted."""
    R, totals = outlook.n_relations, np.zeros(count * outlook.n_relations)
    for links in futures(outlook, rng, count):
        totals += np.bincount(links[:, 0] * R + links[:, 1], links[:, 4], len(totals))
    return totals.astype(np.int64).reshape(count, R)


def _event_by_event(outlook: Outlook, rng: np.random.Generator, draws: Indices) -> Links:
    events = np.hstack([term.events(rng, draws) for term in outlook.scenarios[0].terms.values()])
    if outlook.cells.undirected:
        events = events[:, rng.random(events.shape[1]) < outlook.cells.share]
        events[2:].sort(axis=0)
    events = events[:, outlook.cells.holds(*events[2:])]
    shape = len(draws), outlook.n_relations, outlook.n_entities, outlook.n_entities
    cells, counts = np.unique(np.ravel_multi_index(tuple(events), shape), return_counts=True)
    return np.column_stack([*np.unravel_index(cells, shape), counts])


def _cell_by_cell(outlook: Outlook, rng: np.random.Generator, draws: Indices) -> Links:
    """Where events outnumber cells. A draw's futures take turns, each with weights drawn anew."""
    links, everyone, (scenario,) = [], np.arange(outlook.n_entities), outlook.scenarios
    repeat = np.arange(len(draws)) - np.searchsorted(draws, draws)
    for turns in (np.flatnonzero(repeat == each) for each in np.unique(repeat)):
        terms = {name: term.realised(rng) for name, term in scenario.terms.items()}
        realised = replace(outlook, scenarios=(scenario._replace(terms=terms),))
        for subject in np.flatnonzero(outlook.cells.subjects).tolist():
            ((_, rate),) = realised.row_hazards(subject)
            counts = rng.poisson(rate[:, draws[turns]] * outlook.cells.lists(subject, everyone))
            relation, turn, object_ = np.nonzero(counts)
            columns = turns[turn], relation, np.full(len(turn), subject), object_
            links.append(np.column_stack([*columns, counts[counts > 0]]))
    return np.vstack(links)
