"""One sweep of the Gibbs sampler: every block, once."""

import jax
from jaxtyping import Array, Integer, PRNGKeyArray

from pgre.inference.blocks.counts import sample_counts
from pgre.inference.blocks.dynamics import sample_dynamics
from pgre.inference.blocks.loadings import sample_loadings
from pgre.inference.blocks.memory import sample_memory
from pgre.inference.blocks.step_scales import sample_step_scales
from pgre.inference.exposure import community_sizes, unscaled_step_rates
from pgre.inference.monitors import Monitors, monitor
from pgre.inference.observations import Observations
from pgre.inference.state import State
from pgre.models.settings import Gamma, Model
from pgre.sampling.kernels.interface import Kernel

_MOST_PASSES = 4
_LINKS_A_WEIGHT = 3
# From a start far from the data's scale, scale moves before this sweep lead to poorer modes.
_SETTLING_SWEEPS = 100


def sweep(
    model: Model,
    kernel: Kernel,
    key: PRNGKeyArray,
    state: State,
    observations: Observations,
    number: Integer[Array, ""] | None = None,
    link_axis: str | None = None,
) -> tuple[State, Monitors]:
    """Give the next state, and monitors of the one passed in, whose link rates come for free.

    ``number`` counts the chain's earlier sweeps. The sweep is exact with any, or with none.
    """
    keys = jax.random.split(key, 5)
    counts = sample_counts(kernel, keys[0], state, observations, link_axis)
    monitors = monitor(model, state, counts, observations)

    if observations.memory_exposure is not None:
        exposure = (state.step_scale[:, None, None, None] * observations.memory_exposure).sum(0)
        weight, mean = sample_memory(
            kernel, keys[1], model, state.cross_memory_mean, counts.by_feature, exposure
        )
        state = state._replace(memory_weight=weight, cross_memory_mean=mean)
    state = sample_loadings(kernel, keys[2], model, state, counts)
    sizes = community_sizes(state)
    if isinstance(model.step_scale, Gamma):
        rates = unscaled_step_rates(state, sizes, observations)
        scale = sample_step_scales(kernel, keys[3], model.step_scale, counts, rates)
        state = state._replace(step_scale=scale)

    settled = True if number is None or model.scaled_start else number >= _SETTLING_SWEEPS

    def dynamics(carry: tuple[State, Array], key: PRNGKeyArray) -> tuple[tuple[State, Array], None]:
        state, exposure = carry
        return sample_dynamics(kernel, key, model, state, counts.by_step, exposure, settled), None

    passes = dynamics_passes(len(observations.links.step), counts.by_step.size)
    start = state, state.step_scale[:, None] * sizes
    (state, _), _ = jax.lax.scan(dynamics, start, jax.random.split(keys[4], passes))
    return state, monitors


def dynamics_passes(links: int, weights: int) -> int:
    """Repeat the chain in time, which mixes slowest, where that is cheap beside the links."""
    return max(1, min(_MOST_PASSES, links // (_LINKS_A_WEIGHT * weights)))
