import jax
import numpy as np
import pytest
from scipy import stats

from pgre.sampling.kernels.interface import LinkHistory
from tests.sampling.kernels.goodness_of_fit import (
    FALSE_ALARM,
    assert_follows,
    assert_frequencies,
    assert_positive_poisson,
)
from tests.sampling.kernels.problems import (
    cell_rates,
    links_at_rates,
    random_problem,
    with_covariates,
)


def allocate(kernel, *problem):
    return jax.tree.map(np.asarray, kernel.allocate(jax.random.key(0), *problem))


def by_cell(allocation):
    """In the order of ``cell_rates``."""
    parts = allocation.by_step.sum(axis=(0, 1)), allocation.by_slot, allocation.by_effect
    return np.concatenate([part.ravel() for part in parts if part is not None])


def assert_sums(observed, index, cells, columns, count):
    """Check tallies, by ``index`` and cell, against their exact means and variances."""
    rate = cells.sum(axis=1, keepdims=True)
    cells = cells[:, columns]
    rate = np.where(rate > 0, rate, 1)
    if count is None:
        mean = cells / -np.expm1(-rate)
        spread = mean * (1 + cells - mean)
    else:
        mean = count[:, None] * cells / rate
        spread = mean * (1 - cells / rate)
    expected, variance = np.zeros((2, *observed.shape))
    np.add.at(expected, index, mean)
    np.add.at(variance, index, spread)
    assert not observed[expected == 0].any()
    normal = variance > 50
    z = (observed - expected)[normal] / np.sqrt(variance[normal])
    # A stricter level, for the number of tallies and for their skew.
    assert (np.abs(z) < stats.norm.isf(FALSE_ALARM / 100 / max(z.size, 1))).all()


def assert_allocation(allocation, links, history, rates, covariates=None):
    cells, K = cell_rates(links, history, rates, covariates), rates.subject_loading.shape[1]
    np.testing.assert_allclose(allocation.rate, cells.sum(axis=1), rtol=1e-5)
    by_community = allocation.by_step.sum(axis=(0, 1))
    np.testing.assert_array_equal(allocation.by_subject.sum(axis=0), by_community)
    np.testing.assert_array_equal(allocation.by_object.sum(axis=0), by_community)
    assert (allocation.by_slot is None) == (history is None)
    assert (allocation.by_effect is None) == (covariates is None)
    units = allocation.by_step.sum(axis=(1, 2)) + allocation.memory_by_step
    known = links.present * (1 if links.count is None else links.count)
    known = np.bincount(links.step, known, len(units))
    assert (units >= known if links.count is None else units == known).all()
    assert units.sum() == by_cell(allocation).sum()
    for observed, index, columns in [
        (by_cell(allocation)[None], np.zeros(len(cells), int), slice(None)),
        (allocation.by_subject, links.subject, slice(K)),
        (allocation.by_object, links.object, slice(K)),
        (allocation.by_step, (links.step, links.relation), slice(K)),
    ]:
        assert_sums(observed, index, cells, columns, links.count)


@pytest.mark.parametrize("scale", [1e-20, 1, 100])
@pytest.mark.parametrize(("K", "D", "F"), [(200, 0, 0), (19, 5, 21), (0, 11, 2)])
def test_tallies(kernel, K, D, F, scale):
    problem = random_problem(10_001, 4, 2, 3, K, D, 40, scale)
    problem = with_covariates(problem, F, scale) if F else problem
    assert_allocation(allocate(kernel, *problem), *problem)


@pytest.mark.parametrize("scale", [1e-20, 1, 1e6])
def test_observed_counts_are_only_split(kernel, scale):
    links, *rest = with_covariates(random_problem(5000, 4, 2, 3, 19, 5, 10, scale), 33, scale)
    count = np.random.default_rng(0).geometric(0.2, 5000).astype(np.int32) - 1
    count[::100] = 3000
    problem = links._replace(count=count), *rest
    assert_allocation(allocate(kernel, *problem), *problem)


def test_observed_counts_that_cannot_be_are_marked(kernel):
    links, _, rates = links_at_rates([0, np.nan, np.inf, 1, 1])
    allocation = allocate(kernel, links._replace(count=np.int32([2, 2, 2, -2, 2])), None, rates)
    np.testing.assert_array_equal(allocation.rate, [np.nan] * 4 + [1])
    np.testing.assert_array_equal(allocation.by_subject[:, 0], [0, 0, 0, 0, 2])


@pytest.mark.parametrize("real", [0, 2048, 7000])
def test_padding_at_the_end_is_not_read(kernel, real):
    links, history, rates, covariates = with_covariates(
        random_problem(10_001, 4, 2, 3, 0, 11, 40), 2
    )
    links = links._replace(present=np.arange(10_001) < real)
    spoiled = np.where(links.present[:, None], covariates, np.nan)
    allocation = allocate(kernel, links, history, rates, spoiled)
    assert_allocation(allocation, links, history, rates, covariates)


def test_weights_that_end_in_zeros(kernel):
    links, history, rates = random_problem(10_001, 4, 2, 3, 200)
    live = np.array([[1, 16, 17], [33, 193, 200]])
    weight = np.where(np.arange(200) < live[..., None], rates.community_weight + 1e-3, 0)
    problem = links, history, rates._replace(community_weight=weight)
    assert_allocation(allocate(kernel, *problem), *problem)


@pytest.mark.parametrize(
    "sizes",
    [(0, 2, 1, 1, 1), (0, 2, 1, 1, 3, 2, 4), (1, 2, 1, 1, 1, 2, 0)],
    ids=["no links", "no links with memory", "one link with no history"],
)
def test_degenerate_sizes(kernel, sizes):
    problem = random_problem(*sizes)
    assert_allocation(allocate(kernel, *problem), *problem)


@pytest.mark.slow
def test_hundreds_of_relations_and_long_histories(kernel):
    problem = random_problem(20_000, 50, 3, 256, 50, D=4, longest=512, scale=5)
    assert_allocation(allocate(kernel, *problem), *problem)


@pytest.mark.parametrize(
    ("scale", "count"),
    [(1e-3, None), (50, None), *(pytest.param(1, n, marks=pytest.mark.slow) for n in (3, 60))],
)
def test_copies_of_one_link_are_multinomial(kernel, scale, count):
    copies = 20_000
    problem = random_problem(1, 2, 1, 1, 50, D=4, longest=30, scale=scale, seed=1)
    link, history, rates, covariates = with_covariates(problem, 40, scale)
    link = link._replace(count=count and np.int32([count]))
    length = history.start[1]
    assert link.present[0] and length > 8
    repeated = LinkHistory(
        np.arange(copies + 1, dtype=np.int32) * length,
        np.tile(history.slot[:length], copies),
        np.tile(history.trace[:length], (copies, 1)),
    )
    links, copied = jax.tree.map(lambda rows: np.repeat(rows, copies, 0), (link, covariates))
    allocation = allocate(kernel, links, repeated, rates, copied)
    assert_frequencies(by_cell(allocation), cell_rates(link, history, rates, covariates))


def test_a_small_memory_rate_survives_large_neighbours(kernel):
    links, _, rates = links_at_rates(np.zeros(6))
    trace = np.repeat(np.float32([1e3, 1e-20, 1e3, 1e-30, 1, 1e-10]), 3)[:, None]
    history = LinkHistory(np.arange(7, dtype=np.int32) * 3, np.arange(18, dtype=np.int32), trace)
    rates = rates._replace(memory_weight=np.ones_like(trace))
    allocation = allocate(kernel, links, history, rates)
    np.testing.assert_allclose(allocation.rate, 3 * trace[::3, 0], rtol=1e-6)
    np.testing.assert_array_equal(allocation.by_slot.reshape(6, 3).sum(axis=1)[1::2], 1)
    assert not allocation.by_step.any()


def test_tiny_graphs_under_vmap_and_scan(kernel):
    links, _, rates = links_at_rates([0.5, 2, 25])
    history = LinkHistory(np.int32([0, 0, 0, 2]), np.int32([1, 0]), np.float32([[3], [8]]))
    rates = rates._replace(memory_weight=np.float32([[0.5], [2]]))
    graphs = 2000
    batch = jax.tree.map(lambda leaf: np.stack([leaf] * graphs), (links, history, rates))
    batch[0].present[::2, 1] = False

    def sweeps(key, *problem):
        keys = jax.random.split(key, 5)
        return jax.lax.scan(lambda _, key: (None, kernel.allocate(key, *problem)), None, keys)[1]

    allocation = jax.jit(jax.vmap(sweeps))(jax.random.split(jax.random.key(1), graphs), *batch)
    counts, by_slot = np.asarray(allocation.by_subject)[..., 0], np.asarray(allocation.by_slot)
    assert_positive_poisson(counts[..., 0], 0.5)
    assert_positive_poisson(counts[1::2, :, 1], 2)
    assert not counts[::2, :, 1].any()
    # A total of 0 is out of reach at these rates, so the shares are plain Poisson counts.
    assert_follows(counts[..., 2], stats.poisson(25))
    assert_follows(by_slot[..., 0, 0], stats.poisson(4))
    assert_follows(by_slot[..., 1, 0], stats.poisson(6))
