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
from pgre.sampling.kernels.portable.stream import open_stream, uniform_pairs
from pgre.sampling.kernels.portable.units import Units, fold_units

_WINDOW = 1024

# Each factor's rows are scaled to peak at 2 to this power.
_HEADROOM = 50


@jax.jit
def split_tables(
    key: PRNGKeyArray,
    tables: Int32[Array, "R K"],
    transition: Float32[Array, "R R"],
    previous: Float32[Array, "R K"],
    inflow: Float32[Array, "R K"] | None = None,
) -> tuple[Int32[Array, "R _"], ...]:
    """Count tables by source, transition and inflow. Those without a possible source stay put."""
    R, K = tables.shape
    scaled, largest = zip(_scale_rows(transition), _scale_rows(previous.T), strict=True)
    factors = [in_blocks(factor) for factor in scaled]
    width = min(_WINDOW, 16 + 2 * tables.size)

    def place(state: tuple, units: Units) -> tuple:
        stream, by_source, by_transition, *by_inflow = state
        stream, u, v = uniform_pairs(stream, width)
        rows = target, community = units.row // K, units.row % K
        weights = block_weights(factors, rows)
        block, weight = pick_block(weights, jnp.arange(width, dtype=jnp.int32), u)
        source = pick_in_block(factors, rows, block, v * weight)
        source = jnp.where(weights.sum(axis=1) > 0, source, target)
        one = units.real.astype(jnp.int32)
        if inflow is not None:
            stream, u, _ = uniform_pairs(stream, width)
            others = weights.sum(axis=1), largest[0][target], largest[1][community]
            flows_in = one * (u * (1 + _odds_against(inflow[rows], others)) < 1)
            by_inflow, one = [by_inflow[0].at[rows].add(flows_in)], one - flows_in
        return (
            stream,
            by_source.at[source, community].add(one),
            by_transition.at[target, source].add(one),
            *by_inflow,
        )

    shapes = [(R, K), (R, R)] + ([] if inflow is None else [(R, K)])
    start: tuple = open_stream(key), *(jnp.zeros(shape, jnp.int32) for shape in shapes)
    return fold_units(place, start, jnp.asarray(tables, jnp.int32).ravel(), width)[1:]


def _scale_rows(factor: Float32[Array, "rows R"]) -> tuple[Array, Float32[Array, " rows"]]:
    """Scale each row's largest entry, also returned, so that tiny products do not underflow."""
    factor = jnp.asarray(factor, jnp.float32)
    largest = factor.max(axis=1, keepdims=True)
    return factor / jnp.where(largest > 0, largest, 1) * 2.0**_HEADROOM, largest[:, 0]


def _odds_against(inflow: Float32[Array, " n"], others: tuple[Array, ...]) -> Float32[Array, " n"]:
    """The scaled weights' product over the inflow, with exponents apart so that none overflows."""
    fraction, exponent = jnp.frexp(jnp.stack([inflow.astype(jnp.float32), *others]))
    power = exponent[1:].sum(axis=0) - exponent[0] - 2 * _HEADROOM
    return jnp.ldexp(fraction[1:].prod(axis=0) / fraction[0], jnp.clip(power, -100, 100))
