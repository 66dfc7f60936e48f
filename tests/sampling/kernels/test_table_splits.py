import jax
import numpy as np
import pytest
from scipy import stats

from tests.sampling.kernels.goodness_of_fit import assert_follows, assert_frequencies
from tests.sampling.kernels.problems import sparse_weights


def split(kernel, tables, transition, previous):
    results = kernel.split_tables(jax.random.key(0), np.int32(tables), transition, previous)
    by_source, by_transition = map(np.asarray, results)
    np.testing.assert_array_equal(by_source.sum(axis=0), tables.sum(axis=0))
    np.testing.assert_array_equal(by_transition.sum(axis=1), tables.sum(axis=1))
    np.testing.assert_array_equal(by_source.sum(axis=1), by_transition.sum(axis=0))
    return by_source, by_transition


@pytest.mark.parametrize(("R", "K"), [(37, 3), (256, 50)])
@pytest.mark.parametrize("scale", [1, 1e-25, 1e25])
def test_one_cell_is_multinomial(kernel, R, K, scale):
    random = np.random.default_rng(R)
    transition, previous = (sparse_weights(random, R, n) * np.float32(scale) for n in (R, K))
    tables = np.zeros((R, K), int)
    tables[5, 2] = 50_000
    by_source, _ = split(kernel, tables, transition, previous)
    assert_frequencies(by_source[:, 2], transition[5].astype(float) * previous[:, 2])


def test_many_small_cells(kernel):
    random = np.random.default_rng(1)
    target, source = sparse_weights(random, 2, 256)
    # With equal rows, every table of a community has the same distribution.
    transition, previous = np.tile(target, (256, 1)), np.outer(source, np.float32(range(1, 51)))
    by_source, _ = split(kernel, random.poisson(3, (256, 50)), transition, previous)
    assert_frequencies(by_source.sum(axis=1), target * source)


def test_tables_without_a_source_stay_with_their_relation(kernel):
    tables = np.random.default_rng(2).poisson(2, (37, 3))
    nothing = np.zeros((37, 3), np.float32)
    by_source, _ = split(kernel, tables, np.ones((37, 37), np.float32), nothing)
    np.testing.assert_array_equal(by_source, tables)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_counts_survive_weights_that_are_not_finite(kernel, value):
    previous = np.full((37, 3), value, np.float32)
    split(kernel, np.full((37, 3), 2), np.ones((37, 37), np.float32), previous)


@pytest.mark.parametrize("count", [0, 700])
def test_one_relation_and_one_community(kernel, count):
    one = np.ones((1, 1), np.float32)
    split(kernel, np.full((1, 1), count), one, one)


def test_shares_are_binomial_under_vmap(kernel):
    keys = jax.random.split(jax.random.key(1), 10_000)
    tables = np.int32([[5, 0], [0, 200]])
    transition, previous = np.float32([[0.9, 0.3], [0.1, 0.7]]), np.float32([[1, 2], [4, 0.5]])
    over_keys = jax.vmap(kernel.split_tables, (0, None, None, None))
    by_source, _ = over_keys(keys, tables, transition, previous)
    for cell in (0, 1):
        weights = transition[cell].astype(float) * previous[:, cell]
        binomial = stats.binom(tables[cell, cell], weights[0] / weights.sum())
        assert_follows(np.asarray(by_source)[:, 0, cell], binomial)
