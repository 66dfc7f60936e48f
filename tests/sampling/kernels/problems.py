"""Inputs for ``allocate``, and the exact rates they imply."""

import numpy as np

from pgre.sampling.kernels.interface import LinkHistory, Links, Rates


def links_at_rates(rate):
    """One community, and a subject for each link, so that ``by_subject`` is the links' counts."""
    size = len(rate)
    zeros = np.zeros(size, np.int32)
    links = Links(zeros, zeros, np.arange(size, dtype=np.int32), zeros, np.ones(size, bool))
    loading = np.asarray(rate, np.float32)[:, None]
    return links, None, Rates(loading, np.ones_like(loading), np.ones((1, 1, 1), np.float32))


def sparse_weights(random, *shape):
    """Uneven weights, a fifth of them 0, but none of those in the first column."""
    kept = (random.random(shape) > 0.2) | (np.arange(shape[-1]) == 0)
    return (random.gamma(1, 1, shape) * kept).astype(np.float32)


def random_problem(L, N, T, R, K, D=0, longest=0, scale=1.0, seed=0):
    """Links with padding among them; with D decays, up to ``longest`` history entries each."""
    random = np.random.default_rng(seed)
    columns = np.stack([random.integers(size, size=L, dtype=np.int32) for size in (T, R, N, N)])
    links = Links(*columns[:, np.lexsort(columns[::-1])], random.random(L) > 0.1)
    weight = sparse_weights(random, T, R, K) * np.float32(scale / max(K, 1))
    rates = Rates(sparse_weights(random, N, K), sparse_weights(random, N, K), weight)
    rates = rates._replace(step_scale=np.linspace(1, 0.5, T, dtype=np.float32))
    if not D:
        return links, None, rates
    lengths = random.integers(longest + 1, size=L) * (random.random(L) > 0.2)
    start = np.cumsum([0, *lengths], dtype=np.int32)
    slots, entries = 11, start[-1] + (3 if longest else 0)
    trace = sparse_weights(random, entries, D) * (random.random((entries, 1)) > 0.2)
    trace[start[-1] :] = np.nan
    history = LinkHistory(start, random.integers(slots, size=entries, dtype=np.int32), trace)
    memory_weight = sparse_weights(random, slots, D) * np.float32(scale / D / (longest + 1))
    return links, history, rates._replace(memory_weight=memory_weight)


def with_covariates(problem, F, scale=1.0):
    links, history, rates = problem
    random = np.random.default_rng(F)
    effect = sparse_weights(random, rates.community_weight.shape[1], F) * np.float32(scale / F)
    covariates = sparse_weights(random, len(links.step), F)
    return links, history, rates._replace(effect=effect), covariates


def cell_rates(links, history, rates, covariates=None):
    """In float64, each link's rate in every community, (slot, decay) and (relation, covariate)."""
    community = (
        rates.subject_loading[links.subject].astype(float)
        * rates.object_loading[links.object]
        * rates.community_weight[links.step, links.relation]
    )
    if history is not None:
        memory = np.zeros((len(community), *rates.memory_weight.shape))
        owner = np.repeat(np.arange(len(community)), np.diff(history.start))
        np.add.at(memory, (owner, history.slot[: len(owner)]), history.trace[: len(owner)])
        memory = (memory * rates.memory_weight).reshape(len(memory), rates.memory_weight.size)
        community = np.hstack([community, memory])
    if covariates is not None:
        own = np.eye(len(rates.effect))[links.relation, :, None]
        effects = own * rates.effect * covariates[:, None]
        community = np.hstack([community, effects.reshape(len(own), rates.effect.size)])
    scale = 1 if rates.step_scale is None else rates.step_scale[links.step]
    return community * (scale * links.present)[:, None]
