"""The joint-distribution test (Geweke 2004), on independent replicates.

Parameters and a graph are drawn from the NumPyro model. Sweeps that leave the posterior invariant
leave their joint distribution as it was, so no statistic of the two may change in the mean.
"""

import itertools
from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pandas as pd
from pgre.inference.sites import to_sites
from scipy import stats

from pgre.checking.replicates import draw_replicates
from pgre.checking.simulation import simulation_model
from pgre.compiling import jit
from pgre.inference.sweep import sweep

# The chance that a right sampler fails one test, over all its statistics (Bonferroni).
FALSE_ALARM = 1e-3
SIZES = N, R, T = 3, 3, 3
_BATCH = 2000


def tight_model(name, **settings):
    """Priors that are loose enough for the data to matter, and that tie the ν to one another."""
    model = simulation_model(name, N, R, 2)
    looser = {"subject_rate": (6, 0.9), "object_rate": (4, 0.5), "object_shape": 1.3}
    if name == "hierarchical":
        looser |= {"object_shape": (4, 3)}
    looser |= {"persistence": (4, 2), "weight_rate": 0.8}
    looser |= {"total_mass": (9, 1) if name == "hierarchical" else 9, "mass_rate": (20, 40)}
    return replace(model, **looser | settings)


def z_scores(model, kernel, replicates, sweeps=4):
    """Give each statistic's mean change over the sweeps, in standard errors."""

    def advance(key, state, observations):
        def step(state, key):
            return sweep(model, kernel, key, state, observations)[0], None

        return jax.lax.scan(step, state, jax.random.split(key, sweeps))[0]

    truth, observations = _replicates(model, replicates)
    everything = jax.random.split(jax.random.key(1), replicates), truth, observations
    run = jit(jax.vmap(advance))
    batches = [
        run(*jax.tree.map(lambda part, at=at: part[at : at + _BATCH], everything))
        for at in range(0, replicates, _BATCH)
    ]
    moved = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
    present = observations.links.present.reshape(replicates, T, R, N, N - 1)
    before, after = (_variables(model, state, present) for state in (truth, moved))
    assert after.notna().all(axis=None), "A sweep gave NaN."
    stuck = [name for name in before if "links" not in name and before[name].equals(after[name])]
    assert not stuck, f"The sweep never moved {stuck}."
    return _compare(before, after)


def assert_invariant(z):
    limit = stats.norm.isf(FALSE_ALARM / 2 / len(z))
    worst = z.abs().nlargest(5)
    assert worst.iloc[0] < limit, f"Beyond {limit:.1f} standard errors:\n{worst}"


@cache
def _replicates(model, count):
    return jax.device_get(draw_replicates(model, SIZES, jax.random.split(jax.random.key(0), count)))


def _variables(model, state, present):
    """Every entry of every site, a few sums that the moves act on, and counts of the data."""
    sites = jax.device_get(jax.vmap(lambda one: to_sites(model, one))(state))
    sites.pop("transition_columns", None)
    if model.traces:  # The traces are alike to the sampler, so the first and last stand for all.
        sites["memory_weight"] = sites["memory_weight"][..., [0, -1]]
    for side in ("subject", "object"):
        sites[f"{side}_size"] = sites[f"{side}_loading"].sum(axis=1)
    sites["weight_by_step"] = sites["community_weight"].sum(axis=(2, 3))
    sites["links_by_step_and_relation"] = present.sum(axis=(3, 4))
    sites["links_by_subject"] = present.sum(axis=(1, 2, 4))
    return pd.DataFrame(
        {
            f"{name}{list(index)}": values[(slice(None), *index)]
            for name, values in sites.items()
            for index in itertools.product(*map(range, values.shape[1:]))
        }
    )


def _compare(before, after):
    """Compare the mean of each variable, and of the product of every pair of variables."""
    # Bounded scores keep the central limit theorem honest. One map serves before and after.
    pooled = np.log(np.vstack([before, after]).astype(float) + 1e-6)
    scores = np.tanh((pooled - pooled.mean(axis=0)) / pooled.std(axis=0) / 2)
    old, new = np.split(np.column_stack([np.ones(len(scores)), scores]), 2)
    count, names = len(old), ["1", *before.columns]
    mean = (new.T @ new - old.T @ old) / count
    squares = (new**2).T @ new**2 + (old**2).T @ old**2 - 2 * (new * old).T @ (new * old)
    is_data = np.array([name == "1" or "links" in name for name in names])
    row, column = np.nonzero(np.triu(~np.outer(is_data, is_data)))
    error = np.sqrt((squares / count - mean**2)[row, column] / count)
    labels = [f"{names[i]} × {names[j]}" for i, j in zip(row, column, strict=True)]
    return pd.Series(mean[row, column] / error, labels)
