"""Gibbs and NUTS have no sampling code in common, and have to find the same posterior."""

import jax
import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import stats

import pgre
from pgre.checking.simulation import numbered_graph
from tests.inference.joint import FALSE_ALARM, tight_model


def identified(draws):
    """Π, and the probability of every link at the first step, which has no memory."""
    sites = {name: np.asarray(value, float) for name, value in draws.items()}
    factors = sites["community_weight"][:, 0], sites["subject_loading"], sites["object_loading"]
    rate = np.einsum("srk,sik,sjk->srij", *factors)[:, :, ~np.eye(4, dtype=bool)]
    parts = [-np.expm1(-rate * sites.get("step_scale", np.ones((1, 1)))[:, :1, None])]
    parts += [sites[name] for name in ("transition", "memory_weight") if name in sites]
    values = np.hstack([part.reshape(len(part), -1) for part in parts])
    return values.mean(axis=0), values.var(axis=0) / effective_sample_size(values[None])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Using the pure JAX kernel")
@pytest.mark.parametrize("name", ["hierarchical", "memory"])
def test_gibbs_and_nuts_agree(name):
    # Large shapes keep NUTS out of the funnels of a gamma chain.
    easy = {"total_mass": 30, "mass_rate": (40, 16), "subject_rate": (20, 3), "persistence": (8, 1)}
    model = tight_model(name, object_rate=(20, 3), **easy)
    graph = numbered_graph((np.random.default_rng(0).random((3, 2, 4, 4)) < 0.35) * (1 - np.eye(4)))

    nuts = MCMC(
        NUTS(pgre.numpyro_model, target_accept_prob=0.9),
        num_warmup=500,
        num_samples=5000,
        progress_bar=False,
    )
    nuts.run(jax.random.key(0), model, 4, 2, 3, links=graph.to_dense())
    gibbs = MCMC(
        pgre.GibbsKernel(graph, model), num_warmup=500, num_samples=30_000, progress_bar=False
    )
    gibbs.run(jax.random.key(0))

    (first, first_error), (second, second_error) = map(
        identified, (nuts.get_samples(), gibbs.get_samples())
    )
    error = np.sqrt(first_error + second_error)
    assert error.max() < 0.01
    assert np.abs((first - second) / error).max() < stats.norm.isf(FALSE_ALARM / 2 / len(error))
