"""Blocks for the weights of covariates, w ~ Gam(α, α / mean), where several share a mean."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pgre.models.settings import Gamma
from pgre.sampling.conditionals import Gam, State, Walk, gamma_change
from pgre.terms.interface import Given


def exposure(given: Given, state: State, term: str) -> Array:
    """Sum a term's covariates over the cells of all steps, each step at its scale."""
    scale = state["step_scale"] * given.data.risk.share
    return jnp.tensordot(scale, given.data.by_step[term], 1, precision="highest")


def shared_mean(
    name: str,
    mean: Array,
    prior: Gamma,
    shape: Any,
    counts: Array,
    exposure: Array,
    spread: Callable[[Array], Array],
    gather: Callable[[Array], Array],
) -> Walk:
    """Move the means with the weights integrated out, which makes the counts negative binomial:

    (mean · exposure)^counts / (α + mean · exposure)^(α + counts).
    ``spread`` takes a mean to its weights, and ``gather`` sums over them.
    """
    odds = spread(mean) * exposure / shape
    likely, lesser = odds > 1, jnp.minimum(odds, 1) / (1 + odds)

    def log_density(shift: Array) -> Array:
        # A change from the present value, in whichever of two forms large counts do not cancel.
        growth = jnp.where(likely, spread(jnp.expm1(-shift)), spread(jnp.expm1(shift)))
        change = (shape + counts) * jnp.log1p(growth * lesser)
        change += jnp.where(likely, shape, -counts) * spread(shift)
        return gamma_change(shift, prior.shape, prior.rate * mean) - gather(change)

    width = 1.5 * jax.lax.rsqrt(prior.shape + 2 * shape * gather(counts > 0))
    return Walk(lambda shift: {name: mean * jnp.exp(shift)}, log_density, width)


def weights(name: str, mean: Array, shape: Any, counts: Array, exposure: Array) -> Gam:
    """w ~ Gam(α + counts, α / mean + exposure)"""
    return Gam(name, shape + counts, shape / mean + exposure)
