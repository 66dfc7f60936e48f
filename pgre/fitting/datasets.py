"""A run's arrays as xarray datasets, with named dimensions and the graph's names along them."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pgre.fitting.run import Run
from pgre.graph.graph import Graph
from pgre.inference.state import State
from pgre.models.memory import DIRECTIONS

_DIMENSIONS = {
    "subject_loading": ("entity", "community"),
    "object_loading": ("entity", "community"),
    "subject_rate": ("entity",),
    "object_rate": ("entity",),
    "community_weight": ("step", "relation", "community"),
    "transition": ("relation", "source"),
    "log_relation_mass": ("relation",),
    "step_scale": ("step",),
    "memory_weight": ("relation", "direction", "source", "trace"),
    "cross_memory_mean": ("relation", "trace"),
    "relation_mass": ("relation",),
    "self_transition": ("relation",),
    "weight_share": ("community",),
    "link_count": ("step", "relation"),
}
# Monitors that describe the sampler, or depend on a chain's own labels for its communities.
_SAMPLE_STATS = ("log_likelihood", "active_communities", "weight_share")
# Monitors that grow with the relations. They have a group of their own, and join the posterior
# only while it stays within the panels that ArviZ 1's plots accept.
_DYNAMICS = ("self_transition", "relation_mass", "transition")
_MOST_PANELS = 40


def run_datasets(graph: Graph, run: Run) -> dict[str, xr.Dataset]:
    """Group the draws as ArviZ does. A run with no draws has only the observed data."""
    groups = {
        "observed_data": labelled(graph, run, {"link_count": link_counts(graph.links, graph)})
    }
    if not run.draws_done:
        return groups
    stats = {name: run.monitors[name] for name in _SAMPLE_STATS}
    dynamics = {name: run.monitors[name] for name in _DYNAMICS if name in run.monitors}
    posterior = {
        name: run.monitors[name] for name in sorted(run.monitors.keys() - {*stats, *dynamics})
    }
    panels = len(posterior)
    for name, array in dynamics.items():
        panels += array[0, 0].size
        if panels <= _MOST_PANELS:
            posterior[name] = array
    every, kept = np.arange(run.draws_done), np.arange(0, run.draws_done, run.schedule.stride)
    return groups | {
        "posterior": labelled_draws(graph, run, posterior, every),
        "dynamics": labelled_draws(graph, run, dynamics, every),
        "sample_stats": labelled_draws(graph, run, stats, every),
        "snapshots": labelled_draws(graph, run, run.snapshots, kept),
    }


def chain_states(graph: Graph, run: Run) -> xr.Dataset:
    """Give where each chain is now."""
    parts = zip(State._fields, zip(*run.states, strict=True), strict=True)
    arrays = {name: np.stack(by_chain) for name, by_chain in parts}
    return labelled(graph, run, arrays, chain=np.arange(run.schedule.chains))


def labelled_draws(
    graph: Graph, run: Run, arrays: Mapping[str, np.ndarray], draws: np.ndarray
) -> xr.Dataset:
    return labelled(graph, run, arrays, chain=np.arange(run.schedule.chains), draw=draws)


def labelled(
    graph: Graph, run: Run, arrays: Mapping[str, np.ndarray], **leading: np.ndarray
) -> xr.Dataset:
    """Name the arrays' dimensions. Empty ones are left out, since NetCDF cannot hold them."""
    labels = leading | {
        "entity": np.array(graph.entities, object),
        "relation": np.array(graph.relations, object),
        "source": np.array(graph.relations, object),
        "step": np.array(graph.steps, object),
        "community": np.arange(run.model.communities),
        "direction": np.array(DIRECTIONS, object),
        "trace": np.array([str(trace) for trace in run.model.traces], object),
    }
    variables = {
        name: ((*leading, *_DIMENSIONS.get(name, ())), array)
        for name, array in arrays.items()
        if array.size
    }
    used = {dimension for dimensions, _ in variables.values() for dimension in dimensions}
    coordinates = {name: values for name, values in labels.items() if name in used}
    return xr.Dataset(variables, coordinates, attrs={"inference_library": "pgre"})


def link_counts(links: np.ndarray, graph: Graph) -> np.ndarray:
    """Count links by step and relation."""
    cell = links[:, 0].astype(np.int64) * graph.n_relations + links[:, 1]
    counts = np.bincount(cell, minlength=graph.n_steps * graph.n_relations)
    return counts.reshape(graph.n_steps, graph.n_relations)
