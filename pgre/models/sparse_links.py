"""Draw one step's links at a cost that grows with the links, not with the cells."""

import numpy as np
from jaxtyping import Float, Int

from pgre.errors import PgreError
from pgre.models.memory import PairMemory

_MOST_EVENTS = 30_000_000


class LinkSimulator:
    """Draws links from one set of loadings and memory weights, for any community weights."""

    def __init__(
        self,
        subject_loading: Float[np.ndarray, "N K"],
        object_loading: Float[np.ndarray, "N K"],
        memory_weight: Float[np.ndarray, "R 2R D"],
    ) -> None:
        self._subjects = subject_loading.T.astype(float)
        self._objects = object_loading.T.astype(float)
        self._memory_weight = memory_weight.astype(float)
        # Each pair is split by which end has the lower index, which leaves out self-links
        # without a subtraction.
        self._running = np.cumsum([self._objects, self._subjects], axis=2)
        later_ends = np.array([self._subjects, self._objects])[:, :, 1:]
        self._pair_mass = np.cumsum(later_ends * self._running[:, :, :-1], axis=2)

    def draw(
        self,
        rng: np.random.Generator,
        step: int,
        weight: Float[np.ndarray, "R K"],
        scale: float,
        memory: PairMemory | None,
    ) -> Int[np.ndarray, "L 4"]:
        """Draw sorted, distinct rows of step, relation, subject and object."""
        n_relations, n_entities = len(weight), self._subjects.shape[1]
        shape = (n_relations, n_entities, n_entities)
        community_mass = scale * weight[:, None] * self._pair_mass[:, :, -1]
        memory_mass = np.zeros((0, 0))
        if memory is not None:
            memory_mass = scale * memory.trace * self._memory_weight.sum(axis=0)[memory.source()]
        events = community_mass.sum() + memory_mass.sum()
        if not min(events, n_relations * n_entities**2) <= _MOST_EVENTS:
            raise PgreError(f"One step would hold {events:.2g} events: too many to simulate.")
        if events > n_relations * n_entities**2:
            rates = scale * self._all_rates(weight, memory)
            cells = np.flatnonzero(rng.exponential(size=shape) < rates)
        else:
            triples = self._community_events(rng, community_mass)
            if memory is not None and memory_mass.any():
                triples = np.hstack([triples, self._memory_events(rng, memory, memory_mass)])
            cells = np.unique(np.ravel_multi_index(tuple(triples), shape))
        links = np.column_stack([np.full(len(cells), step), *np.unravel_index(cells, shape)])
        return links.astype(np.int32)

    def _community_events(self, rng: np.random.Generator, mass: np.ndarray) -> np.ndarray:
        event = np.repeat(np.arange(mass.size), rng.poisson(mass).ravel())
        relation, object_is_later, community = np.unravel_index(event, mass.shape)
        row = object_is_later * mass.shape[2] + community
        later = 1 + _pick(rng, self._pair_mass, row, self._pair_mass.shape[2])
        earlier = _pick(rng, self._running, row, later)
        return np.array([relation, *np.where(object_is_later, [earlier, later], [later, earlier])])

    def _memory_events(
        self, rng: np.random.Generator, memory: PairMemory, mass: Float[np.ndarray, "C D"]
    ) -> np.ndarray:
        event = _pick(rng, np.cumsum(mass), np.zeros(rng.poisson(mass.sum()), int), mass.size)
        cell, trace = np.unravel_index(event, mass.shape)
        by_target = np.cumsum(np.moveaxis(self._memory_weight, 0, 2), axis=2)
        row = memory.source(cell) * mass.shape[1] + trace
        relation = _pick(rng, by_target, row, by_target.shape[2])
        return np.array([relation, memory.subject(cell), memory.object(cell)])

    def _all_rates(self, weight: np.ndarray, memory: PairMemory | None) -> np.ndarray:
        rate = (self._subjects.T * weight[:, None]) @ self._objects
        rate *= 1 - np.eye(rate.shape[1])
        if memory is not None:
            added = np.einsum("rcd,cd->rc", self._memory_weight[:, memory.source()], memory.trace)
            np.add.at(rate.transpose(1, 2, 0), (memory.subject(), memory.object()), added.T)
        return rate


def _pick(
    rng: np.random.Generator, running: np.ndarray, row: np.ndarray, among: np.ndarray | int
) -> np.ndarray:
    """Pick one of the first ``among`` columns of each row of running totals, by bisection."""
    running = running.reshape(-1, running.shape[-1])
    low, high = np.zeros(len(row), int), np.broadcast_to(among, row.shape) - 1
    target = rng.random(len(row)) * running[row, high]
    while (low < high).any():
        middle = (low + high) // 2
        beyond = (running[row, middle] <= target) & (low < high)
        low, high = np.where(beyond, middle + 1, low), np.where(beyond, high, middle)
    return low
