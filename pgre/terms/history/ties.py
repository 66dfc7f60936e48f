"""Symmetric ties between entities, as products of sparse matrices that are never multiplied out.

One hub makes all its partners share a partner, so the product could hold every pair.
"""

from functools import cached_property, reduce

import numpy as np
from jaxtyping import Float
from scipy import sparse

from pgre.graph.risk import Cells
from pgre.terms.interface import Indices
from pgre.terms.past import expand, look_up, pick_within

_ENTRIES_A_CHUNK = 2**22


class Tie:
    def __init__(self, *factors: sparse.csr_array) -> None:
        self.factors = factors

    def at(self, first: Indices, second: Indices) -> Float[np.ndarray, " n"]:
        """Walk from one end of each pair through all factors but the last, and meet the other."""
        if len(self.factors) == 1 or not len(first):
            return _entries(self.factors[0], first, second)
        uses = np.bincount(np.concatenate([first, second]), minlength=len(self._reach))
        walk, meet = self._reach / np.maximum(uses, 1), np.diff(self._last.indptr)
        forward = walk[first] + meet[second] <= walk[second] + meet[first]
        near, far = np.where(forward, [first, second], [second, first])
        order = np.argsort(near, kind="stable")
        work = np.cumsum((walk[near] + meet[far])[order]) // _ENTRIES_A_CHUNK
        values = np.zeros(len(near))
        for chunk in np.split(order, np.flatnonzero(np.diff(work)) + 1):
            starts, start = np.unique(near[chunk], return_inverse=True)
            walked = reduce(sparse.csr_array.dot, self.factors[1:-1], self.factors[0][starts])
            row, entry = expand(self._last.indptr[far[chunk]], self._last.indptr[far[chunk] + 1])
            met = _entries(walked, start[row], self._last.indices[entry]) * self._last.data[entry]
            values[chunk] = np.bincount(row, met, len(chunk))
        return values

    def rows(self, subject: Indices) -> Float[np.ndarray, "n N"]:
        rows = reduce(sparse.csr_array.dot, self.factors[1:], self.factors[0][subject])
        return rows.astype(np.float32).toarray()

    def sums(self, cells: Cells, amount: Float[np.ndarray, " N"]) -> Float[np.ndarray, " N"]:
        """Sum tie[i,j] · amount[j] over each entity's others."""
        return cells.without_self_pairs(self._messages(amount)[0], self._diagonal * amount)

    def ceilings(self) -> Float[np.ndarray, " N"]:
        """Bound each entity's strongest tie from above."""
        strongest = self.factors[-1].max(axis=1).toarray().ravel()
        return reduce(lambda bound, factor: factor @ bound, self.factors[-2::-1], strongest)

    def draw(
        self, rng: np.random.Generator, start: np.ndarray, amount: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw pairs, self-pairs too, in proportion to start[i] · tie[i,j] · amount[j]."""
        first, *later = self._messages(amount)
        origin = here = pick_within(
            rng, start * first, np.zeros(count, int), np.full(count, len(start))
        )
        for factor, onward in zip(self.factors, later, strict=True):
            weight = factor.data * onward[factor.indices]
            entry = pick_within(rng, weight, factor.indptr[here], factor.indptr[here + 1])
            here = factor.indices[entry]
        return origin, here

    def between(self, first: int, second: int) -> Indices:
        """List the entities on the paths from one to the other, by the weight that they carry."""
        end = np.zeros(self.factors[-1].shape[1])
        end[second] = 1
        carried = self.factors[0][[first]].toarray()[0] * self._messages(end)[1]
        return np.argsort(-carried, kind="stable")[: np.count_nonzero(carried)]

    def _messages(self, amount: np.ndarray) -> list[np.ndarray]:
        messages = [amount]
        for factor in self.factors[::-1]:
            messages.append(factor @ messages[-1])
        return messages[::-1]

    @cached_property
    def _last(self) -> sparse.csr_array:
        return self.factors[-1].T.tocsr()

    @cached_property
    def _reach(self) -> Float[np.ndarray, " N"]:
        """Count the paths from each entity through all factors but the last."""
        paths = np.ones(self.factors[-1].shape[0])
        for factor in self.factors[-2::-1]:
            running = np.concatenate([[0], np.cumsum(paths[factor.indices])])
            paths = np.diff(running[factor.indptr])
        return paths

    @cached_property
    def _diagonal(self) -> np.ndarray | float:
        """One factor has none, and three serve two-mode graphs, where no path of three returns."""
        return (self.factors[0] * self._last).sum(axis=1) if len(self.factors) == 2 else 0.0


def _entries(matrix: sparse.csr_array, row: Indices, column: Indices) -> Float[np.ndarray, " n"]:
    matrix.sort_indices()
    width = np.int64(matrix.shape[1])
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return look_up(rows * width + matrix.indices, matrix.data, row * width + column)
