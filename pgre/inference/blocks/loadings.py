"""The loadings (φ, ψ), with their shapes (a0, a1), each entity's rates (c) and their scale (b)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float32, Int32, PRNGKeyArray

from pgre.inference.blocks.counts import Counts
from pgre.inference.exposure import sum_of_others
from pgre.inference.state import State
from pgre.models.settings import Gamma, Model
from pgre.sampling.kernels.interface import Kernel


class _Side(NamedTuple):
    """The parameters of the subjects, or of the objects."""

    loading: Float32[Array, "N K"]
    rate: Float32[Array, " N"]
    shape: Float32[Array, ""]


def sample_loadings(
    kernel: Kernel, key: PRNGKeyArray, model: Model, state: State, counts: Counts
) -> State:
    """Draw the subjects' side, the objects' side given it, and then the scale.

    b ~ Gam(prior + N · the shapes of both rate priors, prior + Σ rate prior's rate · c)
    """
    subject_key, object_key, scale_key = jax.random.split(key, 3)
    weight = (state.step_scale[:, None] * state.community_weight.sum(axis=1)).sum(axis=0)
    scale = state.loading_scale
    subjects = _sample_side(
        kernel,
        subject_key,
        _Side(state.subject_loading, state.subject_rate, state.subject_shape),
        counts.by_subject,
        weight * sum_of_others(state.object_loading),
        (model.subject_shape, model.subject_rate, scale),
    )
    objects = _sample_side(
        kernel,
        object_key,
        _Side(state.object_loading, state.object_rate, state.object_shape),
        counts.by_object,
        weight * sum_of_others(subjects.loading),
        (model.object_shape, model.object_rate, scale),
    )
    if isinstance(prior := model.loading_scale, Gamma):
        first, second = model.subject_rate, model.object_rate
        shape = jnp.float32(prior.shape + len(subjects.rate) * (first.shape + second.shape))
        rates = first.rate * subjects.rate.sum() + second.rate * objects.rate.sum()
        scale = kernel.gamma(scale_key, shape) / (prior.rate + rates)
    return state._replace(
        subject_loading=subjects.loading,
        subject_rate=subjects.rate,
        subject_shape=subjects.shape,
        object_loading=objects.loading,
        object_rate=objects.rate,
        object_shape=objects.shape,
        loading_scale=scale,
    )


def _sample_side(
    kernel: Kernel,
    key: PRNGKeyArray,
    side: _Side,
    counts: Int32[Array, "N K"],
    exposure: Float32[Array, "N K"],
    priors: tuple[float | Gamma, Gamma, Array],
) -> _Side:
    """Draw the shape with the loadings integrated out, then the loadings, then the rates.

    tables ~ CRT(counts, shape)
    shape ~ Gam(prior + Σ tables, prior + Σ log(1 + exposure / rate))
    loading ~ Gam(shape + counts, rate + exposure)
    rate ~ Gam(prior + K · shape, prior · b + Σ_k loading)
    """
    tables_key, shape_key, loading_key, rate_key = jax.random.split(key, 4)
    shape_prior, rate_prior, scale = priors
    shape = side.shape
    if isinstance(shape_prior, Gamma):
        tables = kernel.crt(tables_key, counts, shape).sum().astype(jnp.float32)
        shape = kernel.gamma(shape_key, shape_prior.shape + tables) / (
            shape_prior.rate + jnp.log1p(exposure / side.rate[:, None]).sum()
        )
    loading = kernel.gamma(loading_key, shape + counts) / (side.rate[:, None] + exposure)
    rate_shape = jnp.full_like(side.rate, rate_prior.shape + counts.shape[1] * shape)
    rate = kernel.gamma(rate_key, rate_shape) / (rate_prior.rate * scale + loading.sum(axis=1))
    return _Side(loading, rate, shape)
