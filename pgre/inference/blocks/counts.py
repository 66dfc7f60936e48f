"""The latent counts behind the links, and their split over communities and memory."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.inference.kernels.interface import Kernel, Rates
from pgre.inference.observations import Observations
from pgre.inference.state import State


class Counts(NamedTuple):
    """All that the other blocks need of the links. Each part is a sum over them."""

    by_subject: Int32[Array, "N K"]
    by_object: Int32[Array, "N K"]
    by_step: Int32[Array, "T R K"]
    by_feature: Int32[Array, "R 2 R D"]
    memory_by_step: Int32[Array, " T"]
    # Σ log(p / (1 - p)) over the links, under the state that the counts were drawn from.
    log_odds: Float32[Array, ""]


def sample_counts(
    kernel: Kernel,
    key: PRNGKeyArray,
    state: State,
    observations: Observations,
    link_axis: str | None,
) -> Counts:
    """Draw count ~ Poisson(rate) given count > 0 for each link, and split it by the rate's terms.

    Under a ``link_axis`` each device holds some of the links, and all get the sums.
    """
    links, history, _ = observations
    weight = state.memory_weight
    rates = Rates(
        state.subject_loading,
        state.object_loading,
        state.community_weight,
        None if history is None else weight.reshape(-1, weight.shape[-1]),
        state.step_scale,
    )
    if link_axis is not None:
        key = jax.random.fold_in(key, jax.lax.axis_index(link_axis))
    drawn = kernel.allocate(key, links, history, rates)
    by_slot = jnp.zeros(0, jnp.int32) if drawn.by_slot is None else drawn.by_slot
    log_odds = drawn.rate + jnp.log(-jnp.expm1(-drawn.rate))
    counts = Counts(
        drawn.by_subject,
        drawn.by_object,
        drawn.by_step,
        by_slot.reshape(weight.shape),
        drawn.memory_by_step,
        jnp.where(links.present, log_odds, 0).sum(),
    )
    return counts if link_axis is None else jax.lax.psum(counts, link_axis)
