"""Zero-truncated Poisson draws. JAX's own Poisson loses its acceptance test to rounding."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float32, Int32

from pgre.sampling.kernels.portable.series import log1p_remainder
from pgre.sampling.kernels.portable.stream import Stream, uniform_pairs

# A count at this rate is thousands of standard deviations short of overflowing int32.
LARGEST_RATE = 2e9

_REJECTION_RATE = 10


def positive_poisson(
    stream: Stream, rate: Float32[Array, " n"]
) -> tuple[Stream, Int32[Array, " n"]]:
    """Draw Poisson counts given that they are not 0; 0 for a rate outside (0, LARGEST_RATE]."""
    stream, small = _count_arrivals(stream, rate, (rate > 0) & (rate < _REJECTION_RATE))
    stream, large = _reject(stream, rate, (rate >= _REJECTION_RATE) & (rate <= LARGEST_RATE))
    return stream, small + large


def _count_arrivals(
    stream: Stream, rate: Float32[Array, " n"], wanted: Bool[Array, " n"]
) -> tuple[Stream, Int32[Array, " n"]]:
    """Run a unit Poisson process for a time ``rate``, with its first arrival drawn inside it.

    The time left is held as its exponential, so that a wait is a product and needs no logarithm.
    Once it has run out, minus the count takes its place: XLA would draw again for a second array.
    """
    growth = jnp.expm1(rate)

    def arrive(state: tuple[Stream, Array, Array]) -> tuple[Stream, Array, Array]:
        stream, count, left = state
        # A generator mostly waits for its own last result, so two take little longer than one.
        stream, first, second = uniform_pairs(stream, rate.size)
        stream, third, fourth = uniform_pairs(stream, rate.size)
        for number, u in enumerate((first, second, third, fourth)):
            later = left * u if number else jnp.where(count == 0, 1 + u * growth, left * u)
            ended = -jnp.maximum(count + number, 1)
            left = jnp.where(left > 1, jnp.where(later > 1, later, ended), left)
        return stream, count + 4, left

    start = stream, jnp.float32(0), jnp.where(wanted, jnp.float32(jnp.inf), 0)
    stream, _, left = lax.while_loop(lambda state: (state[2] > 1).any(), arrive, start)
    return stream, -left.astype(jnp.int32)


def _reject(
    stream: Stream, rate: Float32[Array, " n"], wanted: Bool[Array, " n"]
) -> tuple[Stream, Int32[Array, " n"]]:
    """Hörmann's (1993) transformed rejection, PTRS, whose letters and constants are kept."""

    def attempt(state: tuple[Stream, Array]) -> tuple[Stream, Array]:
        stream, count = state
        stream, u, v = uniform_pairs(stream, rate.size)
        b = 0.931 + 2.53 * jnp.sqrt(rate)
        a = -0.059 + 0.02483 * b
        u_s = jnp.minimum(u, 1 - u)
        # Kept as an offset from the rate's whole part, since float32 skips integers past 2²⁴.
        whole = jnp.floor(rate)
        offset = jnp.floor((2 * a / u_s + b) * (u - 0.5) + (rate - whole) + 0.43)
        log_hat = jnp.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / u_s**2 + b))
        k = whole + offset
        accept = (k > 0) & (log_hat <= _log_mass(k, offset - (rate - whole), rate))
        proposal = whole.astype(jnp.int32) + offset.astype(jnp.int32)
        return stream, jnp.where((count < 0) & accept, proposal, count)

    start = stream, -wanted.astype(jnp.int32)
    return lax.while_loop(lambda state: (state[1] < 0).any(), attempt, start)


def _log_mass(
    k: Float32[Array, " n"], excess: Float32[Array, " n"], rate: Float32[Array, " n"]
) -> Float32[Array, " n"]:
    """log Poisson(k; rate) for k = rate + excess ≥ 1, by Stirling's series."""
    t = excess / rate
    near = rate * t**2 * (1 / 2 - t * (1 / 6 - t / 3)) + k * log1p_remainder(t)
    deviance = jnp.where(jnp.abs(t) < 0.25, near, k * jnp.log(k / rate) - excess)
    stirling = (1 / 12 - (1 / 360 - 1 / (1260 * k**2)) / k**2) / k
    stirling = jnp.where(k == 1, 0.08106147, jnp.where(k == 2, 0.04134070, stirling))
    return -deviance - stirling - jnp.log(2 * jnp.pi * k) / 2
