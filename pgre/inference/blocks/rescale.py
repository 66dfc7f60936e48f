"""Metropolis moves along the scales that the loadings, their rates and the weights trade.

One-at-a-time draws crawl along these ridges. Here the weights are integrated out given the
tables, so they follow at once when the forward pass draws them.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.lax import rsqrt
from jaxtyping import Array, Bool, Float32, Int32, PRNGKeyArray

from pgre.inference.blocks.weights import future_exposure
from pgre.inference.state import State
from pgre.models.settings import Gamma, Model
from pgre.sampling.draws import metropolis
from pgre.sampling.kernels.interface import Kernel

_STEPS = 3
# In standard deviations of the target, as far as the counts foretell them.
_WIDTH = 1.5


def rescale(
    kernel: Kernel,
    key: PRNGKeyArray,
    model: Model,
    state: State,
    exposure: Float32[Array, "T K"],
    counts: Int32[Array, "T K"],
    handed_back: Int32[Array, "T K"],
    moving: Bool[Array, ""] | bool,
) -> tuple[State, Float32[Array, "T K"]]:
    """Multiply groups of parameters by exp(shift), and give the exposure that results.

    Each log density is the shift's, and holds the Jacobian. Unless ``moving``, every shift is 0.
    """
    keys = jax.random.split(key, 4)
    n_entities = len(state.subject_rate)
    evidence = _evidence(model, state, exposure, counts, handed_back)
    tables = handed_back.sum(axis=0).astype(jnp.float32)

    def walk(move: int, log_density: Callable[[Array], Array], precision: Array) -> Array:
        width = jnp.where(moving, _WIDTH * rsqrt(1 + precision), 0)
        return metropolis(kernel, keys[move], log_density, width, _STEPS)

    # The prior of a community's column of loadings, as a gamma density of its scale.
    left, right = n_entities * state.subject_shape, n_entities * state.object_shape
    left_rate = jnp.matmul(state.subject_rate, state.subject_loading, precision="highest")
    right_rate = jnp.matmul(state.object_rate, state.object_loading, precision="highest")
    # A community's subjects and objects grow together.
    size = walk(
        0,
        lambda s: evidence(2 * s) + _gamma(s, left + right, left_rate + right_rate),
        left + right + 2 * tables,
    )
    # Its subjects grow as its objects shrink.
    tilt = walk(
        1,
        lambda s: (
            _gamma(s, left, left_rate * jnp.exp(size))
            + _gamma(-s, right, right_rate * jnp.exp(size))
        ),
        jnp.full_like(size, left + right),
    )

    # The prior of one side's rates, likewise.
    first, second = n_entities * model.subject_rate.shape, n_entities * model.object_rate.shape
    first_rate = state.loading_scale * model.subject_rate.rate * state.subject_rate.sum()
    second_rate = state.loading_scale * model.object_rate.rate * state.object_rate.sum()
    # All subjects grow as all objects shrink, and their rates do the opposite.
    overall_tilt = walk(
        2,
        lambda s: _gamma(-s, first, first_rate) + _gamma(s, second, second_rate),
        jnp.float32(first + second),
    )
    # All loadings grow as all rates shrink. A learned scale grows too, and frees the rates' prior.
    if isinstance(prior := model.loading_scale, Gamma):
        overall = walk(
            3,
            lambda s: (
                evidence(2 * (size + s)).sum()
                + _gamma(s, prior.shape, prior.rate * state.loading_scale)
            ),
            prior.shape + 2 * tables.sum(),
        )
        state = state._replace(loading_scale=state.loading_scale * jnp.exp(overall))
    else:
        both = first_rate * jnp.exp(-overall_tilt) + second_rate * jnp.exp(overall_tilt)
        overall = walk(
            3,
            lambda s: evidence(2 * (size + s)).sum() + _gamma(-s, first + second, both),
            first + second + 2 * tables.sum(),
        )

    state = state._replace(
        subject_loading=state.subject_loading * jnp.exp(size + tilt + overall + overall_tilt),
        object_loading=state.object_loading * jnp.exp(size - tilt + overall - overall_tilt),
        subject_rate=state.subject_rate * jnp.exp(-overall - overall_tilt),
        object_rate=state.object_rate * jnp.exp(overall_tilt - overall),
    )
    return state, exposure * jnp.exp(2 * (size + overall))


def _gamma(shift: Array, shape: Array | float, rate: Array) -> Array:
    return shape * shift - rate * jnp.expm1(shift)


def _evidence(
    model: Model, state: State, exposure: Array, counts: Array, handed_back: Array
) -> Callable[[Float32[Array, " K"]], Float32[Array, " K"]]:
    """Give the change in log p(counts, tables) when a community's exposure grows by exp(shift).

    It is Σ_t counts_t · shift - Σ_t (counts_t + handed_back_t) Δζ_t - (Σ ν / K) Δζ_1.
    """
    tau = model.weight_rate
    first_shape = jnp.exp(state.log_relation_mass).sum() / exposure.shape[1]
    present = future_exposure(exposure, tau)
    rate = tau + exposure + present[1:]

    def log_evidence(shift: Array) -> Array:
        moved = future_exposure(exposure * jnp.exp(shift), tau)
        change = (moved - present)[:-1]
        # Δζ - shift, in a form in which large counts do not cancel.
        excess = jnp.log1p(((tau + moved[1:]) * jnp.exp(-shift) - tau - present[1:]) / rate)
        return -(counts * excess + handed_back * change).sum(axis=0) - first_shape * change[0]

    return log_evidence
