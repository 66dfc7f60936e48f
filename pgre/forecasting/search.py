"""Find the likeliest links exactly, without scoring every cell.

A link's mean probability is at most 1 - exp(-mean rate), and mean rates are matrix products. So
rows of (subject, relation) are visited from the highest ceiling down, only cells that could still
make the list are scored, and the search stops at the first row that cannot.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from pgre.forecasting.outlook import Outlook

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
    ceilings = _bound(outlook.rate_ceilings(objects)[np.ix_(subjects, relations)]).ravel()
    order = np.argsort(-ceilings, kind="stable")
    _, relation, subject, object_ = excluded.astype(np.int64).T
    barred = sparse.csr_array(
        (np.ones(len(excluded), bool), (subject * n_relations + relation, object_)),
        shape=(n_entities * n_relations, n_entities),
    )[:, objects]

    leaders = _Leaders(outlook, count)
    size = max(1, min(_ROWS_A_BATCH, _CELLS_A_BATCH // n_entities))
    for start in range(0, len(order), size):
        rows = order[start : start + size]
        rows = rows[ceilings[rows] > leaders.threshold]
        if not len(rows):
            break
        subject, relation = subjects[rows // len(relations)], relations[rows % len(relations)]
        bounds = _bound(outlook.mean_rates(subject, relation)[:, objects])
        # An undirected pair that was asked for in both orders is listed in one.
        both = is_object[subject, None] & is_subject[objects]
        pairs = subject[:, None], objects
        allowed = np.where(both, cells.lists(*pairs), cells.holds(*pairs))
        allowed &= ~barred[subject * n_relations + relation].toarray()
        row, column = np.nonzero(allowed & (bounds > leaders.threshold))
        candidates = np.column_stack([subject[row], relation[row], objects[column]])
        leaders.consider(candidates, bounds[row, column])
    return leaders.triples


def _bound(mean_rate: np.ndarray) -> np.ndarray:
    return -np.expm1(-_SLACK * mean_rate.astype(float))


class _Leaders:
    """The best links so far, and the probability that a newcomer has to beat."""

    def __init__(self, outlook: Outlook, count: int) -> None:
        self._outlook, self._count = outlook, count
        self._probability = np.zeros(0)
        self.triples = np.zeros((0, 3), int)

    @property
    def threshold(self) -> float:
        return self._probability[-1] if len(self._probability) == self._count else -1.0

    def consider(self, triples: Int[np.ndarray, "n 3"], bounds: Float[np.ndarray, " n"]) -> None:
        order = np.argsort(-bounds, kind="stable")
        size = min(max(self._count, 256), 16_384)
        for start in range(0, len(order), size):
            if bounds[order[start]] <= self.threshold:
                break
            batch = triples[order[start : start + size]]
            scored = self._outlook.probabilities(*batch.T).mean(axis=0)
            probability = np.concatenate([self._probability, scored])
            best = np.argsort(-probability, kind="stable")[: self._count]
            self._probability = probability[best]
            self.triples = np.concatenate([self.triples, batch])[best]
