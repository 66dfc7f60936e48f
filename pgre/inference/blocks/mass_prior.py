"""The prior of the relation masses, ν_r ~ Gam(γ0 / R, β): its total (γ0) and its rate (β)."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float32, PRNGKeyArray

from pgre.models.settings import Gamma
from pgre.sampling.draws import metropolis
from pgre.sampling.kernels.interface import Kernel


def sample_total_mass(
    kernel: Kernel,
    key: PRNGKeyArray,
    total_mass: Float32[Array, ""],
    log_mass: Float32[Array, " R"],
    prior: Gamma,
    rate_prior: Gamma,
) -> Float32[Array, ""]:
    """Move log γ0 by Metropolis steps with β integrated out, so β must be drawn next."""
    n_relations = len(log_mass)
    log_rate = jnp.log(rate_prior.rate + jnp.exp(log_mass).sum())
    slope = log_mass.mean() - log_rate - prior.rate

    def log_density(shift: Array) -> Array:
        total = total_mass * jnp.exp(shift)
        normaliser = gammaln(rate_prior.shape + total) - n_relations * gammaln(total / n_relations)
        return prior.shape * shift + slope * total + normaliser

    width = jnp.float32(2 / (prior.shape + n_relations / 2) ** 0.5)
    return total_mass * jnp.exp(metropolis(kernel, key, log_density, width, steps=4))


def sample_mass_rate(
    kernel: Kernel, key: PRNGKeyArray, total_mass: Array, log_mass: Array, prior: Gamma
) -> Float32[Array, ""]:
    """Draw β ~ Gam(prior + γ0, prior + Σ ν)."""
    return kernel.gamma(key, prior.shape + total_mass) / (prior.rate + jnp.exp(log_mass).sum())
