"""Categorical draws whose weights are products of table rows: first a block, then within it."""

import functools
import math
import operator
from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32

Blocked = Float32[Array, "rows blocks size"]


def in_blocks(table: Float32[Array, "rows columns"]) -> Blocked:
    """Cut the columns into about as many blocks as each has members, padding with zeros."""
    rows, columns = table.shape
    size = columns if columns <= 16 else 8 * math.ceil(math.sqrt(columns) / 8)
    return jnp.pad(table, ((0, 0), (0, -columns % size))).reshape(rows, -1, size)


def block_weights(
    tables: Sequence[Blocked], rows: Sequence[Int32[Array, " n"]]
) -> Float32[Array, "n blocks"]:
    """Multiply one row of each table, and sum each block."""
    factors = (table.at[row].get(mode="clip") for table, row in zip(tables, rows, strict=True))
    return functools.reduce(operator.mul, factors).sum(axis=-1)


def pick_in_block(
    tables: Sequence[Blocked],
    rows: Sequence[Int32[Array, " n"]],
    block: Int32[Array, " n"],
    u: Float32[Array, " n"],
) -> Int32[Array, " n"]:
    """Draw a column of the given block."""
    _, blocks, size = tables[0].shape
    factors = (
        table.reshape(-1, size).at[row * blocks + block].get(mode="clip")
        for table, row in zip(tables, rows, strict=True)
    )
    return block * size + pick(functools.reduce(operator.mul, factors), u)


def pick(weights: Float32[Array, "n choices"], u: Float32[Array, " n"]) -> Int32[Array, " n"]:
    """Invert each row's distribution at ``u``. Rounding never leads to a weight of 0."""
    columns = [weights[:, choice] for choice in range(weights.shape[1])]
    target = u * functools.reduce(operator.add, columns)
    picked, before = jnp.zeros(u.shape, jnp.int32), jnp.zeros_like(u)
    for choice, weight in enumerate(columns):
        picked = jnp.where((weight > 0) & (before <= target), choice, picked)
        before += weight
    return picked
