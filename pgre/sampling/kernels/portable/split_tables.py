"""The split of each relation's tables over the relations they came from."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.sampling.kernels.portable.categorical import (
    block_weights,
    in_blocks,
    pick_block,
    pick_in_block,
)
from pgre.sampling.kernels.portable.stream import Stream, open_stream, uniform_pairs
from pgre.sampling.kernels.portable.units import Units, fold_units

_WINDOW = 1024


@jax.jit
def split_tables(
    key: PRNGKeyArray,
    tables: Int32[Array, "R K"],
    transition: Float32[Array, "R R"],
    previous: Float32[Array, "R K"],
) -> tuple[Int32[Array, "R K"], Int32[Array, "R R"]]:
    """Count tables by source and by transition. Those without a possible source stay put."""
    R, K = tables.shape
    factors = in_blocks(_scale_rows(transition)), in_blocks(_scale_rows(previous.T))
    width = min(_WINDOW, 16 + 2 * tables.size)

    def place(state: tuple[Stream, Array, Array], units: Units) -> tuple[Stream, Array, Array]:
        stream, by_source, by_transition = state
        stream, u, v = uniform_pairs(stream, width)
        rows = target, community = units.row // K, units.row % K
        weights = block_weights(factors, rows)
        block, weight = pick_block(weights, jnp.arange(width, dtype=jnp.int32), u)
        source = pick_in_block(factors, rows, block, v * weight)
        source = jnp.where(weights.sum(axis=1) > 0, source, target)
        one = units.real.astype(jnp.int32)
        return (
            stream,
            by_source.at[source, community].add(one),
            by_transition.at[target, source].add(one),
        )

    start = open_stream(key), jnp.zeros((R, K), jnp.int32), jnp.zeros((R, R), jnp.int32)
    return fold_units(place, start, jnp.asarray(tables, jnp.int32).ravel(), width)[1:]


def _scale_rows(factor: Float32[Array, "rows R"]) -> Float32[Array, "rows R"]:
    """Make each row's largest entry 2⁵⁰, so that products of tiny entries do not underflow."""
    factor = jnp.asarray(factor, jnp.float32)
    largest = factor.max(axis=1, keepdims=True)
    return factor / jnp.where(largest > 0, largest, 1) * 2.0**50
