"""The generative model in NumPyro. It shares no sampling code with the Gibbs sampler.

It holds every cell of every step, so it is for small graphs.
"""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from numpyro.contrib.control_flow import scan

from pgre.models.memory import EMPTY_PAST, own_sources
from pgre.models.settings import Gamma, Model, resolve_model

# Log odds at which a link is never drawn, and yet the log density has a gradient.
_NEVER = -1e4


def numpyro_model(
    model: str | Model, entities: int, relations: int, steps: int, links: ArrayLike | None = None
) -> None:
    """Declare the model, for ``Predictive``, ``log_density``, NUTS and the rest of NumPyro.

    ``links`` is 0 or 1 by step, relation, subject and object, as ``Graph.to_dense`` gives it.
    """
    model = resolve_model(model)
    N, R, T, K = entities, relations, steps, model.communities

    b = _fixed_or_drawn("loading_scale", model.loading_scale)
    phi = _loadings("subject", model.subject_shape, model.subject_rate, b, (N, K))
    psi = _loadings("object", model.object_shape, model.object_rate, b, (N, K))

    gamma0 = _fixed_or_drawn("total_mass", model.total_mass)
    beta = _gamma("mass_rate", *model.mass_rate)
    nu = _gamma("relation_mass", gamma0 / R, beta, (R,))
    pi = _transition(model, nu) if model.transitions else jnp.eye(R)
    rho = _fixed_or_drawn("step_scale", model.step_scale, (T,))

    w = _memory_weights(model, R) if model.traces else jnp.zeros((R, 2, R, 0))
    decay, power = np.array(model.traces).reshape(-1, 2).T

    def step(past: tuple[Array, ...], now: tuple[Array, Array | None]) -> tuple[tuple, None]:
        shape, decayed_count, decayed_steps = past
        scale, observed = now
        delta = _gamma("community_weight", shape, model.weight_rate, (R, K))
        trace = (decayed_count / decayed_steps) ** power
        rate = scale * (
            jnp.einsum("rk,ik,jk->rij", delta, phi, psi)
            + jnp.einsum("rsd,sijd->rij", w[:, 0], trace)
            + jnp.einsum("rsd,sjid->rij", w[:, 1], trace)
        )
        y = numpyro.sample("links", _at_least_one_event(rate), obs=observed)
        return (pi @ delta, decay * decayed_count + y[..., None], decay * decayed_steps + 1), None

    first_shape = jnp.broadcast_to(nu[:, None] / K, (R, K))
    empty_steps = jnp.asarray((decay ** np.arange(EMPTY_PAST)[:, None]).sum(axis=0))
    start = first_shape, jnp.zeros((R, N, N, len(decay))), empty_steps
    scan(step, start, (rho, None if links is None else jnp.asarray(links)))


def _gamma(name: str, shape: ArrayLike, rate: ArrayLike, size: tuple[int, ...] = ()) -> Array:
    return jnp.asarray(numpyro.sample(name, dist.Gamma(shape, rate).expand(size).to_event()))


def _fixed_or_drawn(name: str, setting: float | Gamma, size: tuple[int, ...] = ()) -> Array:
    return _gamma(name, *setting, size) if isinstance(setting, Gamma) else jnp.full(size, setting)


def _loadings(
    side: str, shape: float | Gamma, rate: Gamma, b: Array, size: tuple[int, int]
) -> Float[Array, "N K"]:
    a = _fixed_or_drawn(f"{side}_shape", shape)
    c = _gamma(f"{side}_rate", rate.shape, rate.rate * b, size[:1])
    return _gamma(f"{side}_loading", a, c[:, None], size)


def _transition(model: Model, nu: Float[Array, " R"]) -> Float[Array, "R R"]:
    diagonal = jnp.eye(len(nu))
    if model.transition_prior is None:
        xi = _gamma("persistence", *model.persistence)
        concentration = nu[:, None] * jnp.where(diagonal, xi, nu)
    else:
        stay, spread = model.transition_prior
        concentration = stay * diagonal + spread / len(nu)
    # A Dirichlet's last axis sums to 1, and in Π it is the columns that do.
    columns = numpyro.sample("transition_columns", dist.Dirichlet(concentration).to_event())
    return jnp.asarray(numpyro.deterministic("transition", jnp.transpose(columns)))


def _memory_weights(model: Model, R: int) -> Float[Array, "R 2 R D"]:
    D, alpha = len(model.traces), model.memory_shape
    cross_mean = _gamma("cross_memory_mean", *model.cross_memory_mean, (R, D))
    mean = jnp.where(own_sources(R), model.own_memory_mean, cross_mean[:, None, None])
    return _gamma("memory_weight", alpha, alpha / mean, (R, 2, R, D))


def _at_least_one_event(rate: Float[Array, "R N N"]) -> dist.Distribution:
    """A link is Bernoulli(1 - exp(-rate)), and a self-link is impossible."""
    possible = (rate > 0) & ~jnp.eye(rate.shape[-1], dtype=bool)
    rate = jnp.where(possible, rate, 1)
    log_odds = jnp.where(possible, rate + jnp.log(-jnp.expm1(-rate)), _NEVER)
    return dist.Bernoulli(logits=log_odds).to_event()
