"""Posterior-predictive link counts: each observed step drawn again, given the steps before it."""

import numpy as np
import xarray as xr

from pgre.fitting.datasets import labelled_draws
from pgre.fitting.run import Run
from pgre.forecasting.futures import totals_by_relation
from pgre.forecasting.outlooks import past_outlooks
from pgre.graph.graph import Graph

# The work of one replicate is about its links plus, for each step, a part of its entities.
_WORK = 4_000_000
_WORK_A_STEP = 500


def replicated_counts(graph: Graph, run: Run) -> xr.Dataset:
    """Replicate the counts by step and relation, from as many snapshots as a few seconds allow."""
    rng, chains = np.random.default_rng(run.schedule.seed), run.schedule.chains
    most = _WORK // (graph.n_links + (_WORK_A_STEP + 2 * graph.n_entities) * graph.n_steps)
    counts = []
    for outlook in past_outlooks(graph, run, range(graph.n_steps), most):
        counts.append(totals_by_relation(outlook, rng, outlook.size))
    by_chain = np.stack(counts, axis=1).reshape(chains, -1, graph.n_steps, graph.n_relations)
    draws = outlook.snapshot[: by_chain.shape[1]] * run.schedule.stride
    return labelled_draws(graph, run, {"link_count": by_chain}, draws)
