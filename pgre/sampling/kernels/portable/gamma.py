"""Gamma draws by the rejection method of Marsaglia and Tsang (2000)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float32, PRNGKeyArray

from pgre.sampling.kernels.portable.series import log1p_remainder
from pgre.sampling.kernels.portable.stream import Stream, open_stream, uniform_pairs

_REJECTED = -1.0

# Below this size, proposing again for every element is cheaper than finding the rejected ones.
_SMALL = 4096

# The elements whose rejections fit in one word.
_GROUP = 32


@jax.jit
def gamma(key: PRNGKeyArray, shape: Float32[Array, "*size"]) -> Float32[Array, "*size"]:
    """Draw Gam(shape, 1). A shape of 0 gives 0, and a negative or NaN one gives NaN."""
    flat = jnp.asarray(shape, jnp.float32).ravel()
    stream = open_stream(key)
    if flat.size < _SMALL:
        _, draws = _retry_all(stream, flat, tolerated=0)
    else:
        # At most one proposal in twenty is rejected on average, so this takes a single round.
        stream, draws = _retry_all(stream, flat, tolerated=flat.size // 8)
        draws = _retry_rejected(stream, flat, draws)
    return draws.reshape(jnp.shape(shape))


def _propose(stream: Stream, shape: Float32[Array, " n"]) -> tuple[Stream, Float32[Array, " n"]]:
    """One attempt for each shape: a draw, or ``_REJECTED``."""
    stream, u, v = uniform_pairs(stream, shape.size)
    normal = np.float32(2**0.5) * lax.erf_inv(jnp.maximum(2 * u - 1, 2**-24 - 1))
    boosted = shape < 1
    d = jnp.where(boosted, shape + 2 / 3, shape - 1 / 3)
    t = normal * lax.rsqrt(9 * d)
    # The published test, rearranged so that nothing cancels at large shapes.
    exponential = -jnp.log(v)
    slack = d * (3 * log1p_remainder(t)) + exponential
    # An exponential's excess over a bound is a new exponential, which takes Gam(a + 1) to Gam(a).
    log_boost = jnp.where(boosted, -slack / shape, 0)
    # In two halves, since the boost alone can underflow where the draw does not.
    half_boost = jnp.exp(log_boost / 2)
    # d (1 + t)³. At large shapes t is tiny, and 1 + t would drop most of its digits.
    cubed = jnp.where(t > -0.25, d + d * (t * (3 + t * (3 + t))), d * (1 + t) ** 3)
    draw = jnp.where((t > -1) & (slack > 0), cubed * half_boost * half_boost, _REJECTED)
    # Under the paper's priors most shapes are 1, and so need no retry.
    draw = jnp.where(shape == 1, exponential, draw)
    limit = jnp.where(shape >= 0, shape, jnp.nan)
    return stream, jnp.where((shape > 0) & (shape < jnp.inf), draw, limit)


def _retry_all(
    stream: Stream, shape: Float32[Array, " n"], tolerated: int
) -> tuple[Stream, Float32[Array, " n"]]:
    """Propose for every element until no more than ``tolerated`` are still rejected."""

    def retry(state: tuple[Stream, Array]) -> tuple[Stream, Array]:
        stream, draws = state
        stream, proposal = _propose(stream, shape)
        return stream, jnp.where(draws == _REJECTED, proposal, draws)

    start = stream, jnp.full_like(shape, _REJECTED)
    return lax.while_loop(lambda state: (state[1] == _REJECTED).sum() > tolerated, retry, start)


def _retry_rejected(
    stream: Stream, shape: Float32[Array, " n"], draws: Float32[Array, " n"]
) -> Float32[Array, " n"]:
    """Each round retries one element of every group, which spares compacting the rejected."""
    rejected = jnp.pad(draws == _REJECTED, (0, -shape.size % _GROUP)).reshape(-1, _GROUP)
    bits = rejected.astype(jnp.uint32) << lax.iota(jnp.uint32, _GROUP)
    first = _GROUP * lax.iota(jnp.int32, len(rejected))

    def retry(state: tuple[Stream, Array, Array]) -> tuple[Stream, Array, Array]:
        stream, draws, pending = state
        lowest = pending & -pending
        member = lax.population_count(lowest - 1).astype(jnp.int32)
        index = jnp.where(pending > 0, first + member, shape.size)
        stream, proposal = _propose(stream, shape.at[index].get(mode="clip"))
        draws = draws.at[index].set(proposal, mode="drop")
        # Read back, since XLA may compute the proposal twice and round the copies differently.
        again = draws.at[index].get(mode="clip") == _REJECTED
        return stream, draws, jnp.where(again, pending, pending ^ lowest)

    start = stream, draws, bits.sum(axis=1, dtype=jnp.uint32)
    return lax.while_loop(lambda state: state[2].any(), retry, start)[1]
