"""The memory weights (w), and the mean that a relation's weights on other relations share."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.models.memory import own_sources
from pgre.models.settings import Model
from pgre.sampling.draws import metropolis
from pgre.sampling.kernels.interface import Kernel


def sample_memory(
    kernel: Kernel,
    key: PRNGKeyArray,
    model: Model,
    cross_mean: Float32[Array, "R D"],
    counts: Int32[Array, "R 2 R D"],
    exposure: Float32[Array, "2 R D"],
) -> tuple[Float32[Array, "R 2 R D"], Float32[Array, "R D"]]:
    """Move the shared means with the weights integrated out, then draw the weights.

    With w ~ Gam(α, α / mean) the counts are negative binomial, in proportion to
    (mean · exposure)^counts / (α + mean · exposure)^(α + counts), and
    w ~ Gam(α + counts, α / mean + exposure).
    """
    mean_key, weight_key = jax.random.split(key)
    shape, prior = model.memory_shape, model.cross_memory_mean
    own = own_sources(len(counts))
    cross_counts = jnp.where(own, 0, counts)
    odds = jnp.where(own, 0, cross_mean[:, None, None] * exposure / shape)

    def log_density(shift: Array) -> Array:
        # Written as a change from the present value, so that large counts do not cancel.
        grown, shrunk = jnp.expm1(shift)[:, None, None], jnp.expm1(-shift)[:, None, None]
        change = shape * jnp.log1p(grown * odds / (1 + odds))
        change += cross_counts * jnp.log1p(shrunk / (1 + odds))
        log_prior = prior.shape * shift - prior.rate * cross_mean * jnp.exp(shift)
        return log_prior - change.sum(axis=(1, 2))

    used = (cross_counts > 0).sum(axis=(1, 2)).astype(jnp.float32)
    width = 1.5 * jax.lax.rsqrt(prior.shape + 2 * shape * used)
    cross_mean *= jnp.exp(metropolis(kernel, mean_key, log_density, width, steps=1))

    mean = jnp.where(own, model.own_memory_mean, cross_mean[:, None, None])
    draw = kernel.gamma(weight_key, shape + counts.astype(jnp.float32))
    return draw * mean / (shape + mean * exposure), cross_mean
