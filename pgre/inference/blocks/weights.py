"""The community weights (δ): counts filtered backward in time, weights drawn forward."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.sampling.kernels.interface import Kernel


class Tables(NamedTuple):
    """What the backward pass leaves, once the weights are integrated out."""

    # Each step's own counts, plus those handed back from the step after it.
    customers: Int32[Array, "T R K"]
    handed_back: Int32[Array, "T K"]
    # Tables by target and source relation, over all steps but the first.
    flows: Int32[Array, "R R"]
    first_step: Int32[Array, " R"]


def inflow(transition: Float32[Array, "R R"], weight: Float32[Array, "R K"]) -> Array:
    """Give the next step's shapes, Π δ, in full precision on any device."""
    return jnp.matmul(transition, weight, precision="highest")


def future_exposure(exposure: Float32[Array, "T K"], weight_rate: float) -> Float32[Array, "T+1 K"]:
    """Run ζ_t = log(1 + (exposure_t + ζ_{t+1}) / τ) back from ζ = 0 after the last step."""

    def step(later: Array, own: Array) -> tuple[Array, Array]:
        return jnp.log1p((own + later) / weight_rate), later

    first, later = jax.lax.scan(step, jnp.zeros_like(exposure[0]), exposure, reverse=True)
    return jnp.concatenate([first[None], later])


def sample_tables(
    kernel: Kernel,
    key: PRNGKeyArray,
    counts: Int32[Array, "T R K"],
    weight: Float32[Array, "T R K"],
    transition: Float32[Array, "R R"] | None,
    first_shape: Float32[Array, "R 1"],
) -> Tables:
    """Pass the counts back from the last step. A transition of ``None`` is the identity.

    tables_t ~ CRT(counts_t + handed_back_t, Π δ_{t-1}), and each table of relation r goes to the
    source r' with probability in proportion to π[r, r'] δ[t-1, r'].
    """
    n_steps, n_relations, _ = counts.shape
    keys = jax.random.split(key, (n_steps, 2))

    def step(carry: tuple[Array, Array], now: Array) -> tuple[tuple[Array, Array], Array]:
        # The counts are added to in place, since a copy of every step costs more than the draws.
        customers, flows = carry
        previous = weight[now - 1]
        if transition is None:
            handed = kernel.crt(keys[now, 0], customers[now], previous)
        else:
            tables = kernel.crt(keys[now, 0], customers[now], inflow(transition, previous))
            handed, step_flows = kernel.split_tables(keys[now, 1], tables, transition, previous)
            flows += step_flows
        customers = customers.at[now - 1].set(customers[now - 1] + handed)
        return (customers, flows), handed.sum(axis=0)

    start = counts, jnp.zeros((n_relations, n_relations), jnp.int32)
    (customers, flows), handed = jax.lax.scan(step, start, jnp.arange(1, n_steps), reverse=True)
    first_step = kernel.crt(keys[0, 0], customers[0], first_shape).sum(axis=1)
    return Tables(customers, jnp.pad(handed, ((0, 1), (0, 0))), flows, first_step)


def sample_weights(
    kernel: Kernel,
    key: PRNGKeyArray,
    customers: Int32[Array, "T R K"],
    rate: Float32[Array, "T K"],
    transition: Float32[Array, "R R"] | None,
    first_shape: Float32[Array, "R 1"],
) -> Float32[Array, "T R K"]:
    """Draw δ_t ~ Gam(Π δ_{t-1} + counts_t + handed_back_t, τ + exposure_t + ζ_{t+1}) in turn."""

    def step(prior_shape: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        step_key, step_customers, step_rate = inputs
        weight = kernel.gamma(step_key, prior_shape + step_customers) / step_rate
        return weight if transition is None else inflow(transition, weight), weight

    keys = jax.random.split(key, len(customers))
    start = jnp.broadcast_to(first_shape, customers.shape[1:])
    return jax.lax.scan(step, start, (keys, customers, rate))[1]
