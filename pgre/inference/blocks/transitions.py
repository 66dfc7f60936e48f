"""The transition matrix (Π), and the persistence (ξ) and relation masses (ν) of its prior.

Column r' has the prior Dir(A[:, r']), with A[r, r'] = ν_r ν_r' and A[r, r] = ξ ν_r.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.nn import logsumexp
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.models.settings import Gamma
from pgre.sampling.draws import dirichlet_columns, log_beta_exposure, log_gamma
from pgre.sampling.kernels.interface import Kernel


class FlowEvidence(NamedTuple):
    """The flows with Π integrated out: tables[r, r'] ~ Poisson(A[r, r'] · exposure[r'])."""

    tables: Int32[Array, "R R"]
    log_exposure: Float32[Array, " R"]


def log_concentration(log_mass: Float32[Array, " R"], log_persistence: Array) -> Array:
    """Give log A."""
    diagonal = jnp.eye(len(log_mass), dtype=bool)
    return jnp.where(diagonal, log_persistence, log_mass[:, None]) + log_mass


def sample_flow_evidence(
    kernel: Kernel,
    key: PRNGKeyArray,
    flows: Int32[Array, "R R"],
    log_prior: Float32[Array, "R R"],
) -> FlowEvidence:
    """Draw tables ~ CRT(flows, A), and exposure = -log(1 - q) for q ~ Beta(Σ_r flows, Σ_r A)."""
    tables_key, exposure_key = jax.random.split(key)
    totals = flows.sum(axis=0), logsumexp(log_prior, axis=0)
    return FlowEvidence(
        kernel.crt(tables_key, flows, jnp.exp(log_prior)),
        log_beta_exposure(kernel, exposure_key, *totals),
    )


def sample_log_persistence(
    kernel: Kernel, key: PRNGKeyArray, evidence: FlowEvidence, log_mass: Array, prior: Gamma
) -> Float32[Array, ""]:
    """Draw ξ ~ Gam(prior + Σ_r tables[r, r], prior + Σ_r ν_r exposure_r)."""
    shape = prior.shape + jnp.trace(evidence.tables).astype(jnp.float32)
    rate = prior.rate + jnp.exp(log_mass + evidence.log_exposure).sum()
    return log_gamma(kernel, key, shape) - jnp.log(rate)


def sample_log_masses(
    kernel: Kernel,
    key: PRNGKeyArray,
    evidence: FlowEvidence,
    log_mass: Float32[Array, " R"],
    log_persistence: Float32[Array, ""],
    shape: Float32[Array, " R"],
    rate: Float32[Array, ""],
) -> Float32[Array, " R"]:
    """Draw each ν_r in turn, since its rate holds the others.

    ν_r ~ Gam(shape_r + the tables in row or column r,
              rate + ξ exposure_r + Σ_{r' ≠ r} ν_r' (exposure_r + exposure_r'))
    """
    tables, log_exposure = evidence
    touching = tables.sum(axis=0) + tables.sum(axis=1) - jnp.diagonal(tables)
    log_draws = log_gamma(kernel, key, shape + touching.astype(jnp.float32))
    log_own = jnp.logaddexp(jnp.log(rate), log_persistence + log_exposure)
    log_shared = jnp.logaddexp(log_exposure[:, None], log_exposure)

    def draw(relation: Array, current: Array) -> Array:
        is_self = jnp.arange(len(current)) == relation
        log_rate = logsumexp(jnp.where(is_self, log_own, current + log_shared[relation]))
        return jnp.where(is_self, log_draws - log_rate, current)

    return jax.lax.fori_loop(0, len(log_mass), draw, log_mass)


def sample_transition(
    kernel: Kernel, key: PRNGKeyArray, flows: Int32[Array, "R R"], log_prior: Float32[Array, "R R"]
) -> Float32[Array, "R R"]:
    """Draw each column of Π from Dir(A + flows)."""
    log_flows = jnp.log(flows.astype(jnp.float32))
    return dirichlet_columns(kernel, key, jnp.logaddexp(log_prior, log_flows))
