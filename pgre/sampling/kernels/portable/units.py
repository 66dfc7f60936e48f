"""A loop over every unit of an array of counts, in windows of a fixed size."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int32

Carry = TypeVar("Carry")


class Units(NamedTuple):
    """One window: unit number ``rank`` of the count at ``row``, wherever it is ``real``."""

    row: Int32[Array, " width"]
    rank: Int32[Array, " width"]
    real: Bool[Array, " width"]


def fold_units(
    visit: Callable[[Carry, Units], Carry], carry: Carry, counts: Int32[Array, " n"], width: int
) -> Carry:
    """Pass each unit of the counts to ``visit`` once. Their total may exceed int32."""
    span = min(counts.size, width)
    padded = jnp.pad(jnp.maximum(counts, 0), (0, span))
    lane = lax.iota(jnp.int32, width)

    def window(state: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
        first, visited, carry = state
        skipped = jnp.where(lane[:span] == 0, visited, 0)
        # One more than fits marks a row as unfinished, and keeps the sums small.
        left = jnp.minimum(lax.dynamic_slice(padded, (first,), (span,)) - skipped, width + 1)
        ends = jnp.cumsum(left)
        rows_ended = jnp.zeros(width + 1, jnp.int32).at[ends].add(1, mode="drop")
        # The extra lane is where the next window starts.
        row = jnp.cumsum(rows_ended)
        begins = (ends - left - skipped).at[row].get(mode="clip")
        rank = jnp.where(row < span, lax.iota(jnp.int32, width + 1) - begins, 0)
        units = Units(jnp.minimum(first + row[:-1], counts.size - 1), rank[:-1], lane < ends[-1])
        return first + row[-1], rank[-1], visit(carry, units)

    if not counts.size:
        return carry
    start = jnp.int32(0), jnp.int32(0), carry
    return lax.while_loop(lambda state: state[0] < counts.size, window, start)[2]
