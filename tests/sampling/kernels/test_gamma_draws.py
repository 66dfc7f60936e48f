import jax
import numpy as np
import pytest
from scipy import stats

from tests.sampling.kernels.goodness_of_fit import assert_follows, assert_uncorrelated

SHAPES = [1e-3, 0.01, 0.1, 0.5, 0.999, 1, 1.001, 2.5, 10, 100, 1e3, 1e5, 1e7]
SIZE = 200_003

# Draws below this may have underflowed, so they share a bin.
UNDERFLOW = 1e-37


def assert_gamma(draws, shape):
    assert np.min(draws) >= 0
    assert_follows(draws, stats.gamma(float(np.float32(shape))), above=UNDERFLOW)


@pytest.mark.parametrize("shape", SHAPES)
def test_distribution(kernel, shape):
    draws = kernel.gamma(jax.random.key(SHAPES.index(shape)), np.full(SIZE, shape, np.float32))
    assert draws.dtype == np.float32
    assert_gamma(draws, shape)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_distribution_in_ten_million_draws(kernel, shape):
    assert_gamma(kernel.gamma(jax.random.key(20), np.full(10**7, shape, np.float32)), shape)


def test_mixed_shapes_and_limits_in_one_array(kernel):
    shapes = np.resize(np.float32([0, np.nan, np.inf, 1e-30, 0.3, 1, 40]), SIZE)
    draws = np.asarray(kernel.gamma(jax.random.key(21), shapes))
    assert not draws[0::7].any()
    assert np.isnan(draws[1::7]).all()
    assert not np.isfinite(draws[2::7]).any()
    assert not draws[3::7].any()
    for position in (4, 5, 6):
        assert_gamma(draws[position::7], shapes[position])


def test_draws_are_independent(kernel):
    shapes = np.ones(SIZE, np.float32)
    first, second = (np.asarray(kernel.gamma(jax.random.key(seed), shapes)) for seed in (22, 23))
    assert_uncorrelated(first, second)
    for lag in (1, 16, 32, 1024, 2048, 4096):
        assert_uncorrelated(first[:50_000], first[lag : 50_000 + lag])


def test_small_arrays_under_vmap(kernel):
    keys = jax.random.split(jax.random.key(24), 20_000)
    shapes = np.float32([0, *SHAPES])
    draws = np.asarray(jax.vmap(kernel.gamma, (0, None))(keys, shapes))
    assert not draws[:, 0].any()
    for column, shape in enumerate(SHAPES, 1):
        assert_gamma(draws[:, column], shape)


@pytest.mark.parametrize("size", [(), (0,), (2, 0, 3)])
def test_degenerate_sizes(kernel, size):
    draws = kernel.gamma(jax.random.key(25), np.ones(size, np.float32))
    assert draws.shape == size
    assert (np.asarray(draws) > 0).all()


def test_typed_and_raw_keys_agree(kernel):
    typed, raw = jax.random.key(26), jax.random.PRNGKey(26)
    assert kernel.gamma(typed, np.float32(1)) == kernel.gamma(raw, np.float32(1))


def test_keys_of_another_generator(kernel):
    first, second = (kernel.gamma(jax.random.key(n, impl="rbg"), np.float32(1)) for n in (0, 1))
    assert first != second
