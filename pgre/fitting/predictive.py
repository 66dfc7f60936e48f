"""Posterior-predictive link counts: each observed step drawn again, given the steps before it."""

import numpy as np
import xarray as xr

from pgre.fitting.datasets import labelled_draws
from pgre.fitting.run import Run
from pgre.forecasting.outlooks import link_simulator, remembered
from pgre.graph.graph import Graph

# The work of one replicate is about its links plus a fixed cost a step.
_WORK = 4_000_000
_WORK_A_STEP = 500


def replicated_counts(graph: Graph, run: Run) -> xr.Dataset:
    """Replicate the counts by step and relation, from as many snapshots as a few seconds allow."""
    draws, chains = run.pooled_snapshots(), run.schedule.chains
    available = len(draws.transition) // chains
    affordable = _WORK // (chains * (graph.n_links + _WORK_A_STEP * graph.n_steps))
    chosen = np.arange(0, available, -(-available // max(affordable, 4)))
    pooled = (np.arange(chains)[:, None] * available + chosen).ravel()
    simulators = [link_simulator(draws, draw) for draw in pooled]
    rng = np.random.default_rng(run.schedule.seed)
    counts = np.zeros((len(pooled), graph.n_steps, graph.n_relations), np.int64)
    memory = next(iter(remembered(graph, run.model, 0)), None)
    for step in range(graph.n_steps):
        for row, (draw, simulator) in enumerate(zip(pooled, simulators, strict=True)):
            weight, scale = draws.community_weight[draw, step], draws.step_scale[draw, step]
            links = simulator.draw(rng, step, weight, scale, memory)
            counts[row, step] = np.bincount(links[:, 1], minlength=graph.n_relations)
        memory = memory and memory.after(graph.links_at(step))
    by_chain = counts.reshape(chains, len(chosen), *counts.shape[1:])
    return labelled_draws(graph, run, {"link_count": by_chain}, chosen * run.schedule.stride)
