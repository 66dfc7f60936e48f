"""Mistakes that a sampler for this model invites, each planted by patching the product."""

import jax.numpy as jnp
from jax.nn import logsumexp
from pgre.inference.blocks import dynamics, loadings, rescale, transitions, weights

from pgre.inference import exposure, sweep
from pgre.sampling.draws import log_gamma


def printed_order(patch):
    """δ is drawn before ν, ξ and Π, whose conditionals had integrated it out."""
    chain_prior = dynamics._chain_prior

    def sample_dynamics(kernel, key, model, state, *rest):
        patch.setattr(dynamics, "_chain_prior", lambda *_: chain_prior(model, state))
        return dynamics.sample_dynamics(kernel, key, model, state, *rest)

    patch.setattr(sweep, "sample_dynamics", sample_dynamics)


def masses_all_at_once(patch):
    """Every ν_r is drawn given the old values of the others."""

    def sample_log_masses(kernel, key, evidence, log_mass, log_persistence, shape, rate):
        tables, log_exposure = evidence
        touching = tables.sum(axis=0) + tables.sum(axis=1) - jnp.diagonal(tables)
        own = jnp.logaddexp(jnp.log(rate), log_persistence + log_exposure)
        shared = log_mass + jnp.logaddexp(log_exposure[:, None], log_exposure)
        log_rate = logsumexp(jnp.where(jnp.eye(len(own)), own, shared), axis=1)
        return log_gamma(kernel, key, shape + touching) - log_rate

    patch.setattr(transitions, "sample_log_masses", sample_log_masses)


def transition_transposed(patch):
    patch.setattr(weights, "inflow", lambda transition, weight: transition.T @ weight)


def future_term_dropped(patch):
    """ζ_{t+1} is left out of ζ_t."""

    def future_exposure(exposure, weight_rate):
        return jnp.concatenate([jnp.log1p(exposure / weight_rate), jnp.zeros_like(exposure[:1])])

    for module in (weights, rescale):
        patch.setattr(module, "future_exposure", future_exposure)


def self_pairs_in_exposure(patch):
    for module in (exposure, loadings):
        patch.setattr(
            module, "sum_of_others", lambda loading: jnp.broadcast_to(loading.sum(0), loading.shape)
        )


def jacobian_dropped(patch):
    """The scale moves forget one power of the scale."""
    right = rescale._gamma
    patch.setattr(rescale, "_gamma", lambda shift, shape, rate: right(shift, shape - 1, rate))


FAULTS = [
    printed_order,
    masses_all_at_once,
    transition_transposed,
    future_term_dropped,
    self_pairs_in_exposure,
    jacobian_dropped,
]
