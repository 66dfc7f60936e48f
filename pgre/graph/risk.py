"""The risk set: which cells can hold a link. Nothing else leaves a cell out.

Terms give rates to ordered pairs. An undirected cell has the mean rate of its two orders, so
each order then counts for a *share* of a half.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from pgre.graph.graph import Graph


def sum_of_others(amount: Float[Any, "... N C"]) -> Float[Any, "... N C"]:
    """Sum over every entity but each one, in NumPy or in JAX."""
    total = amount.sum(axis=-2, keepdims=True)
    # Subtracting an entity that holds most of the total would cancel, so add the rest up instead.
    minor = amount <= 0.75 * total
    rest = (amount * minor).sum(axis=-2, keepdims=True)
    return minor * (total - amount) + ~minor * rest


@dataclass(frozen=True, eq=False)
class Cells:
    """The pairs at risk at one step, whether or not it was recorded."""

    subjects: Bool[np.ndarray, " N"]
    objects: Bool[np.ndarray, " N"]
    undirected: bool

    @classmethod
    def at(cls, graph: Graph, step: int) -> "Cells":
        present = np.ones(graph.n_entities, bool)
        if graph.spans is not None:
            present = (graph.spans[:, 0] <= step) & (step < graph.spans[:, 1])
        if graph.is_object is None:
            return cls(present, present, graph.undirected)
        return cls(present & ~graph.is_object, present & graph.is_object, False)

    @property
    def share(self) -> float:
        return 0.5 if self.undirected else 1.0

    @property
    def count(self) -> int:
        return int(self.share * self.pair_sums(*np.ones((2, len(self.subjects), 1)))[0])

    def holds(self, subject: np.ndarray, object_: np.ndarray) -> np.ndarray:
        """Tell which ordered pairs are at risk."""
        return self.subjects[subject] & self.objects[object_] & (subject != object_)

    def lists(self, subject: np.ndarray, object_: np.ndarray) -> np.ndarray:
        """Tell which pairs are at risk and in the order that stands for their cell."""
        held = self.holds(subject, object_)
        return held & (subject < object_) if self.undirected else held

    def mask(self) -> Bool[np.ndarray, "N N"]:
        everyone = np.arange(len(self.subjects))
        return self.lists(everyone[:, None], everyone)

    def reversed(self) -> "Cells":
        return replace(self, subjects=self.objects, objects=self.subjects)

    def pair_sums(self, left: np.ndarray, right: np.ndarray) -> Float[np.ndarray, "... C"]:
        """Sum left[i] · right[j] over the ordered pairs."""
        others = sum_of_others(right * self.objects[:, None])
        return (left * self.subjects[:, None] * others).sum(axis=-2)

    def without_self_pairs(self, total: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Take what entities pair with themselves out of a sum over subjects and objects."""
        return np.maximum(total - own, 0)

    def draw_pairs(
        self,
        rng: np.random.Generator,
        left: Float[np.ndarray, "N C"],
        right: Float[np.ndarray, "N C"],
        column: Int[np.ndarray, " n"],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw ordered pairs in proportion to left[i] · right[j], each from its own column."""
        right = _shares(right * self.objects[:, None])
        others, start = sum_of_others(right), column * len(right)
        running = np.cumsum(_shares(left * self.subjects[:, None] * others).T)
        subject = _located(running, start, len(right), rng.random(len(column)))
        # The objects are laid end to end, and the draw steps over the subject's own stretch.
        running, own = np.cumsum(right.T), right[subject, column]
        target = rng.random(len(column)) * others[subject, column]
        target += own * (target >= (right.cumsum(axis=0) - right)[subject, column])
        return subject, _located(running, start, len(right), target)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RiskSet:
    """The cells of every step, for the sweep. Steps with the same entities form a period."""

    subjects: Float[Any, "P N"]
    objects: Float[Any, "P N"]
    period: Int[Any, " T"]
    # What an ordered pair counts for at each step: 0 where the step was not recorded.
    share: Float[Any, " T"]
    # 0 for the entities and steps that only pad the arrays, and 1 for the rest.
    real_entities: Float[Any, " N"]
    real_steps: Float[Any, " T"]
    relations: int = field(metadata={"static": True})
    undirected: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, graph: Graph, entities: int, steps: int) -> "RiskSet":
        """Give a graph's risk set, padded to so many entities and steps."""
        edges = np.unique([0, *([] if graph.spans is None else graph.spans.ravel())])
        edges = edges[(edges >= 0) & (edges < graph.n_steps)]
        cells = [Cells.at(graph, step) for step in edges]
        padding = (0, (1 << (len(cells) - 1).bit_length()) - len(cells))
        subjects, objects = np.pad(
            np.array([(each.subjects, each.objects) for each in cells], np.float32),
            (padding, (0, 0), (0, entities - graph.n_entities)),
        ).swapaxes(0, 1)
        step = np.arange(steps)
        real_steps = (step < graph.n_steps).astype(np.float32)
        return cls(
            subjects,
            objects,
            (np.searchsorted(edges, step, side="right") - 1).astype(np.int32),
            np.float32(cells[0].share) * real_steps * ~np.isin(step, graph.unobserved),
            (np.arange(entities) < graph.n_entities).astype(np.float32),
            real_steps,
            graph.n_relations,
            graph.undirected,
        )

    def reversed(self) -> "RiskSet":
        return replace(self, subjects=self.objects, objects=self.subjects)

    def pair_sums(self, left: Float[Array, "N K"], right: Array) -> Float[Array, "T K"]:
        """Sum left[i] · right[j] over each step's cells."""

        def period_sum(sides: tuple[Array, Array]) -> Array:
            return (sides[0][:, None] * left * sum_of_others(sides[1][:, None] * right)).sum(0)

        by_period = jax.lax.map(period_sum, (self.subjects, self.objects))
        return self.share[:, None] * by_period[self.period]

    def subject_sums(self, weight: Float[Array, "T K"], right: Array) -> Float[Array, "N K"]:
        """Sum weight[t] · right[j] over each subject's cells at all steps."""

        def add_period(total: Array, period: tuple[Array, ...]) -> tuple[Array, None]:
            subjects, objects, weight = period
            return total + subjects[:, None] * weight * sum_of_others(
                objects[:, None] * right
            ), None

        weight = jax.ops.segment_sum(self.share[:, None] * weight, self.period, len(self.subjects))
        periods = self.subjects, self.objects, weight
        return jax.lax.scan(add_period, jnp.zeros_like(right), periods)[0]


def _shares(amount: Float[np.ndarray, "N C"]) -> Float[np.ndarray, "N C"]:
    total = amount.sum(axis=0, dtype=float)
    return amount / np.where(total > 0, total, 1)


def _located(running: np.ndarray, start: np.ndarray, size: int, target: np.ndarray) -> np.ndarray:
    """Find how far into a stretch of running totals each target lies."""
    before = np.where(start > 0, running[start - 1], 0)
    return np.minimum(np.searchsorted(running, before + target, side="right") - start, size - 1)
