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
# Pair memory draws a count for each of its weights, which grow with the square of the relations.
_RELATION_PAIRS_A_BATCH = 2**20

# A future's number, a relation, a subject, an object and the cell's events.
Links = Int[np.ndarray, "L 5"]


def futures(outlook: Outlook, rng: np.random.Generator, count: int) -> Iterator[Links]:
    """Simulate the step so many times, going evenly through the draws, and yield it in batches."""
    S = outlook.size
    source = np.arange(count) % S if count >= S else (2 * np.arange(count) + 1) * S // (2 * count)
    cells = outlook.n_relations * outlook.n_entities**2
    for scenario in outlook.scenarios:
        events = max(np.sum([each.totals() for each in scenario.terms.values()], (0, 2)).max(), 1)
        if not min(events, cells) <= _MOST_EVENTS:
            raise PgreError(f"One step would hold {events:.2g} events: too many to simulate.")
        most = min(
            _EVENTS_A_BATCH / min(events, cells), _RELATION_PAIRS_A_BATCH / outlook.n_relations**2
        )
        size = int(np.clip(most, 1, len(scenario.draws)))
        numbers = np.flatnonzero(np.isin(source, scenario.draws))
        for start in range(0, len(numbers), size):
            batch = numbers[start : start + size]
            terms = {name: term.realised(rng) for name, term in scenario.terms.items()}
            realised = replace(outlook, scenarios=(Scenario(scenario.draws, terms),))
            draws = np.searchsorted(scenario.draws, source[batch])
            links = (_cell_by_cell if events > cells else _event_by_event)(realised, rng, draws)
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
    # Rounding can land an event on the edge of a stretch that has no weight.
    events = events[:, outlook.cells.holds(*events[2:])]
    shape = len(draws), outlook.n_relations, outlook.n_entities, outlook.n_entities
    cells, counts = np.unique(np.ravel_multi_index(tuple(events), shape), return_counts=True)
    return np.column_stack([*np.unravel_index(cells, shape), counts])


def _cell_by_cell(outlook: Outlook, rng: np.random.Generator, draws: Indices) -> Links:
    links, everyone = [], np.arange(outlook.n_entities)
    for subject in everyone.tolist():
        ((_, rate),) = outlook.row_hazards(subject)
        counts = rng.poisson(rate[:, draws] * outlook.cells.lists(subject, everyone))
        relation, draw, object_ = np.nonzero(counts)
        columns = draw, relation, np.full(len(draw), subject), object_, counts[counts > 0]
        links.append(np.column_stack(columns))
    return np.vstack(links)
