"""The draws that are built on a kernel's gamma, where their values underflow."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from pgre.sampling.draws import dirichlet_columns, log_beta_exposure, log_gamma

FALSE_ALARM = 1e-6
KEY = jax.random.key(0)


@pytest.mark.parametrize("shape", [1e-6, 0.01, 3])
def test_log_gamma(kernel, shape):
    def cdf(log_x):
        tail = np.exp(np.minimum(shape * log_x, 0) - special.gammaln(shape + 1))
        return np.where(log_x < -30, tail, special.gammainc(shape, np.exp(log_x)))

    draws = np.asarray(log_gamma(kernel, KEY, jnp.full(20_000, shape, jnp.float32)), float)
    assert stats.kstest(draws, cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("log_scale", [-200, -8, 1])
def test_dirichlet_means_hold_at_any_concentration(kernel, log_scale):
    mean = np.array([0.1, 0.3, 0.6], np.float32)
    concentration = jnp.tile(log_scale + np.log(mean)[:, None], 20_000)
    draws = np.asarray(dirichlet_columns(kernel, KEY, concentration))
    np.testing.assert_allclose(draws.sum(axis=0), 1, rtol=1e-5)
    error = np.sqrt(mean * (1 - mean) / (1 + np.exp(log_scale)) / 20_000)
    assert (np.abs(draws.mean(axis=1) - mean) < stats.norm.isf(FALSE_ALARM / 6) * error).all()


@pytest.mark.parametrize("log_concentration", [-100.0, 0.0, 9.0])
def test_beta_exposure_of_one_count_is_exponential(kernel, log_concentration):
    counts = jnp.ones(20_000, jnp.int32).at[0].set(0)
    draws = np.asarray(log_beta_exposure(kernel, KEY, counts, jnp.full(20_000, log_concentration)))
    assert draws[0] == -np.inf
    assert stats.kstest(np.exp(draws[1:] + log_concentration), "expon").pvalue > FALSE_ALARM
