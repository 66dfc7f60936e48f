"""The cheap quantities that every draw keeps."""

import jax.numpy as jnp
from jaxtyping import Array

from pgre.inference.blocks.counts import Counts
from pgre.inference.exposure import community_sizes, unscaled_step_rates
from pgre.inference.observations import Observations
from pgre.inference.state import State
from pgre.models.settings import Gamma, Model

Monitors = dict[str, Array]

# With more relations than this, all of Π is kept only in snapshots.
_MOST_RELATIONS_IN_FULL = 32


def watched_step(n_steps: int) -> int:
    """Choose the step whose normalised community weights are kept, for the first relation."""
    return n_steps // 2


def monitor(model: Model, state: State, counts: Counts, observations: Observations) -> Monitors:
    """Describe a state, given counts that were drawn from it."""
    rates = unscaled_step_rates(state, community_sizes(state), observations)
    total_rate = (state.step_scale * rates).sum()
    watched = state.community_weight[watched_step(len(rates)), 0]
    # Any other non-finite parameter shows in the rates, at the latest after one more sweep.
    finite = jnp.isfinite(state.transition.sum() + state.mass_rate + state.loading_scale)
    monitors = {
        "log_likelihood": jnp.where(finite, counts.log_odds - total_rate, jnp.nan),
        "active_communities": counts.by_step.sum(axis=1).any(axis=0).sum(dtype=jnp.int32),
        "total_rate": total_rate,
        "total_weight": state.community_weight.sum(axis=1).sum(),
        "weight_share": jnp.where(watched > 0, watched / watched.sum(), 0),
        "relation_mass": jnp.exp(state.log_relation_mass),
        "mass_rate": state.mass_rate,
    }
    if model.has_persistence:
        monitors["persistence"] = jnp.exp(state.log_persistence)
    if model.transitions:
        monitors["self_transition"] = jnp.diagonal(state.transition)
        if len(state.transition) <= _MOST_RELATIONS_IN_FULL:
            monitors["transition"] = state.transition
    for name in ("subject_shape", "object_shape", "total_mass", "loading_scale"):
        if isinstance(getattr(model, name), Gamma):
            monitors[name] = getattr(state, name)
    return monitors
