"""Gibbs and NUTS have no sampling code in common, and have to find the same posterior."""

import jax
import numpy as np
import pytest
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import stats

import pgre
from pgre.terms.registry import parameters
from tests.inference.cases import N, R, T, filled
from tests.inference.joint import FALSE_ALARM, bounded, tight_case


def _identified(declared, draws):
    """Every site that has no community labels, and the communities' summed rate in every cell."""
    unlabelled = (each for each in declared if "community" not in each.dimensions)
    parts = [draws[site.name] for each in unlabelled for site in each.numpyro_sites()[:1]]
    factors = draws["community_weight"], draws["subject_loading"], draws["object_loading"]
    rate = np.einsum("strk,sik,sjk->strij", *factors)
    parts.append(rate + rate.swapaxes(3, 4))
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("name", ["hierarchical", "memory"])
def test_gibbs_and_nuts_agree(name, native_kernel):
    # Large shapes keep NUTS out of the funnels of a gamma chain.
    easy = {"total_mass": 45, "mass_rate": (40, 32), "persistence": (8, 1), "memory_shape": 2}
    model, frame = tight_case(name, subject_rate=(20, 2), object_rate=(20, 2), **easy)
    graph, quiet = filled(frame), {"num_warmup": 400, "progress_bar": False}

    nuts = MCMC(NUTS(pgre.numpyro_model), num_samples=3000, **quiet)
    nuts.run(jax.random.key(0), model, N, R, T, links=graph.to_dense(), like=graph)
    gibbs = MCMC(pgre.GibbsKernel(graph, model), num_samples=20_000, thinning=10, **quiet)
    gibbs.run(jax.random.key(0))

    draws = [_identified(parameters(model, graph), each.get_samples()) for each in (nuts, gibbs)]
    both = np.split(bounded(np.vstack(draws)), 2)
    error = np.sqrt(sum(each.var(axis=0) / effective_sample_size(each[None]) for each in both))
    assert error.max() < 0.04, "The chains are too short to tell."
    z = (both[0].mean(axis=0) - both[1].mean(axis=0)) / error
    assert np.abs(z).max() < stats.norm.isf(FALSE_ALARM / 2 / len(z))
