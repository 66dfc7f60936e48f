"""Find the likeliest links exactly, without scoring every cell.

A link's mean probability is at most 1 - exp(-mean rate), and mean rates are matrix products. So
rows of (subject, relation) are visited from the highest ceiling down, only cells that could still
make the list are scored, and the search stops at the first row that cannot.
"""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from pgre.forecasting.outlook import Outlook
from pgre.terms.interface import Indices

_CELLS_A_BATCH = 2**22
_ROWS_A_BATCH = 512
# Bounds are computed in float32, so they get a little room.
_SLACK = 1.001


def likeliest(
    outlook: Outlook,
    count: int,
    subjects: np.ndarray,
    relations: np.ndarray,
    objects: np.ndarray,
    excluded: Int[np.ndarray, "L 4"],
) -> Int[np.ndarray, "n 3"]:
    """List up to ``count`` rows of (subject, relation, object), the likeliest first."""
    n_entities, n_relations, cells = outlook.n_entities, outlook.n_relations, outlook.cells
    subjects, objects = subjects[cells.subjects[subjects]], objects[cells.objects[objects]]
    if not (len(subjects) and len(objects)):
        return np.zeros((0, 3), int)
    if cells.undirected:
        excluded = np.vstack([excluded, excluded[:, [0, 1, 3, 2]]])
    is_subject, is_object = (np.isin(np.arange(n_entities), each) for each in (subjects, objects))
    ceilings = outlook.rate_ceilings(objects)[np.ix_(subjects, relations)].ravel()
    _, relation, subject, object_ = excluded.astype(np.int64).T
    barred = sparse.csr_array(
        (np.ones(len(excluded), bool), (subject * n_relations + relation, object_)),
        shape=(n_entities * n_relations, n_entities),
    )

    leaders = _Leaders(outlook, count)
    size = max(1, min(_ROWS_A_BATCH, _CELLS_A_BATCH // n_entities))
    for rows in leaders.contenders(ceilings, size):
        subject, relation = subjects[rows // len(relations)], relations[rows % len(relations)]
        rates = outlook.mean_rates(subject, relation)
        row, object_ = np.nonzero((rates > leaders.least_rate) & is_object)
        is_barred = barred[subject * n_relations + relation].toarray()[row, object_]
        triples = np.column_stack([subject[row], relation[row], object_])
        # An undirected pair that was asked for in both orders is listed in one.
        pairs = triples[:, 0], object_
        both = is_object[pairs[0]] & is_subject[object_]
        allowed = np.where(both, cells.lists(*pairs), cells.holds(*pairs)) & ~is_barred
        leaders.consider(triples[allowed], rates[row, object_][allowed])
    return leaders.triples


class _Leaders:
    """The best links so far, and the mean rate without which a newcomer cannot beat them."""

    def __init__(self, outlook: Outlook, count: int) -> None:
        self._outlook, self._count = outlook, count
        self._probability = np.zeros(0)
        self.triples = np.zeros((0, 3), int)

    @property
    def least_rate(self) -> float:
        if len(self._probability) < self._count:
            return -1.0
        last = float(self._probability[-1])
        return np.inf if last >= 1 else -math.log1p(-last) / _SLACK

    def contenders(self, rates: Float[np.ndarray, " n"], most: int) -> Iterator[Indices]:
        """Go down the rates in growing batches, for as long as they can make the list.

        Few are ever reached, so they are put in order only a part at a time.
        """
        waiting, size = np.flatnonzero(rates > self.least_rate), max(1, most // 16)
        while len(waiting):
            part = min(len(waiting), 64 * size)
            waiting = waiting[np.argpartition(-rates[waiting], part - 1)]
            best, waiting = waiting[:part], waiting[part:]
            best = best[np.lexsort((best, -rates[best]))]
            while len(best := best[rates[best] > self.least_rate]):
                yield best[:size]
                best, size = best[size:], min(2 * size, most)
            waiting = waiting[rates[waiting] > self.least_rate]

    def consider(self, triples: Int[np.ndarray, "n 3"], rates: Float[np.ndarray, " n"]) -> None:
        for chosen in self.contenders(rates, min(max(self._count, 1024), 16_384)):
            scored = self._outlook.probabilities(*triples[chosen].T).mean(axis=0)
            probability = np.concatenate([self._probability, scored])
            best = np.argsort(-probability, kind="stable")[: self._count]
            self._probability = probability[best]
            self.triples = np.concatenate([self.triples, triples[chosen]])[best]
