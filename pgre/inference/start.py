"""Where a chain starts: afresh, or from its state on a graph that has since grown."""

import numpy as np

from pgre.graph.graph import Graph
from pgre.inference.state import State
from pgre.models.settings import Gamma, Model

_LEARNED_SHAPE_START = 0.05
_STAYING_SHARE = 0.8
_MEMORY_START = 0.05


def initial_state(model: Model, graph: Graph) -> State:
    """Start from ones, as the paper's authors do, or at the scale of the data.

    All communities start alike; the first allocation sets them apart, differently in each chain.
    """
    N, R, T, K = graph.n_entities, graph.n_relations, graph.n_steps, model.communities
    D, scaled = len(model.traces), model.scaled_start
    subject_shape = _fixed_or(model.subject_shape, _LEARNED_SHAPE_START if scaled else 1)
    object_shape = _fixed_or(model.object_shape, _LEARNED_SHAPE_START if scaled else 1)
    weight, loading, mass, persistence, staying = 1 / K, 1.0, 1.0, 1.0, 0.0
    if scaled:
        # Weights near 1 let the chain in time carry information from the first sweep on.
        weight, mass, staying = 1.0, K, _STAYING_SHARE
        loading = (max(graph.n_links, 1) / (T * R * K * N * (N - 1))) ** 0.5
        persistence = K * R * staying / (1 - staying)
    if not model.transitions:
        staying = 1.0
    subject_rate = subject_shape / loading if scaled else 1
    return State(
        subject_loading=_full((N, K), loading),
        object_loading=_full((N, K), loading),
        subject_rate=_full(N, subject_rate),
        object_rate=_full(N, object_shape / loading if scaled else 1),
        subject_shape=_full((), subject_shape),
        object_shape=_full((), object_shape),
        loading_scale=_full((), _fixed_or(model.loading_scale, 1 / subject_rate)),
        community_weight=_full((T, R, K), weight),
        transition=_full((R, R), staying * np.eye(R) + (1 - staying) / R),
        log_relation_mass=_full(R, np.log(mass)),
        log_persistence=_full((), np.log(persistence)),
        mass_rate=_full((), 1 / mass),
        total_mass=_full((), _fixed_or(model.total_mass, R)),
        step_scale=_full(T, _fixed_or(model.step_scale, 1)),
        memory_weight=_full((R, 2, R, D), _MEMORY_START / R),
        cross_memory_mean=_full((R, D), _MEMORY_START / R),
    )


def grown_state(model: Model, graph: Graph, state: State) -> State:
    """Make room in a state for the steps, entities and relations that were added to its graph."""
    grown = {name: np.array(part) for name, part in initial_state(model, graph)._asdict().items()}
    T, R, _ = state.community_weight.shape
    # What is new starts like the average of what is known, so it is on the same scale.
    for name in ("subject_loading", "object_loading", "subject_rate", "object_rate", "step_scale"):
        grown[name][:] = getattr(state, name).mean(axis=0)
    grown["community_weight"][:] = state.community_weight.mean(axis=(0, 1))
    grown["community_weight"][T:, :R] = state.community_weight[-1]
    grown["log_relation_mass"][:] = state.log_relation_mass.mean()
    grown["transition"][:, :R] = 0
    for name, part in state._asdict().items():
        grown[name][tuple(map(slice, np.shape(part)))] = part
    # A new link may fall where every rate has underflowed to 0, and then could not be placed.
    # This moves only the starting point; the sweeps themselves have no floor.
    for name in ("subject_loading", "object_loading", "community_weight", "step_scale"):
        np.maximum(grown[name], 1e-6 * grown[name].mean(), out=grown[name])
    return State(**grown)


def _fixed_or(setting: float | Gamma, start: float) -> float:
    return start if isinstance(setting, Gamma) else setting


def _full(shape: int | tuple[int, ...], value: float | np.ndarray) -> np.ndarray:
    return np.full(shape, value, np.float32)
