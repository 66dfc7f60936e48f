"""The part of a logarithm that float32 would lose to cancellation."""

import jax.numpy as jnp
from jaxtyping import Array, Float32


def log1p_remainder(t: Float32[Array, " n"]) -> Float32[Array, " n"]:
    """log(1 + t) - t + t²/2 - t³/3."""
    series = jnp.zeros_like(t)
    for power in range(13, 3, -1):
        series = 1 / power - t * series
    direct = jnp.log(1 + t) - t * (1 - t * (1 / 2 - t / 3))
    return jnp.where(jnp.abs(t) < 0.25, -(t**4) * series, direct)
