import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, Predictive, log_likelihood
from numpyro.infer.util import log_density

import pgre
from pgre import compiling
from pgre.checking.simulation import simulation_model


@pytest.mark.parametrize("method", ["sequential", "vectorized"])
def test_the_sweep_runs_under_mcmc_with_the_models_sites_and_likelihood(graph, method):
    model, sizes = simulation_model("memory", 8, 2, 2), (8, 2, 8)
    options = {"num_chains": 2, "chain_method": method, "progress_bar": False}
    mcmc = MCMC(pgre.GibbsKernel(graph, model), num_warmup=5, num_samples=3, **options)
    mcmc.run(jax.random.key(0))
    draws, links = mcmc.get_samples(), graph.to_dense()
    assert len(np.unique(draws["mass_rate"])) == 6
    declared = log_likelihood(pgre.numpyro_model, draws, model, *sizes, links=links)["links"]
    np.testing.assert_allclose(
        mcmc.get_extra_fields()["log_likelihood"], declared.sum(1), rtol=1e-4
    )
    if method == "sequential":
        one = {name: value[0] for name, value in draws.items()}
        assert np.isfinite(log_density(pgre.numpyro_model, (model, *sizes, links), {}, one)[0])
        again = Predictive(pgre.numpyro_model, draws)(jax.random.key(1), model, *sizes)["links"]
        assert again.shape == (6, *links.shape)
        assert not np.einsum("strii->stri", again).any()


def test_a_faulty_jaxlib_is_announced_where_numpyro_compiles(graph, monkeypatch):
    monkeypatch.setattr(compiling, "_FAULTY", True)
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    with pytest.warns(pgre.PgreWarning, match="XLA_FLAGS"):
        pgre.GibbsKernel(graph, pgre.Model(communities=500)).init(jax.random.key(0), 0)


def test_simulation_is_seeded_and_comes_with_its_truth():
    first, again, other = (pgre.simulate(10, 2, 4, model="paper", seed=seed) for seed in (3, 3, 4))
    assert not first.graph.same_links(other.graph)
    assert first.graph.same_links(again.graph)
    assert 0 < first.graph.n_links < 4 * 2 * 90
    assert first.parameters["community_weight"].shape == (4, 2, 4)
    np.testing.assert_allclose(first.parameters["transition"].sum(axis=0), 1, rtol=1e-5)
    with pytest.raises(pgre.PgreError, match="fewer entities"):
        pgre.simulate(20_000)
