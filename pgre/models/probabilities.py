"""Link probabilities at one step, under a set of posterior draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from pgre.compiling import jit
from pgre.models.memory import PairMemory

_CELLS_A_CHUNK = 2**21


@dataclass(frozen=True, eq=False)
class Outlook:
    """All that decides the links of one step, for each of S draws.

    With a ``weight_rate`` τ, ``weight`` holds the shapes of gamma-distributed community weights,
    which are integrated out; otherwise it holds the weights themselves.
    """

    subject_loading: Float[np.ndarray, "S N K"]
    object_loading: Float[np.ndarray, "S N K"]
    weight: Float[np.ndarray, "S R K"]
    weight_rate: float | None
    memory_weight: Float[np.ndarray, "S R 2R D"]
    # No memory, one that all draws share, or one a draw where the steps between were simulated.
    memories: tuple[PairMemory, ...]

    def probabilities(
        self, subject: np.ndarray, relation: np.ndarray, object_: np.ndarray
    ) -> Float[np.ndarray, "S n"]:
        """Give each draw's probability of these links."""
        rate = np.empty((len(self.weight), len(subject)))
        size = max(1, _CELLS_A_CHUNK // self.weight[:, 0].size)
        for start in range(0, len(subject), size):
            chunk = np.s_[start : start + size]
            rate[:, chunk] = self._rates(subject[chunk], relation[chunk], object_[chunk])
        return -np.expm1(-rate)

    def mean_probabilities(self, subjects: Int[np.ndarray, " B"]) -> Float[np.ndarray, "B R N"]:
        """Average the probability of every link from these subjects, self-links too."""
        shape = (len(subjects), self.weight.shape[1], self.object_loading.shape[1])
        total = jnp.zeros(shape, jnp.float32)
        for memory, draws in self._groups():
            cells = None if memory is None else _padded_cells(memory, subjects)
            for draw in range(len(self.weight))[draws]:
                total = _add_probabilities(
                    total,
                    self.subject_loading[draw, subjects],
                    self.object_loading[draw],
                    self.weight[draw],
                    self.memory_weight[draw],
                    cells,
                    self.weight_rate,
                )
        return np.asarray(total) / len(self.weight)

    def mean_rates(
        self, subject: Int[np.ndarray, " Q"], relation: Int[np.ndarray, " Q"], objects: np.ndarray
    ) -> Float[np.ndarray, "Q objects"]:
        """Average the Poisson rate from each (subject, relation) to the given sorted objects."""
        left = self.subject_loading[:, subject] * self._mean_weight[:, relation]
        rate = np.tensordot(_flushed(left), self._object_columns(objects), axes=([0, 2], [0, 1]))
        column = np.full(self.object_loading.shape[1], -1)
        column[objects] = np.arange(len(objects))
        for memory, weight in self._mean_memory_weights:
            row, cell = memory.cells_of(subject)
            wanted = column[memory.object(cell)] >= 0
            row, cell = row[wanted], cell[wanted]
            added = (weight[relation[row], memory.source(cell)] * memory.trace[cell]).sum(axis=1)
            np.add.at(rate, (row, column[memory.object(cell)]), added)
        return rate / len(self.weight)

    def rate_ceilings(self, objects: np.ndarray) -> Float[np.ndarray, "N R"]:
        """Bound from above the mean rate from each subject and relation to any of the objects."""
        right = self._mean_weight * self._object_columns(objects).max(axis=2)[:, None]
        ceiling = np.tensordot(_flushed(self.subject_loading), _flushed(right), ([0, 2], [0, 2]))
        for memory, weight in self._mean_memory_weights:
            cell = np.flatnonzero(np.isin(memory.object(), objects))
            strongest = np.zeros((memory.n_entities, *weight.shape[1:]), np.float32)
            np.maximum.at(
                strongest, (memory.subject(cell), memory.source(cell)), memory.trace[cell]
            )
            ceiling += np.tensordot(_flushed(strongest), _flushed(weight), ([1, 2], [1, 2]))
        return ceiling / len(self.weight)

    def thinned(self, most: int) -> "Outlook":
        """Keep at most so many draws, evenly spread."""
        if most >= len(self.weight):
            return self
        kept = np.linspace(0, len(self.weight) - 1, most).round().astype(int)
        memories = self.memories if len(self.memories) < 2 else [self.memories[n] for n in kept]
        by_draw = ("subject_loading", "object_loading", "weight", "memory_weight")
        parts = {name: getattr(self, name)[kept] for name in by_draw}
        return replace(self, memories=tuple(memories), **parts)

    def reversed(self) -> "Outlook":
        """Swap subjects and objects: the link (i, r, j) of the result is this one's (j, r, i)."""
        return replace(
            self,
            subject_loading=self.object_loading,
            object_loading=self.subject_loading,
            memory_weight=np.roll(self.memory_weight, self.weight.shape[1], axis=2),
        )

    def _rates(self, subject: np.ndarray, relation: np.ndarray, object_: np.ndarray) -> np.ndarray:
        affinity = self.subject_loading[:, subject].astype(float) * self.object_loading[:, object_]
        if self.weight_rate is not None:
            affinity = np.log1p(affinity / self.weight_rate)
        rate = np.einsum("snk,snk->sn", affinity, self.weight[:, relation])
        for memory, draws in self._groups():
            if memory is not None:
                row, cell = memory.cells_of(subject, object_)
                weight = self.memory_weight[draws, relation[row], memory.source(cell)]
                added = np.einsum("sed,ed->es", weight, memory.trace[cell], dtype=float)
                np.add.at(rate[draws].T, row, added)
        return rate

    def _groups(self) -> Iterator[tuple[PairMemory | None, slice]]:
        """Pair each memory with the draws that it serves."""
        if len(self.memories) > 1:
            yield from ((memory, np.s_[n : n + 1]) for n, memory in enumerate(self.memories))
        else:
            yield next(iter(self.memories), None), np.s_[:]

    def _object_columns(self, objects: np.ndarray) -> Float[np.ndarray, "S K objects"]:
        everyone = self._object_loading_by_community
        return everyone if len(objects) == everyone.shape[2] else everyone[:, :, objects]

    @cached_property
    def _object_loading_by_community(self) -> Float[np.ndarray, "S K N"]:
        return np.ascontiguousarray(_flushed(self.object_loading).swapaxes(1, 2))

    @cached_property
    def _mean_weight(self) -> Float[np.ndarray, "S R K"]:
        return self.weight / (self.weight_rate or 1)

    @cached_property
    def _mean_memory_weights(self) -> list[tuple[PairMemory, np.ndarray]]:
        groups = self._groups()
        return [(memory, self.memory_weight[draws].sum(0)) for memory, draws in groups if memory]


def _flushed(factor: np.ndarray) -> np.ndarray:
    """Zero what could only make subnormal products, which slow a matrix product a hundredfold."""
    return np.where(factor < 1e-18, 0, factor)


def _padded_cells(memory: PairMemory, subjects: np.ndarray) -> tuple[np.ndarray, ...]:
    """List these subjects' cells, padded with empty ones so that few shapes are compiled."""
    row, cell = memory.cells_of(subjects)
    padding = (0, (1 << max(len(row) - 1, 1023).bit_length()) - len(row))
    indices = (np.pad(each, padding) for each in (row, memory.object(cell), memory.source(cell)))
    return *indices, np.pad(memory.trace[cell], (padding, (0, 0)))


@partial(jit, static_argnames="weight_rate", donate_argnames="total")
def _add_probabilities(
    total: Float[Array, "B R N"],
    subject_loading: Float[Array, "B K"],
    object_loading: Float[Array, "N K"],
    weight: Float[Array, "R K"],
    memory_weight: Float[Array, "R 2R D"],
    cells: tuple[Array, ...] | None,
    weight_rate: float | None,
) -> Float[Array, "B R N"]:
    if weight_rate is None:
        rate = jnp.matmul(subject_loading[:, None] * weight, object_loading.T, precision="highest")
    else:
        affinity = jnp.log1p(subject_loading[:, None] * object_loading / weight_rate)
        rate = jnp.einsum("rk,bnk->brn", weight, affinity, precision="highest")
    if cells is not None:
        row, object_, source, trace = cells
        added = (memory_weight.swapaxes(0, 1)[source] * trace[:, None]).sum(axis=2)
        rate = rate.at[row, :, object_].add(added)
    return total - jnp.expm1(-rate)
