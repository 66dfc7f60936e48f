"""Sums of the Poisson rate over all cells, linked or not, without visiting any."""

import jax.numpy as jnp
from jaxtyping import Array, Float32

from pgre.inference.observations import Observations
from pgre.inference.state import State


def sum_of_others(loading: Float32[Array, "N K"]) -> Float32[Array, "N K"]:
    """Sum the loadings of every entity but each one, since self-links are outside the model."""
    total = loading.sum(axis=0)
    # Subtracting an entity that holds most of the total would cancel, so add the rest up instead.
    dominant = loading > 0.75 * total
    rest = jnp.where(dominant, 0, loading).sum(axis=0)
    return jnp.where(dominant, rest, total - loading)


def community_sizes(state: State) -> Float32[Array, " K"]:
    """Give s_k = Σ_{i ≠ j} φ_ik ψ_jk."""
    return (state.subject_loading * sum_of_others(state.object_loading)).sum(axis=0)


def unscaled_step_rates(
    state: State, sizes: Float32[Array, " K"], observations: Observations
) -> Float32[Array, " T"]:
    """Sum each step's rates, leaving out the step's own scale."""
    total = (state.community_weight.sum(axis=1) * sizes).sum(axis=1)
    if observations.memory_exposure is None:
        return total
    remembered = observations.memory_exposure * state.memory_weight.sum(axis=0)
    return total + remembered.sum(axis=(1, 2, 3))
