"""Carry a run's snapshots to the step that is asked about."""

import numpy as np
from jaxtyping import Float

from pgre.fitting.run import Run
from pgre.graph.graph import Graph
from pgre.inference.state import State
from pgre.models.memory import PairMemory
from pgre.models.probabilities import Outlook
from pgre.models.settings import Model
from pgre.models.sparse_links import LinkSimulator

# Half the draws take the latest scale, and a quarter each the two before it.
_RECENT = (0, 1, 0, 2)


def past_outlook(graph: Graph, run: Run, step: int) -> Outlook:
    """Look at an observed step, under the weights that were fitted to it."""
    draws = run.pooled_snapshots()
    weight = draws.community_weight[:, step]
    memories = remembered(graph, run.model, step)
    return _outlook(draws, draws.step_scale[:, step], weight, None, memories)


def future_outlook(graph: Graph, run: Run, ahead: int, rule: str) -> Outlook:
    """Look ``ahead`` steps past the last.

    The links of the steps between feed pair memory, so each draw simulates them for itself.
    """
    model, draws = run.model, run.pooled_snapshots()
    rng = np.random.default_rng([run.schedule.seed, graph.n_steps])
    path = [draws.community_weight[:, -1]]
    for _ in range(ahead - 1):
        shape = _next_shape(draws, path[-1], rule)
        moved = rng.gamma(shape).astype(np.float32) if rule == "predictive" else shape
        path.append(moved if rule == "carry" else moved / model.weight_rate)

    scale = recent_scales(graph, draws)
    memories = remembered(graph, model, graph.n_steps)
    if memories and ahead > 1:
        memories = tuple(
            _simulated(rng, link_simulator(draws, draw), memories[0], weights, scale[draw])
            for draw, weights in enumerate(np.stack(path[1:], axis=1))
        )
    shape = _next_shape(draws, path[-1], rule)
    if rule == "predictive":
        return _outlook(draws, scale, shape, model.weight_rate, memories)
    weight = shape if rule == "carry" else shape / model.weight_rate
    return _outlook(draws, scale, weight, None, memories)


def recent_scales(graph: Graph, draws: State) -> Float[np.ndarray, " S"]:
    """Give each draw the scale of a recent step that held links, to stand for future steps."""
    busy = np.unique(graph.links[:, 0])[::-1]
    turn = np.arange(len(draws.step_scale))
    return draws.step_scale[turn, np.take(busy, np.take(_RECENT, turn, mode="wrap"), mode="clip")]


def remembered(graph: Graph, model: Model, step: int) -> tuple[PairMemory, ...]:
    """Give the pair memory at a step, or nothing for a model without one."""
    return (PairMemory.before(graph, step, model.traces),) if model.traces else ()


def link_simulator(draws: State, draw: int) -> LinkSimulator:
    return LinkSimulator(
        np.asarray(draws.subject_loading[draw]),
        np.asarray(draws.object_loading[draw]),
        _by_source(draws.memory_weight[draw]),
    )


def _next_shape(draws: State, weight: np.ndarray, rule: str) -> Float[np.ndarray, "S R K"]:
    return (
        weight if rule == "carry" else (draws.transition.astype(float) @ weight).astype("float32")
    )


def _simulated(
    rng: np.random.Generator,
    simulator: LinkSimulator,
    memory: PairMemory,
    weights: np.ndarray,
    scale: float,
) -> PairMemory:
    for weight in weights:
        memory = memory.after(simulator.draw(rng, memory.step, weight, scale, memory))
    return memory


def _by_source(memory_weight: np.ndarray) -> Float[np.ndarray, "... R 2R D"]:
    *leading, directions, n_relations, n_traces = memory_weight.shape
    return memory_weight.reshape(*leading, directions * n_relations, n_traces)


def _outlook(
    draws: State,
    scale: Float[np.ndarray, " S"],
    weight: np.ndarray,
    weight_rate: float | None,
    memories: tuple[PairMemory, ...],
) -> Outlook:
    loadings = scale[:, None, None] * draws.subject_loading, draws.object_loading
    memory_weight = scale[:, None, None, None] * _by_source(draws.memory_weight)
    return Outlook(*loadings, weight, weight_rate, memory_weight, memories)
