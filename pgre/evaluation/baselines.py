"""Forecasts by counting alone, which a model has to beat to be worth running."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from pgre.graph.graph import Graph
from pgre.terms.past import Lapse

_DECAY = 0.8
_PAIR_SHARE = 0.05
_TIE_BREAK = 1e-6


@dataclass(frozen=True, eq=False)
class Counts:
    """Scores a link by its own count, plus its pair's, plus the product of its ends' degrees."""

    # A row for each (relation, entity), or in ``pair`` each entity, and a column for the other end.
    forward: sparse.csr_array
    backward: sparse.csr_array
    pair: sparse.csr_array
    subject_degree: Float[np.ndarray, "R N"]
    object_degree: Float[np.ndarray, "R N"]

    def scores(self, subject: np.ndarray, relation: np.ndarray) -> Float[np.ndarray, "Q N"]:
        """Score every object for each (subject, relation)."""
        own = self.forward[relation * self.pair.shape[0] + subject] + self.pair[subject]
        degrees = self.subject_degree[relation, subject, None] * self.object_degree[relation]
        return own.toarray() + degrees

    def link_scores(
        self, subject: np.ndarray, relation: np.ndarray, object_: np.ndarray
    ) -> np.ndarray:
        """Score single links, to the last bit as ``scores`` does, so that ties stay ties."""
        if not len(subject):
            return np.zeros(0)
        own = self.forward[relation * self.pair.shape[0] + subject, object_]
        degrees = self.subject_degree[relation, subject] * self.object_degree[relation, object_]
        return (own + self.pair[subject, object_]) + degrees

    def reversed(self) -> "Counts":
        """Swap subjects and objects."""
        degrees = self.object_degree, self.subject_degree
        return Counts(self.backward, self.forward, self.pair, *degrees)


def counting_baselines(history: Graph) -> dict[str, Counts]:
    """Build the baselines for the step after the last of ``history``."""
    lapse = Lapse.between(history, 0, history.n_steps)
    return {
        "last_step": _counts(history, lapse, 0),
        "frequency": _counts(history, lapse, 1),
        "decayed_counts": _counts(history, lapse, _DECAY, _PAIR_SHARE, _TIE_BREAK),
    }


def _counts(
    history: Graph, lapse: Lapse, decay: float, pair_share: float = 0, tie_break: float = 0
) -> Counts:
    n_entities = history.n_entities
    (relation, subject, object_), weight = lapse[:3], lapse.decayed(np.array([decay], float))[:, 0]

    def tally(rows: int, row: Int[np.ndarray, " L"], column: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((weight, (row, column)), shape=(rows, n_entities))

    rows = history.n_relations * n_entities
    pair = tally(n_entities, subject, object_)
    pair = (pair + pair.T).tocsr()
    forward = tally(rows, relation * n_entities + subject, object_)
    backward = tally(rows, relation * n_entities + object_, subject)

    def degree(by_relation: sparse.csr_array) -> Float[np.ndarray, "R N"]:
        """Count an entity's links at one end of a relation, plus a share of all its links."""
        total = by_relation.sum(axis=1).reshape(-1, n_entities) + pair_share * pair.sum(axis=1)
        return tie_break**0.5 * total / (total.max() or 1)

    return Counts(forward, backward, pair_share * pair, degree(forward), degree(backward))
