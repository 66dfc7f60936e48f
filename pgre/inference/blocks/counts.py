"""The latent counts behind the links, and their split over communities and memory."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.inference.observations import Observations
from pgre.inference.state import State
from pgre.sampling.kernels.interface import Allocation, Kernel, Rates

# Sorting moves every loading and its count, which pays only where far more links are weighed.
_FEWEST_COMMUNITIES_SORTED = 65
_LINKS_AN_ENTITY = 64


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
    if worth_sorting(len(links.step), *state.subject_loading.shape):
        drawn = _allocate_sorted(kernel, key, observations, rates)
    else:
        drawn = kernel.allocate(key, links, history, rates)
    by_slot = jnp.zeros(0, jnp.int32) if drawn.by_slot is None else drawn.by_slot
    counts = Counts(
        drawn.by_subject,
        drawn.by_object,
        drawn.by_step,
        by_slot.reshape(weight.shape),
        drawn.memory_by_step,
        jnp.where(links.present, _log_odds(drawn.rate), 0).sum(),
    )
    return counts if link_axis is None else jax.lax.psum(counts, link_axis)


def worth_sorting(links: int, entities: int, communities: int) -> bool:
    return communities >= _FEWEST_COMMUNITIES_SORTED and links >= _LINKS_AN_ENTITY * entities


def _allocate_sorted(
    kernel: Kernel, key: PRNGKeyArray, observations: Observations, rates: Rates
) -> Allocation:
    """Allocate with the liveliest communities first, since kernels skip trailing weights of 0.

    Under the paper's priors, over nine weights in ten are 0. The order changes no probability.
    """
    order = jnp.argsort(-(rates.community_weight != 0).sum(axis=(0, 1)))
    back = jnp.argsort(order)
    rates = rates._replace(
        subject_loading=_columns(rates.subject_loading, order),
        object_loading=_columns(rates.object_loading, order),
        community_weight=_columns(rates.community_weight, order),
    )
    drawn = kernel.allocate(key, observations.links, observations.history, rates)
    return drawn._replace(
        by_subject=_columns(drawn.by_subject, back),
        by_object=_columns(drawn.by_object, back),
        by_step=_columns(drawn.by_step, back),
    )


def _columns(table: Array, order: Int32[Array, " K"]) -> Array:
    return table.at[..., order].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _log_odds(rate: Float32[Array, " L"]) -> Float32[Array, " L"]:
    """Give log(exp(rate) - 1), without XLA's expm1, which would take a tenth of the sweep."""
    series = rate * (1 - rate * (1 / 2 - rate * (1 / 6 - rate / 24)))
    return rate + jnp.log(jnp.where(rate < 0.06, series, 1 - jnp.exp(-rate)))
