"""Many small simulated graphs at once. Every cell is a padded link, so all share one shape."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PRNGKeyArray

from pgre.compiling import jit
from pgre.inference.observations import Observations
from pgre.inference.sites import from_sites
from pgre.inference.start import initial_state
from pgre.inference.state import State
from pgre.models.memory import EMPTY_PAST
from pgre.models.settings import Model
from pgre.models.simulation import draw_prior, numbered_graph
from pgre.sampling.kernels.interface import LinkHistory, Links


def draw_replicates(
    model: Model, sizes: tuple[int, int, int], keys: PRNGKeyArray
) -> tuple[State, Observations]:
    """Draw true states and their graphs from the NumPyro model, one for each key."""
    return jit(jax.vmap(partial(_draw_replicate, model, sizes)))(keys)


def common_start(model: Model, sizes: tuple[int, int, int]) -> State:
    """Give the sampler's usual start, for a graph in which a quarter of the cells hold links."""
    n_entities, n_relations, n_steps = sizes
    links = np.zeros((n_steps, n_relations, n_entities, n_entities), bool)
    links[tuple(_cells(links.shape)[::4].T)] = True
    return initial_state(model, numbered_graph(links))


def observe_dense(model: Model, links: Bool[Array, "T R N N"]) -> Observations:
    """Do as ``observe`` does, with every cell listed and every source remembered."""
    n_steps, n_relations = links.shape[:2]
    step, relation, subject, object_ = _cells(links.shape).T
    listed = Links._make(
        (step, relation, subject, object_, links[step, relation, subject, object_])
    )
    if not model.traces:
        return Observations(listed, None, None)
    decay, power = np.array(model.traces).T
    age = (np.arange(n_steps)[:, None] - 1 - np.arange(-EMPTY_PAST, n_steps))[:, :, None]
    share = np.where(age >= 0, decay ** np.maximum(age, 0), 0)
    share = (share / share.sum(axis=1, keepdims=True))[:, EMPTY_PAST:]
    sources = jnp.concatenate([links, links.swapaxes(2, 3)], axis=1).astype(jnp.float32)
    trace = (jnp.einsum("tud,usij->tijsd", share, sources) ** power).astype(jnp.float32)
    width = 2 * n_relations
    history = LinkHistory(
        width * jnp.arange(len(step) + 1, dtype=jnp.int32),
        jnp.ravel(width * relation[:, None] + np.arange(width, dtype=np.int32)),
        trace[step, subject, object_].reshape(-1, len(decay)),
    )
    exposure = trace.sum(axis=(1, 2)).reshape(n_steps, 2, n_relations, -1)
    return Observations(listed, history, exposure)


def _draw_replicate(
    model: Model, sizes: tuple[int, int, int], key: PRNGKeyArray
) -> tuple[State, Observations]:
    sites = draw_prior(model, sizes, key)
    return from_sites(sites, common_start(model, sizes)), observe_dense(model, sites["links"] > 0)


def _cells(shape: tuple[int, ...]) -> np.ndarray:
    off_diagonal = np.broadcast_to(~np.eye(shape[-1], dtype=bool), shape)
    return np.argwhere(off_diagonal).astype(np.int32)
