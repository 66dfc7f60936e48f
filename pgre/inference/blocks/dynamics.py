"""The chain in time, in the order that leaves the posterior invariant.

The tables are drawn with δ integrated out, and ν and ξ with Π integrated out, so Π and then δ
have to be drawn after them.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float32, Int32, PRNGKeyArray

from pgre.inference.blocks import mass_prior, rescale, transitions, weights
from pgre.inference.state import State
from pgre.models.settings import Gamma, Model
from pgre.sampling.draws import log_gamma
from pgre.sampling.kernels.interface import Kernel


def sample_dynamics(
    kernel: Kernel,
    key: PRNGKeyArray,
    model: Model,
    state: State,
    counts: Int32[Array, "T R K"],
    exposure: Float32[Array, "T K"],
    move_scales: Bool[Array, ""] | bool,
) -> tuple[State, Float32[Array, "T K"]]:
    """Pass the counts backward, move the scales, draw ξ, ν, Π, γ0 and β, and draw δ forward.

    The moves change the exposure, which is returned with the state.
    """
    keys = jax.random.split(key, 6)
    tables = weights.sample_tables(
        kernel, keys[0], counts, state.community_weight, *_chain_prior(model, state)
    )
    totals = counts.sum(axis=1), tables.handed_back
    state, exposure = rescale.rescale(kernel, keys[1], model, state, exposure, *totals, move_scales)
    future = weights.future_exposure(exposure, model.weight_rate)
    state = _sample_relations(kernel, keys[2], model, state, tables, future[0].mean())

    log_mass, total_mass = state.log_relation_mass, state.total_mass
    if isinstance(model.total_mass, Gamma):
        total_mass = mass_prior.sample_total_mass(
            kernel, keys[3], total_mass, log_mass, model.total_mass, model.mass_rate
        )
    mass_rate = mass_prior.sample_mass_rate(kernel, keys[4], total_mass, log_mass, model.mass_rate)
    rate, prior = model.weight_rate + exposure + future[1:], _chain_prior(model, state)
    weight = weights.sample_weights(kernel, keys[5], tables.customers, rate, *prior)
    state = state._replace(total_mass=total_mass, mass_rate=mass_rate, community_weight=weight)
    return state, exposure


def _chain_prior(model: Model, state: State) -> tuple[Array | None, Float32[Array, "R 1"]]:
    """Give Π, or ``None`` for the identity, and the first step's shapes ν / K."""
    first_shape = jnp.exp(state.log_relation_mass)[:, None] / model.communities
    return state.transition if model.transitions else None, first_shape


def _sample_relations(
    kernel: Kernel,
    key: PRNGKeyArray,
    model: Model,
    state: State,
    tables: weights.Tables,
    first_exposure: Float32[Array, ""],
) -> State:
    """Draw ξ, ν and Π. The first step's tables of relation r are Poisson(ν_r · mean_k ζ_1k)."""
    keys = jax.random.split(key, 4)
    log_mass = state.log_relation_mass
    shape = state.total_mass / len(log_mass) + tables.first_step
    rate = state.mass_rate + first_exposure
    if not model.has_persistence:
        state = state._replace(log_relation_mass=log_gamma(kernel, keys[0], shape) - jnp.log(rate))
        if model.transitions and model.transition_prior is not None:
            stay, spread = model.transition_prior
            log_prior = jnp.log(stay * jnp.eye(len(shape), dtype=jnp.float32) + spread / len(shape))
            drawn = transitions.sample_transition(kernel, keys[3], tables.flows, log_prior)
            state = state._replace(transition=drawn)
        return state
    log_prior = transitions.log_concentration(log_mass, state.log_persistence)
    evidence = transitions.sample_flow_evidence(kernel, keys[0], tables.flows, log_prior)
    log_persistence = transitions.sample_log_persistence(
        kernel, keys[1], evidence, log_mass, model.persistence
    )
    log_mass = transitions.sample_log_masses(
        kernel, keys[2], evidence, log_mass, log_persistence, shape, rate
    )
    log_prior = transitions.log_concentration(log_mass, log_persistence)
    return state._replace(
        log_relation_mass=log_mass,
        log_persistence=log_persistence,
        transition=transitions.sample_transition(kernel, keys[3], tables.flows, log_prior),
    )
