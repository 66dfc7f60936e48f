"""Each link's latent count, and its split over communities and memory features."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.sampling.kernels.interface import Allocation, LinkHistory, Links, Rates
from pgre.sampling.kernels.portable.categorical import (
    block_weights,
    in_blocks,
    live_members,
    pick,
    pick_in_block,
)
from pgre.sampling.kernels.portable.features import (
    WeighedHistory,
    memory_rate,
    pick_feature,
    weigh_history,
)
from pgre.sampling.kernels.portable.poisson import positive_poisson
from pgre.sampling.kernels.portable.stream import Stream, open_stream, uniform_pairs
from pgre.sampling.kernels.portable.units import Units, fold_units

# Links weighed at a time, so that their rates stay in cache.
_CHUNK = 2048

_State = tuple[Stream, Allocation]


@jax.jit
def allocate(
    key: PRNGKeyArray, links: Links, history: LinkHistory | None, rates: Rates
) -> Allocation:
    """Draw and tally the latent counts, in time that grows with their total."""
    rates = jax.tree.map(lambda factor: factor.astype(jnp.float32), rates)
    L, (N, K) = len(links.step), rates.subject_loading.shape
    by_slot = weighed = None
    if history is not None and rates.memory_weight is not None:
        by_slot = jnp.zeros(rates.memory_weight.shape, jnp.int32)
        if L and history.trace.size:
            history = history._replace(trace=history.trace.astype(jnp.float32))
            weighed = weigh_history(history, rates.memory_weight)
    empty = Allocation(
        by_subject=jnp.zeros((N, K), jnp.int32),
        by_object=jnp.zeros((N, K), jnp.int32),
        by_step=jnp.zeros(rates.community_weight.shape, jnp.int32),
        by_slot=by_slot,
        memory_by_step=jnp.zeros(len(rates.community_weight), jnp.int32),
        rate=jnp.zeros(L, jnp.float32),
    )
    return _allocate_chunks(open_stream(key), empty, links, weighed, rates) if L else empty


def _allocate_chunks(
    stream: Stream, empty: Allocation, links: Links, weighed: WeighedHistory | None, rates: Rates
) -> Allocation:
    L, (T, R, K) = len(links.step), rates.community_weight.shape
    factors = rates.subject_loading, rates.object_loading, rates.community_weight.reshape(T * R, K)
    tables = [in_blocks(factor) for factor in factors]
    blocks, live = tables[0].shape[2], live_members(tables[2])
    size = min(L, _CHUNK)
    # Room for a few counts above 1, so that one window usually serves a chunk.
    width = size + size // 4 + 16

    def table_rows(chosen: Links) -> tuple[Array, Array, Array]:
        return chosen.subject, chosen.object, chosen.step * R + chosen.relation

    def allocate_chunk(state: _State, first: Int32[Array, ""]) -> tuple[_State, Array]:
        stream, tally = state
        link = first + lax.iota(jnp.int32, size)
        chunk = Links._make(column.at[link].get(mode="clip") for column in links)
        present = chunk.present & (link < L)
        rows = table_rows(chunk)
        weights = block_weights(tables, rows, live[rows[2]].max())
        if weighed is not None:  # Memory is one more block.
            weights = jnp.column_stack([weights, memory_rate(weighed, link)])
        rate: Float32[Array, " size"] = jnp.where(present, weights.sum(axis=1), 0)
        if rates.step_scale is not None:
            rate *= rates.step_scale[chunk.step]
        stream, counts = positive_poisson(stream, rate)

        def place(state: _State, units: Units) -> _State:
            stream, tally = state
            stream, u, v = uniform_pairs(stream, width)
            owner = Links._make(column[units.row] for column in chunk)
            block = pick(weights[units.row], u)
            k = pick_in_block(tables, table_rows(owner), block, v)
            one = (units.real & (block < blocks)).astype(jnp.int32)
            tally = tally._replace(
                by_subject=tally.by_subject.at[owner.subject, k].add(one),
                by_object=tally.by_object.at[owner.object, k].add(one),
                by_step=tally.by_step.at[owner.step, owner.relation, k].add(one),
            )
            if weighed is None or tally.by_slot is None:
                return stream, tally
            stream, u, v = uniform_pairs(stream, width)
            remembered = units.real & (block == blocks)
            feature = pick_feature(weighed, first + units.row, remembered, u, v)
            one = remembered.astype(jnp.int32)
            return stream, tally._replace(
                by_slot=tally.by_slot.at[feature].add(one),
                memory_by_step=tally.memory_by_step.at[owner.step].add(one),
            )

        state = fold_units(place, (stream, tally), counts, width)
        return state, jnp.where(present & (counts == 0), jnp.nan, rate)

    firsts = jnp.arange(0, L, size, dtype=jnp.int32)
    (_, tally), rate = lax.scan(allocate_chunk, (stream, empty), firsts)
    return tally._replace(rate=rate.ravel()[:L])
