"""Each step's scale (ρ), which takes up swings in the total volume of links."""

import jax.numpy as jnp
from jaxtyping import Array, Float32, PRNGKeyArray

from pgre.inference.blocks.counts import Counts
from pgre.models.settings import Gamma
from pgre.sampling.kernels.interface import Kernel


def sample_step_scales(
    kernel: Kernel, key: PRNGKeyArray, prior: Gamma, counts: Counts, rates: Float32[Array, " T"]
) -> Float32[Array, " T"]:
    """Draw ρ_t ~ Gam(prior + the step's counts, prior + the step's unscaled rates)."""
    total = counts.by_step.sum(axis=1).sum(axis=1, dtype=jnp.float32) + counts.memory_by_step
    return kernel.gamma(key, prior.shape + total) / (prior.rate + rates)
